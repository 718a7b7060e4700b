"""When each series of a partition, hot or not, has something that the clock will let go."""

import dataclasses

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.clock.clock import Clock, key_hashes
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.monitors.read.windows import watermark
from cpmstream.monitors.read.windows.ticks import NEVER, TICK
from cpmstream.monitors.read.windows.window import Window
from cpmstream.monitors.series.envelope import UnreadableState
from cpmstream.monitors.series.slots import MISSING, Slots
from cpmstream.monitors.views import Counts

_MARK = b"windows\0"


def split_clocks(stored: bytes | None) -> tuple[bytes | None, bytes]:
    """The clocks of liveness and of the timer, from what `Timer.stored_with` gave, or the first."""
    if not (stored and stored.startswith(_MARK)):
        return stored, b""
    start = len(_MARK) + 2
    end = start + int.from_bytes(stored[len(_MARK) : start], "little")
    return stored[end:], stored[start:end]


class Timer:
    def __init__(self, window: Window, stored: bytes) -> None:
        self.window = window
        self._state, head = np.zeros(1, watermark.WATERMARK), watermark.WATERMARK.itemsize
        try:
            self._clock = Clock(window.patience, stored[head:])
            if stored:
                self._state[:] = np.frombuffer(stored, watermark.WATERMARK, 1)
        except ValueError:
            raise UnreadableState(b"the partition's clock", "is damaged") from None
        # Times are kept as `NEVER` less the time, so that a free slot is never due.
        self._schedule = Slots({"ahead": np.dtype("i8")})
        self._idled = 0
        self._marked = self.now

    @property
    def now(self) -> int | None:
        return int(self._state["now"][0]) if self._state["started"][0] else None

    @property
    def losses(self) -> int:
        return int(self._state["losses"][0])

    def hear(self, batch: Observations) -> Array:
        """The batch's ticks, without their slots."""
        ticks, readings = (
            np.zeros(len(batch), TICK),
            self._clock.advance(key_hashes(batch.keys), batch.times),
        )
        ticks["time"], ticks["raw"], ticks["heard"] = batch.times, np.add(*readings), True
        nows = self._follow(np.add(*readings), np.array(batch.times))
        ticks["before"], ticks["now"], self._idled = nows[:-1], nows[1:], 0
        return ticks

    def tick(self, last: bool = False) -> Array:
        """One with no record: at this moment, or at the end of the input."""
        tick = np.zeros(1, TICK)
        tick["before"] = tick["now"] = tick["raw"] = self._state["reach" if last else "now"]
        tick["last"] = last
        return tick

    def mark(self) -> None:
        """`move_on` counts from here."""
        self._marked = self.now

    def move_on(self, seconds: float) -> None:
        """This long has passed since `mark`, by the wall clock."""
        self._add(round(seconds * MICROSECONDS) - max((self.now or 0) - (self._marked or 0), 0))
        self.mark()

    def idle(self, seconds: float) -> bool:
        """No record has come for this long. It moves in strides, since each needs a checkpoint."""
        idle = round(seconds * MICROSECONDS)
        if idle < self._idled:
            self._idled = 0
        if moves := idle - self._idled >= max(self.window.grace // 2, MICROSECONDS):
            self._add(idle - self._idled)
            self._idled = idle
        return moves

    def note_loss(self) -> None:
        self._state["losses"] += 1

    def plan(self, keys: list[bytes], dues: Array) -> None:
        slots = self._schedule.find(keys)
        for place in np.flatnonzero(slots == MISSING).tolist():
            slots[place] = self._schedule.add(keys[place])
        self._schedule.parts["ahead"][slots] = NEVER - dues

    def forget(self, key: bytes) -> None:
        if (slot := self._schedule.get(key)) != MISSING:
            self._schedule.release([slot])

    def due(self, tick: Array) -> list[bytes]:
        """The series for which a tick at that time has something to do."""
        now = NEVER - 1 if tick["last"][0] else tick["now"][0]
        slots = np.flatnonzero(self._schedule.parts["ahead"] >= NEVER - now).tolist()
        return [key for slot in slots if (key := self._schedule.keys[slot]) is not None]

    def stored_with(self, liveness_clock: bytes) -> bytes:
        own = self._state.tobytes() + self._clock.to_bytes()
        return _MARK + len(own).to_bytes(2, "little") + own + liveness_clock

    def _add(self, span: int) -> None:
        if self.now is not None and span > 0:
            self._clock.move_on(span)
            self._state["now"] += span
            self._state["raw"] += span
            self._follow(np.array([self._clock.now]), self._state["now"].copy())

    def _follow(self, readings: Array, times: Array) -> Array:
        return watermark.follow(
            self._state, readings, times, self.window.patience, self.window.stride
        )


def warm_up(window: Window, batch: Observations) -> None:
    timer, batch = Timer(window, b""), dataclasses.replace(batch, divisors=batch.values)
    list(window.advance(Slots.of(window.layout, 1).parts, timer.hear(batch), batch, 0, Counts()))
    timer.move_on(1.0)
