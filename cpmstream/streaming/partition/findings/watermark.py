"""The stage's watermark: how far its clock goes each time that all sources are up to date.

It goes to the latest time that the fleet had reached when the barrier opened. When that does not
move it, the wall clock does, so that incidents page and end after the input has stopped.
"""

from collections import deque
from typing import NamedTuple

import msgspec

from cpmstream.monitors.observations import MICROSECONDS
from cpmstream.streaming.partition.findings.block import TimeSummary, latest_present

_GRACE_SECONDS = 3.0
"""The wall clock keeps this far behind, so that the fleet's next records are not late."""
_REMEMBERED = 100_000
"""How many observations tell whether the fleet's times are in the future."""
_WRONG_SECONDS = 3600
"""A stage that is this far in the future while the fleet is not has followed a wrong clock."""


class WatermarkState(msgspec.Struct):
    """What is stored of a generator."""

    unspent: TimeSummary = msgspec.field(default_factory=TimeSummary)
    """What has not yet moved the stage."""
    present: float = 0.0
    future: float = 0.0


class Step(msgspec.Struct):
    """The stage goes to `time`, and all the findings before an offset go with it."""

    time: int
    before: int
    by_fleet: bool


class _Barrier(NamedTuple):
    heard: TimeSummary
    before: int
    seconds: float
    """Of the wall clock, since the barrier before opened."""


class WatermarkGenerator:
    def __init__(self, stored: WatermarkState, relayed: bool) -> None:
        """`relayed` says that some sources read what others write, and so are a barrier behind."""
        self._heard, self._present, self._future = stored.unspent, stored.present, stored.future
        self._barriers: deque[_Barrier] = deque()
        self._lag = 2 if relayed else 1
        self._began_at: float | None = None
        self._grace = _GRACE_SECONDS

    def stored(self) -> WatermarkState:
        unspent = self._heard
        for each in self._barriers:
            unspent = unspent.plus(each.heard)
        return WatermarkState(unspent, self._present, self._future)

    def hear(self, heard: TimeSummary) -> None:
        self._heard = self._heard.plus(heard)
        kept = min(1.0, _REMEMBERED / max(self._present + self._future, 1))
        self._present = kept * self._present + heard.present
        self._future = kept * self._future + heard.future

    def is_plausible(self, time: float, wall_time: float) -> bool:
        """A time in the future is a wrong clock's, unless most are, as in a simulation."""
        return self._future > self._present or time <= latest_present(wall_time)

    def begin(self, position: int, now: float) -> None:
        """A barrier opens, with the topic of findings read up to `position`."""
        seconds = 0.0 if self._began_at is None else now - self._began_at
        self._barriers.append(_Barrier(self._heard, position, seconds))
        self._heard, self._began_at = TimeSummary(), now

    def end(self, clock: int | None, wall_time: float) -> Step | None:
        """It has been passed. A step to before `clock`, which is the stage's, sets it back."""
        if len(self._barriers) < self._lag:
            return None
        return self._step(*self._barriers.popleft(), clock, wall_time)

    def flush(self, position: int, clock: int | None, wall_time: float) -> Step | None:
        """The step for all that has been heard, without waiting for a barrier."""
        heard, self._heard = self.stored().unspent, TimeSummary()
        self._barriers = deque(_Barrier(TimeSummary(), 0, 0.0) for _ in self._barriers)
        return self._step(heard, position, 0.0, clock, wall_time)

    def forget(self) -> None:
        """Time in which the findings could not be read is not time without input."""
        self._began_at = None

    def _step(
        self, heard: TimeSummary, before: int, seconds: float, clock: int | None, wall_time: float
    ) -> Step | None:
        reached = heard.furthest if self._future > self._present else heard.latest
        if reached is not None and (
            clock is None
            or reached > clock
            or not self.is_plausible(clock - _WRONG_SECONDS * MICROSECONDS, wall_time)
        ):
            self._grace = _GRACE_SECONDS
            return Step(reached, before, by_fleet=True)
        if clock is None:
            return None
        seconds, self._grace = max(seconds - self._grace, 0.0), max(self._grace - seconds, 0.0)
        # At half speed while records come that are behind it, so that they catch up.
        speed = 1.0 if reached is None else 0.5
        return Step(clock + int(speed * seconds * MICROSECONDS), before, by_fleet=False)
