"""Silences that fall due under a mute. One is told when the mute ends, if it has not ended too."""

import heapq
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.series import presence


class Notice(NamedTuple):
    position: int
    key: bytes
    kind: int
    last_heard: int
    time: int
    lone: bool = False
    """The series was heard once, and so was never expected again."""
    unmuted: int | None = None
    """Of a silence that was deferred, the time at which its mute ended."""


MuteEnd = Callable[[bytes, int], int | None]
"""When the mute ends that a series is under at a time, or None if it is under none."""


class Deferred:
    def __init__(self, silence: int) -> None:
        self.held: dict[bytes, Notice] = {}
        self.touched: set[bytes] = set()
        """Those that have come into `held` or left it. Its reader empties it."""
        self._silence = silence
        self._mute_end: MuteEnd | None = None
        self._ends: list[tuple[int, bytes, int]] = []
        """A heap of when to look again at a key, with the `last_heard` that this is for."""

    def __bool__(self) -> bool:
        return bool(self._mute_end or self.held)

    def follow(self, mute_end: MuteEnd | None) -> None:
        """Go on under other mutes."""
        self._mute_end = mute_end
        self._ends = sorted(self._entry(notice) for notice in self.held.values())

    def hold(self, silence: Notice) -> None:
        self.held[silence.key] = silence
        heapq.heappush(self._ends, self._entry(silence))

    def sift(self, notices: list[Notice], nows: Array) -> list[Notice]:
        """The notices to tell. `nows` is the clock at each position of their batch."""
        told: list[Notice] = []
        start = 0
        for notice in notices:
            if notice.position > start:
                told += self._released(nows, start, notice.position)
                start = notice.position
            told += self._hear(notice)
        return told + list(self._released(nows, start, len(nows)))

    def _hear(self, notice: Notice) -> list[Notice]:
        if notice.kind == presence.SILENCE:
            due = notice.last_heard + self._silence
            if self._unmuted(notice.key, due, due) == due:
                return [notice]
            self.hold(notice)
            self.touched.add(notice.key)
            return []
        if (silence := self.held.pop(notice.key, None)) is None:
            return [notice]
        self.touched.add(notice.key)
        if notice.kind == presence.EXPIRED:
            return [notice]
        end = self._unmuted(notice.key, silence.last_heard + self._silence, notice.time)
        late = silence._replace(position=notice.position, unmuted=end)
        return [late, notice] if end < notice.time else []

    def _released(self, nows: Array, start: int, stop: int) -> Iterator[Notice]:
        """Those whose mute's end the clock passes between these positions."""
        if not self._ends or start >= stop or self._ends[0][0] >= nows[start:stop].max():
            return
        reached = np.maximum.accumulate(nows[start:stop])
        while self._ends and self._ends[0][0] < reached[-1]:
            time, key, last_heard = heapq.heappop(self._ends)
            if key not in self.held or self.held[key].last_heard != last_heard:
                continue
            if (end := self._unmuted(key, time, time)) > time:
                heapq.heappush(self._ends, (end, key, last_heard))
                continue
            self.touched.add(key)
            position = start + int(np.searchsorted(reached, time, "right"))
            yield self.held.pop(key)._replace(position=position, unmuted=time)

    def _entry(self, notice: Notice) -> tuple[int, bytes, int]:
        return notice.last_heard + self._silence, notice.key, notice.last_heard

    def _unmuted(self, key: bytes, time: int, furthest: int) -> int:
        """The first time from `time` on that is not muted, or else one past `furthest`."""
        while time <= furthest and self._mute_end and (end := self._mute_end(key, time)):
            time = end
        return time
