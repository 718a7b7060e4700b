"""Local times in a file: the zone in their column's name, and the hour that comes twice."""

import re
from contextlib import suppress
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from cpmstream.files.cells.date_text import ZONES
from cpmstream.formats.cells.zones import Instants, Times

_OFFSET = re.compile(
    r"(?:(?<![a-z])(?:gmt|utc)|\() ?([-+\u2212]) ?(\d\d?)(?::?([0-5]\d))?(?!\d)", re.IGNORECASE
)
_PLACE = re.compile(r"[A-Z][a-z]+(?:/[A-Z][\w-]+){1,2}|US/[A-Z][a-z]+")
_WORD = re.compile(r"[A-Za-z]+")


def zone_in_name(name: str, guess: bool) -> tzinfo | None:
    """The zone in a name such as `Date Time, GMT-07:00`.

    People write `PST` or `CET` in summer too, so such a word counts only if we must `guess`.
    """
    if (offset := _OFFSET.search(name)) and int(offset[2]) <= 14:
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    for place in _PLACE.findall(name):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(place)
    words = [word for word in _WORD.findall(name) if word.isupper() or word in ("utc", "gmt")]
    hours = {ZONES[word.lower()] for word in words if word.lower() in ZONES and len(word) > 1}
    if hours == {0} or (guess and len(hours) == 1):
        return timezone(timedelta(hours=hours.pop()))
    return None


class RepeatedHour:
    """Gives a time the meaning that carries on its series best, whichever way the file runs."""

    def __init__(self) -> None:
        self._recent: dict[bytes, tuple[int, ...]] = {}  # The last three distinct times

    def __call__(self, options: Instants, keys: list[bytes]) -> Times:
        chosen = options.first.copy()
        for at in options.near.tolist():
            recent = self._recent.get(keys[at], ())
            moment, second = int(options.first[at]), int(options.second[at])
            if recent:
                # The shorter step, so that one gap is not taken for the sampling interval
                step = min((b - a for a, b in pairwise(recent)), key=abs, default=0)
                moment = min(moment, second, key=lambda each: abs(each - recent[-1] - step))
            if moment not in recent[-1:]:
                self._recent[keys[at]] = (*recent[-2:], moment)
            chosen[at] = moment
        return chosen
