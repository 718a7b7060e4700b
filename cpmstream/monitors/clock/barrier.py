"""Decides, by the wall clock, when a merge has waited long enough for its sources.

A source that sends nothing may have nothing, or may be held up. So a barrier notes the pieces that
are waiting, lingers, and then takes the end offsets of the sources' inputs. Once every source has
got that far, nothing that belongs before those pieces is still on its way, and the next one opens.
"""

import math
from collections.abc import Sequence
from typing import Any

from cpmstream.monitors.clock.merge import Merge, Release

LINGER_SECONDS = 1.0
"""A producer writes to its partitions at slightly different moments."""
IDLE_SECONDS = 5.0
"""While some sources work through a backlog, how long one that has nothing is waited for."""

Ends = Sequence[int | None]


class Barrier:
    """It may be dropped at any moment: only the releases that reach the log count."""

    def __init__(self, merge: Merge[Any], stall_seconds: float) -> None:
        self._merge, self._stall_seconds = merge, stall_seconds
        self.complete_at = -math.inf
        """All that the sources had at this time is in the log, and has been read."""
        self.stalled: list[int] = []
        """The sources that have input, and have not moved for too long."""
        self._opened_at: float | None = None
        self._through: list[int] = []
        self._ends: list[float] = []
        self._ends_at = 0.0
        self._moved: dict[int, tuple[int, float]] = {}
        self._lagging: dict[int, float] = {}

    @property
    def is_open(self) -> bool:
        return self._opened_at is not None

    def wants_ends(self, now: float) -> bool:
        lingered = self._opened_at is not None and now - self._opened_at >= LINGER_SECONDS
        return lingered and (not self._ends or math.inf in self._ends)

    def note_ends(self, ends: Ends, asked_at: float) -> None:
        """Where each source's input ends, or None if Kafka cannot say."""
        if self.wants_ends(asked_at):
            known = [math.inf if end is None else end for end in ends]
            self._ends = list(map(min, self._ends, known)) if self._ends else known
            self._ends_at = asked_at

    def reset_stall_timers(self) -> None:
        """Time in which the log could not be read says nothing about its sources."""
        self._lagging.clear()

    def poll(self, now: float, at_end: bool) -> Release | None:
        """What to write to the log, if anything. `at_end` says that all of the log is read."""
        sources = self._merge.sources
        for number, source in enumerate(sources):
            if number not in self._moved or self._moved[number][0] != source.position:
                self._moved[number] = source.position, now
                self._lagging.pop(number, None)
        if self._opened_at is None and sources:
            self._opened_at, self._through = now, [source.last for source in sources]
        if not self._ends:
            return None
        pairs = enumerate(zip(sources, self._ends, strict=False))
        self._lagging = {n: self._lagging.get(n, now) for n, (s, end) in pairs if s.position < end}
        overdue = [n for n, since in self._lagging.items() if now - since > self._stall_seconds]
        self.stalled = [n for n in overdue if at_end or n in self.stalled]
        if len(self.stalled) < len(self._lagging):
            return self._pass_over_the_idle(now)
        if not self._lagging:
            self.complete_at = self._ends_at
        through, self._opened_at, self._ends = self._through, None, []
        waiting = (s.idle or s.next <= last for s, last in zip(sources, through, strict=False))
        return Release(through) if any(waiting) else None

    def _pass_over_the_idle(self, now: float) -> Release | None:
        sources = self._merge.sources
        if now - self._ends_at < IDLE_SECONDS or not any(source.holding for source in sources):
            return None
        idle = {
            number: position
            for number, (position, moved_at) in self._moved.items()
            if number in self.stalled or (number not in self._lagging and moved_at < self._ends_at)
        }
        return None if all(sources[number].idle for number in idle) else Release(idle=idle)
