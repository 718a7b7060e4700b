"""Keeps one worker within `memory_limit`, whatever its partitions bring.

Three things could grow with the input, and each has a bound:

- Series. Observations are applied in pieces. Near the limit, a series that is loaded takes the
  place of another. Past it, the fullest partitions give memory back. Changed series go to their
  partition's `Overflow`, and when those are too many to keep track of, it checkpoints.
- Unpacked records. Partitions take turns, so there is one such batch at a time.
- Output. No turn is given while the commits under way hold too much.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from itertools import pairwise
from typing import Protocol

from cpmstream import machine
from cpmstream.monitors import Monitor
from cpmstream.monitors.expect.peers.members import OWN, has_role
from cpmstream.monitors.observations import Observations
from cpmstream.streaming.health.watchdog import Pulse

logger = logging.getLogger(__name__)

_PIECE_BYTES = 32 * 2**20
_COMMITTING_BYTES = 32 * 2**20
_KEPT_SHARE = 0.85
_GROWING_SHARE = 0.97
_STANDBY_SHARE = 0.9
_LOOK_SECONDS = 0.25
_BUSY_SHARE = 1 / 2
"""Of the time, for batches while a large checkpoint is under way."""


class Holder(Protocol):
    """A partition's series."""

    @property
    def hot_bytes(self) -> int: ...

    def shrink(self, keep_bytes: int) -> None: ...


class Memory:
    def __init__(self, limit: int | None) -> None:
        """Without a limit, it follows what the machine has available."""
        self.holders: set[Holder] = set()
        self._follows, self._limit = limit is None, limit or 0
        self._looked_at, self._warned = -_LOOK_SECONDS, False
        self._committing: dict[Holder, int] = {}
        self._turn = asyncio.Lock()
        self._waiting: set[Pulse] = set()
        self.has_large_turn = False
        self._resting_until = 0.0

    @property
    def limit(self) -> int:
        if self._follows and (now := time.monotonic()) - self._looked_at >= _LOOK_SECONDS:
            held = sum(holder.hot_bytes for holder in self.holders)
            self._limit, self._looked_at = machine.allowance(held), now
        return self._limit

    @property
    def is_short(self) -> bool:
        """Whether hot standbys must give way, before any owner's series have to."""
        return sum(holder.hot_bytes for holder in self.holders) > _STANDBY_SHARE * self.limit

    def may_grow(self, size: int, by: int) -> bool:
        """Whether a holder of that size may. One that has less than its share always does."""
        sizes = [holder.hot_bytes for holder in self.holders]
        if sum(sizes) + by <= _GROWING_SHARE * self.limit:
            return True
        self._warn()
        return size + by < _KEPT_SHARE**2 * max(sizes, default=0)

    def pieces(self, monitor: Monitor, observations: Observations) -> Iterator[Observations]:
        """At least one. Room is made when the caller comes back for the next."""
        size = max(_PIECE_BYTES // monitor.state_bytes, 1)
        cuts: Iterable[int] = range(size, len(observations), size)
        if observations.members is not None:  # rows of other partitions' series make no series here
            cuts = has_role(observations, OWN).nonzero()[0][size::size].tolist()
        for start, stop in pairwise([0, *cuts, len(observations)]):
            yield observations.piece(start, stop)
            self.make_room()

    def make_room(self) -> None:
        sizes = {holder: holder.hot_bytes for holder in self.holders}
        excess = sum(sizes.values()) - self.limit
        if excess <= 0:
            return
        # A checkpoint is reading the series of a partition that commits.
        for holder in sorted(sizes.keys() - self._committing, key=sizes.__getitem__, reverse=True):
            if excess <= 0:
                return
            holder.shrink(int(_KEPT_SHARE * max(sizes[holder] - excess, 0)))
            excess -= sizes[holder] - holder.hot_bytes

    @contextlib.asynccontextmanager
    async def turn(self, pulse: Pulse) -> AsyncIterator[None]:
        """In which to unpack and apply one batch. Do not commit in it."""
        self._waiting.add(pulse)
        try:
            async with self._turn:
                while sum(self._committing.values()) > _COMMITTING_BYTES:
                    await asyncio.sleep(0.01)
                while self.has_large_turn and time.monotonic() < self._resting_until:
                    await asyncio.sleep(0.01)
                for waiting in self._waiting:  # a queue that moves is not stuck
                    waiting.beat()
                started = time.monotonic()
                yield
                self._resting_until = started + (time.monotonic() - started) / _BUSY_SHARE
        finally:
            self._waiting.discard(pulse)

    @contextlib.asynccontextmanager
    async def large_turn(self, pulse: Pulse) -> AsyncIterator[None]:
        """For a large checkpoint. It has half of the time at least, so that it is not late."""
        while self.has_large_turn:
            pulse.beat()
            await asyncio.sleep(0.01)
        self.has_large_turn = True
        try:
            yield
        finally:
            self.has_large_turn = False

    @contextlib.contextmanager
    def committing(self, holder: Holder, size: int) -> Iterator[None]:
        """`size` is the memory that the commit holds until it ends."""
        self._committing[holder] = size
        try:
            yield
        finally:
            del self._committing[holder]

    def _warn(self) -> None:
        if not self._warned:
            self._warned = True
            logger.warning(
                "Series no longer fit in %s MB of memory, so some are read from disk when they "
                "report. That is slower, and changes no result. Add workers, %s, or set "
                "expire_after if keys come and go",
                f"{self.limit / 1e6:,.0f}",
                "give this one more memory" if self._follows else "raise memory_limit",
            )
