"""The stage's spans of event time, in microseconds, and the timers that it sets in it."""

import heapq

from cpmstream.config.incidents import IncidentsConfig
from cpmstream.incidents.constants import (
    FLAPPING,
    HOLD_RANGE,
    NEVER,
    SECOND,
    TICKS,
    WINDOW_POINTS,
    WINDOW_RANGE,
)


class Spans:
    """Those that the config has a say in. `pace` is the time between a series' points."""

    def __init__(self, config: IncidentsConfig) -> None:
        self._window = round((config.window_seconds or 0) * SECOND)
        self.accept = round(config.accept_seconds * SECOND)

    def window(self, pace: int) -> int:
        """How near in time things must be to belong together."""
        return self._window or min(max(WINDOW_POINTS * pace, WINDOW_RANGE[0]), WINDOW_RANGE[1])

    def flapping(self, pace: int) -> int:
        return max(FLAPPING, self.window(pace))


def hold(pace: int) -> int:
    """The wait before a record, in which other series can report the same thing."""
    return min(max(pace, HOLD_RANGE[0]), HOLD_RANGE[1])


def tick(time: int, pace: int) -> int:
    """The first time after `time` on a grid. Its step is a power of two seconds, so grids nest."""
    step = SECOND << (hold(pace) // (TICKS * SECOND) >> 1).bit_length()
    return (time // step + 1) * step


class Timers:
    """Ids by the time that they are due."""

    def __init__(self) -> None:
        self._due: dict[int, set[int]] = {}
        self._times: list[int] = []

    @property
    def next(self) -> int:
        while self._times and self._times[0] not in self._due:
            heapq.heappop(self._times)
        return self._times[0] if self._times else NEVER

    def move(self, number: int, old: int, new: int) -> int:
        """Returns `new`. `NEVER` stands for no timer."""
        if new != old:
            if (others := self._due.get(old)) is not None:
                others.discard(number)
                if not others:
                    del self._due[old]
            if new in self._due:
                self._due[new].add(number)
            elif new != NEVER:
                self._due[new] = {number}
                heapq.heappush(self._times, new)
                if len(self._times) > 2 * len(self._due):  # most have been cancelled
                    self._times = sorted(self._due)
        return new

    def pop(self, time: int) -> list[int]:
        return sorted(self._due.pop(time, ()))
