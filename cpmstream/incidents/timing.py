"""The stage's spans of event time, in microseconds, and the timers that it sets in it."""

import heapq

from cpmstream.monitors.observations import MICROSECONDS as SECOND

MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
MEMORY = 14 * DAY
NEVER = 2**63 - 1
LONGEST = 48
"""Windows, for which an incident can go on taking in new series."""

_WINDOW = 12  # points


def window(pace: int) -> int:
    """How near in time things must be to belong together, unless the config says."""
    return min(max(_WINDOW * pace, MINUTE), 7 * DAY)


def hold(pace: int) -> int:
    """The wait before a record, in which other series can report the same thing."""
    return min(max(pace, 2 * SECOND), 5 * MINUTE)


def linger(window: int) -> int:
    """The wait for series to come back."""
    return max(min(max(LONGEST * window, HOUR), DAY), window)


def tick(time: int, pace: int) -> int:
    """The first time after `time` on a coarse grid, so that what comes together is seen at once."""
    size = SECOND << (hold(pace) // (4 * SECOND) >> 1).bit_length()
    return (time // size + 1) * size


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
                if len(self._times) > 2 * len(self._due) + 64:
                    self._times = sorted(self._due)
        return new

    def pop(self, time: int) -> list[int]:
        return sorted(self._due.pop(time, ()))
