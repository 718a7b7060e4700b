"""The stretch of event time, and the group, that a page is about."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from cpmstream.config.units import seconds
from cpmstream.console.history import words
from cpmstream.console.history.archive import Places, Rows
from cpmstream.console.views.fleet import Fleet
from cpmstream.errors import UserError
from cpmstream.report.pages import instant
from cpmstream.report.published import ms

RANGES = ("15m", "1h", "6h", "1d", "7d", "30d", "all")
DAY = 86_400_000
_LONGEST = 36_500 * DAY
_UNITS = (DAY, "d"), (3_600_000, "h"), (60_000, "m"), (1000, "s"), (1, "ms")

Address = dict[str, str | None]
"""The `range` and `until` that ask for a period."""


@dataclass(frozen=True, slots=True)
class Period:
    """From just after `start` up to `end`, in milliseconds, so that neighbours share nothing."""

    range: str
    start: int
    end: int
    now: float
    fixed: bool
    """Whether the address gave its end. Otherwise it has all that is later too."""
    group: str | None

    @classmethod
    def asked(cls, fleet: Fleet, query: Mapping[str, str], now: float) -> "Period":
        """It ends now, or at the newest record if that is earlier than all of it."""
        columns = [each.archive.rows["time"] for each in (fleet.events, fleet.incidents)]
        times = [column for column in columns if len(column)] or [np.array([now])]
        oldest, newest = float(min(map(np.min, times))), float(max(map(np.max, times)))
        if newest < now + DAY or oldest > now:  # data may be ahead, but one clock may be wild
            now = max(now, newest)
        name = query.get("range") or next(
            (name for name in RANGES[:3] if _length(name) > now - oldest), "1d"
        )
        length = _length("1d" if name == "all" else name)
        until = query.get("until")
        end = _time(until) if until else math.ceil(newest if newest <= now - length else now)
        if name == "all":
            length = min(max(math.ceil(end - oldest) + 1, 60_000), _LONGEST)
        if not until:  # so that the page stays the same for a while
            step = max(length // 480_000 * 1000, 1000)
            end = math.ceil(end / step) * step
            length += 2 * step * (name == "all")
        return cls(name, end - length, end, now, bool(until), query.get("group"))

    def fitted(self, first: float, last: float) -> "Period":
        """As `all` of something that lasted only between these times."""
        margin = max((last - first) / 50, 1000)
        start, end = (1000 * round(time / 1000) for time in (first - margin, last + margin))
        return replace(self, range="all", start=start, end=end, fixed=end < self.now)

    @property
    def is_past(self) -> bool:
        return self.end < self.now

    @property
    def limit(self) -> float:
        """The latest time that it has."""
        return self.end if self.fixed else math.inf

    def has(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        return (times > self.start) & (times <= self.limit) & np.isfinite(times)

    def events(self, fleet: Fleet) -> Places:
        rows = fleet.events.archive.rows
        inside = self.has(rows["time"])
        if self.group is not None:
            inside &= rows["group"] == hash(self.group)
        return np.flatnonzero(inside)

    def incidents(self, fleet: Fleet) -> Rows:
        """Those that were open at any time in it, as they stood at its end."""
        tokens = None if self.group is None else [words.token(self.group)]
        rows = fleet.incidents.standing(tokens, self.limit)
        return rows[rows["closed"] > self.start]

    def shifted(self, lengths: int) -> Address:
        length = self.end - self.start
        return self._ending(self.end + lengths * length, length)

    def zoomed(self, factor: float) -> Address:
        """About its middle, or its end while that follows the present."""
        length = self.end - self.start
        new = max(1000 * round(factor * length / 1000), 1000)
        return self._ending(self.end + (new - length) // 2 * self.is_past, new)

    def _ending(self, end: int, length: int) -> Address:
        return between(end - length, end) | ({} if end < self.now else {"until": None})


def between(start: int, end: int) -> Address:
    until = instant(end).isoformat(timespec="milliseconds").removesuffix(".000")
    return {"range": duration_text(min(end - start, _LONGEST)), "until": until}


def duration_text(milliseconds: int) -> str:
    """As a config or an address spells it."""
    size, unit = next(each for each in _UNITS if not milliseconds % each[0])
    return f"{milliseconds // size}{unit}"


def _length(name: str) -> int:
    return min(max(round(1000 * seconds(name, "range")), 1), _LONGEST)


def _time(text: str) -> int:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise UserError(f"until = {text!r:.60} is not a time. Write 2026-03-01T10:00.") from None
    return round(ms(time if time.tzinfo else time.replace(tzinfo=UTC)))
