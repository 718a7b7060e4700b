"""Merges by time the rows that several sources have written, in pieces, to one log.

The result is that of always taking the earliest of the sources' next rows. It depends only on what
is in the log, so after a crash it comes out the same. The log is also the buffer: a piece that does
not fit in memory is let go, and asked for again when its turn comes.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

R = TypeVar("R")
Times = NDArray[np.complex128]
_Place = tuple[float, float, int]
_FIRST: _Place = (-math.inf, -math.inf, 0)
_LAST: _Place = (math.inf, math.inf, 0)


def times_of(times: NDArray[np.int64], tie_breakers: NDArray[np.int64]) -> Times:
    """What rows are merged by. NumPy orders complex numbers as pairs."""
    return times + 1j * tie_breakers


def merged_order(times: NDArray[Any], sources: NDArray[np.int64]) -> NDArray[np.intp]:
    """The order that `Merge` gives rows which are all at hand. Ties keep the order given."""
    times = times.copy()
    for source in np.unique(sources).tolist():
        own = sources == source
        times[own] = np.maximum.accumulate(times[own])
    return np.argsort(times, kind="stable")


class Source(msgspec.Struct, array_like=True):
    watermark: float = -math.inf
    """Its rows to come are no earlier than this."""
    position: int = 0
    """How far it has got in its own input."""
    idle: bool = False
    """It is not waited for, until it next reports."""
    last: int = -1
    """The offset of its latest piece."""
    due: int = -1
    """Its pieces up to this offset wait for no other source."""
    next: int = 0
    skip: int = 0
    """Its next row is in the first piece from offset `next` on, after `skip` others."""

    @property
    def holding(self) -> bool:
        return self.next <= self.last


class MergeState(msgspec.Struct):
    """All that must be stored of a merge. It holds no rows."""

    sources: list[Source] = []
    released: int = 0
    reach: _Place = _FIRST
    """How far a release had got when it had to stop for a piece."""


class Release(msgspec.Struct):
    """What the log's reader writes to the log when it has waited long enough by the wall clock."""

    through: list[int] = []
    """By source, the offset of the last piece that is to wait no longer."""
    idle: dict[int, int] = {}
    """The sources not to wait for, each as long as it is at this position."""


class Part(NamedTuple, Generic[R]):
    source: int
    rows: R
    start: int
    stop: int


@dataclass(slots=True)
class _Piece(Generic[R]):
    offset: int
    rows: R
    size: int
    start: int
    times: Times
    """Of the rows from `start` on, and never falling."""


@dataclass(slots=True)
class _Queue(Generic[R]):
    unread: int
    """The source's pieces from this offset on are not in memory."""
    pieces: deque[_Piece[R]] = field(default_factory=deque)
    size: int = 0


class Merge(Generic[R]):
    """After each entry of the log, call `take`. While `wanted` is an offset, read the log from
    there again, with `load` and `scanned`, and `take` again, before going on to the next entry.
    """

    def __init__(self, most_bytes: int, state: MergeState | None = None) -> None:
        self.state = state or MergeState()
        self.sources = self.state.sources
        self._queues: list[_Queue[R]] = [_Queue(source.next) for source in self.sources]
        self._most_bytes = most_bytes

    def expect(self, sources: int) -> None:
        while len(self.sources) < sources:
            self.sources.append(Source())
            self._queues.append(_Queue(0))

    def report(self, number: int, watermark: float, position: int) -> None:
        source = self.sources[number]
        source.watermark, source.position, source.idle = watermark, position, False

    def add(self, number: int, offset: int, times: Times, rows: R, size: int) -> None:
        """A new piece, of at least one row."""
        source, queue = self.sources[number], self._queues[number]
        if not source.holding:
            source.next, source.skip = offset, 0
        if queue.unread > source.last or source.next == offset:
            queue.unread = offset
        source.last = offset
        if self.lacks(number, offset, offset):
            self.load(number, offset, times, rows, size)

    def release(self, release: Release) -> None:
        for source, offset in zip(self.sources, release.through, strict=False):
            source.due = max(source.due, offset)
        for number, source in enumerate(self.sources):
            source.idle = release.idle.get(number) == source.position

    @property
    def wanted(self) -> int | None:
        pairs = zip(self.sources, self._queues, strict=True)
        return min((q.unread for s, q in pairs if s.holding and not q.pieces), default=None)

    def lacks(self, number: int, offset: int, start: int) -> bool:
        """Whether to `load` the piece at `offset`, in a reading of the log from `start`."""
        queue = self._queues[number]
        return start <= queue.unread <= offset <= self.sources[number].last and self._fits(queue)

    def load(self, number: int, offset: int, times: Times, rows: R, size: int) -> None:
        source, queue = self.sources[number], self._queues[number]
        start = 0 if queue.pieces else source.skip
        times = np.maximum.accumulate(times[start:])
        if queue.pieces:
            times = np.maximum(times, queue.pieces[-1].times[-1])
        queue.pieces.append(_Piece(offset, rows, size, start, times))
        queue.unread, queue.size = offset + 1, queue.size + size

    def scanned(self, start: int, stop: int) -> None:
        """The log has been read again over these offsets, or no longer has them."""
        for source, queue in zip(self.sources, self._queues, strict=True):
            if source.holding and start <= queue.unread < stop and self._fits(queue):
                queue.unread = stop
                if not queue.pieces:
                    source.next, source.skip = stop, 0

    def take(self) -> tuple[list[Part[R]], NDArray[np.int64]]:
        """The rows that need wait no longer, and the order in which to take them end to end."""
        bound = self._bound()
        parts: list[Part[R]] = []
        times = [np.empty(0, np.complex128)]
        for number, (source, queue) in enumerate(zip(self.sources, self._queues, strict=True)):
            while queue.pieces and _place((piece := queue.pieces[0]).times[0], number) <= bound:
                edge = complex(bound[0], bound[1])
                count = int(
                    piece.times.searchsorted(edge, "left" if number > bound[2] else "right")
                )
                parts.append(Part(number, piece.rows, piece.start, piece.start + count))
                times.append(piece.times[:count])
                piece.start, piece.times = piece.start + count, piece.times[count:]
                if not len(piece.times):
                    queue.size -= queue.pieces.popleft().size
                head = queue.pieces[0] if queue.pieces else None
                source.next, source.skip = (head.offset, head.start) if head else (queue.unread, 0)
        order = np.argsort(np.concatenate(times), kind="stable")
        self.state.released += len(order)
        self.state.reach = _FIRST if self.wanted is None else max(bound, self.state.reach)
        return parts, order

    def _bound(self) -> _Place:
        """The place of the last row that may go."""
        awaited, in_memory, due = _LAST, _LAST, self.state.reach
        for number, (source, queue) in enumerate(zip(self.sources, self._queues, strict=True)):
            tail = _place(queue.pieces[-1].times[-1], number) if queue.pieces else _FIRST
            if queue.unread <= source.last:
                in_memory = min(in_memory, tail)
            elif not source.idle:
                awaited = min(awaited, max(tail, (source.watermark, -math.inf, number)))
            if source.holding and queue.unread <= source.due:
                due = _LAST
            elif queue.pieces and queue.pieces[0].offset <= source.due:
                last = next(each for each in reversed(queue.pieces) if each.offset <= source.due)
                due = max(due, _place(last.times[-1], number))
        return min(max(awaited, due), in_memory)

    def _fits(self, queue: _Queue[R]) -> bool:
        return not queue.pieces or queue.size < self._most_bytes // len(self._queues)


def _place(time: complex, source: int) -> _Place:
    return float(time.real), float(time.imag), source
