"""The events of an iCalendar file (RFC 5545) as the windows of a mute."""

import warnings
from collections.abc import Callable, Iterator
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any

import icalendar
import recurring_ical_events

from cpmstream.errors import UserError
from cpmstream.oncall.times import DAY, micros, moment

MOST_BYTES = 2**20

_TOO_OFTEN = {"SECONDLY", "MINUTELY"}
# Their libraries raise many kinds of error for a file that is wrong.
_MISTAKES = (ValueError, KeyError, TypeError, AttributeError, OverflowError, AssertionError)


def read_calendar(path: str, zone: tzinfo) -> Callable[[int, int], Iterator[tuple[int, int]]]:
    """`zone` is that of all-day events, and of times that have none."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MOST_BYTES + 1)
        events = _parsed(data)
    except OSError as error:
        raise UserError(f"Cannot read the calendar {path}: {error.strerror}.") from None
    except _MISTAKES as error:
        raise UserError(f"The calendar {path} cannot be used: {str(error)[:200]}") from None

    def schedule(start: int, end: int) -> Iterator[tuple[int, int]]:
        for event in events.between(moment(start - DAY, zone), moment(end + DAY, zone)):
            if str(event.get("STATUS")).upper() != "CANCELLED":
                yield micros(event.start, zone), micros(event.end, zone)

    return schedule


def _parsed(data: bytes) -> Any:
    if len(data) > MOST_BYTES:
        raise ValueError(f"it is over {MOST_BYTES >> 20} MiB. Export only the events that mute.")
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = data.decode(encoding, errors="replace").strip()
    if not text.upper().startswith("BEGIN:VCALENDAR"):
        raise ValueError("it does not begin with BEGIN:VCALENDAR, as an iCalendar file does.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        calendar = icalendar.Calendar.from_ical(
            "\r\n".join(map(str.rstrip, text.splitlines())).encode()
        )
    if not (events := calendar.walk("VEVENT")):
        raise ValueError("it has no event.")
    for event in events:
        _check(event)
    found = recurring_ical_events.of(calendar)
    found.at(1970)  # which sets up each rule, and so finds those that are wrong
    return found


def _check(event: Any) -> None:
    name = f"the event {str(event.get('SUMMARY') or event.get('UID', ''))!r:.60}"
    for line, why in event.errors:
        raise ValueError(f"{name} has a wrong {line or 'line'}: {why}")
    if "DTSTART" not in event:
        raise ValueError(f"{name} has no DTSTART.")
    for line in filter(None, map(event.get, ("DTSTART", "DTEND"))):
        zone = line.params.get("TZID")
        if zone and isinstance(line.dt, datetime) and line.dt.tzinfo is None:
            raise ValueError(f"{name} is in the zone {zone!r:.60}, which is not known.")
    for rule in event.rrules:
        if min(rule.get("INTERVAL", [1])) < 1:
            raise ValueError(f"{name} has an INTERVAL under 1.")
        if _TOO_OFTEN.intersection(map(str.upper, rule.get("FREQ", ()))):
            raise ValueError(f"{name} recurs more often than hourly. Use cron for that.")
