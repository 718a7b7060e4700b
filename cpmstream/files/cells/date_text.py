"""One date or time of day, as people spell it.

dateutil takes 47 µs a cell, and guesses each alone: 12/04 is in December and 13/04 in April. This
gives every reading of a date, so that `dates` can choose one for the whole column.
"""

import re
from datetime import date
from functools import lru_cache

from cpmstream.monitors.observations import MICROSECONDS

DAY = 86_400 * MICROSECONDS
ORDERS = ("day-first", "month-first", "year-first")

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_FILLERS = {"t", "at", "of", "st", "nd", "rd", "th"}
# Hours from UTC. Names that mean several zones, such as CST and IST, are left out.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
ZONES |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    rf"\s*(?:(?P<zone>{'|'.join(ZONES)})\b)?"
    r"(?:\s*(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?!\d)(?: utc)?)?"
    r"(?: \(.*\)| ?\[.*\])?"  # A zone's full name, after its offset
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t_ -]?(\d\d)(\d\d)(\d\d)?)?")
_DATE = re.compile(r"[a-z\d\s,./:_年月日-]+")
_EPOCH = date(1970, 1, 1).toordinal()
_LONGEST = 80


def names_zone(cell: str) -> bool:
    clock = _CLOCK.search(cell.lower())
    return bool(clock and (clock["zone"] or clock["sign"]))


def date_and_clock(cell: str) -> tuple[str, int | None]:
    """The date as it is spelt, and the microseconds from that day's start in UTC, if given."""
    text = cell.strip().lower()
    if len(text) > _LONGEST:
        return "", None
    if compact := _COMPACT.fullmatch(text):
        text = "-".join(compact.group(1, 2, 3))
        if compact[4]:
            text += f" {compact[4]}:{compact[5]}:{compact[6] or '00'}"
    clock = _CLOCK.search(text)
    since_midnight = _since_midnight(clock[0]) if clock else None
    if clock is None or since_midnight is None:
        return text, None
    return f"{text[: clock.start()]} {text[clock.end() :]}".strip(), since_midnight


@lru_cache(maxsize=2**17)
def _since_midnight(text: str) -> int | None:
    clock = _CLOCK.match(text)
    assert clock
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 59 or (hour > 12 if clock["half"] else (hour, minute) > (24, 0)):
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    offset = 60 * ZONES.get(clock["zone"], 0)
    if clock["sign"]:
        offset = int(clock["sign"] + "1") * (60 * int(clock["hours"]) + int(clock["minutes"] or 0))
    fraction = int((clock["fraction"] or "")[:6].ljust(6, "0"))
    return ((60 * hour + minute - offset) * 60 + second) * MICROSECONDS + fraction


@lru_cache(maxsize=2**14)
def days(text: str) -> dict[str, int]:
    """Days since 1970 in each order in which `text` is a date. Empty if it is no date."""
    if not _DATE.fullmatch(text):
        return {}
    numbers = re.findall(r"\d+", text)
    words = [
        word
        for word in re.findall(r"[a-z]+", text)
        if word not in _FILLERS and not _position(word, _WEEKDAYS)
    ]
    if words:
        month = _position(words[0], _MONTHS) if len(words) == 1 else 0
        readings = dict.fromkeys(ORDERS, _around_month(numbers, str(month)))
    elif len(numbers) == 3 and len(numbers[0]) <= 2:
        a, b, c = numbers
        readings = {"day-first": (c, b, a), "month-first": (c, a, b)}
        if len(c) == 2:
            readings["year-first"] = (a, b, c)
    elif len(numbers) == 3 or re.fullmatch(r"\d{4}-\d\d", text):
        readings = dict.fromkeys(ORDERS, (numbers[0], numbers[1], [*numbers, "1"][2]))
    else:
        return {}
    found = {order: _day(*parts) for order, parts in readings.items()}
    return {order: day for order, day in found.items() if day is not None}


def _position(word: str, names: str) -> int:
    """From 1, of the name that `word` is or shortens. 0 if there is none."""
    found = [at for at, name in enumerate(names.split(), 1) if name.startswith(word)]
    return found[0] if found and len(word) >= 3 else 0


def _around_month(numbers: list[str], month: str) -> tuple[str, str, str]:
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return numbers[0], month, "1"
    if len(numbers) != 2:
        return "", "", ""
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return year, month, day


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
