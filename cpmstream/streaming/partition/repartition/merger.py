"""One monitor's merge of the source partitions, in one partition of a repartition topic."""

import copy
from collections.abc import Iterator

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.kafka.batches import NO_STOP
from cpmstream.monitors.clock.barrier import Barrier
from cpmstream.monitors.clock.merge import Merge, MergeState, Part, Release, Times, times_of
from cpmstream.monitors.observations import Observations
from cpmstream.streaming.partition.intake import Intake
from cpmstream.streaming.partition.repartition.block import Block, meaning
from cpmstream.streaming.partition.repartition.bytes_column import Numbers
from cpmstream.streaming.partition.repartition.rows import OFFSET, PLACE, TIME, Rows
from cpmstream.streaming.partition.storage.changelog import Merging


class Merger:
    def __init__(
        self, monitor: MonitorConfig, stored: Merging | None, most_bytes: int, stall_seconds: float
    ) -> None:
        self.name, self.meaning = monitor.name, meaning(monitor)
        self._keeps_clock = any(
            (monitor.silence, monitor.expire_after, monitor.every, monitor.lateness)
        )
        stored = copy.deepcopy(stored) or Merging(self.meaning, MergeState(), False)
        if stored.meaning != self.meaning:
            stored.state.sources = []
        self.stalled = stored.stalled
        self.merge: Merge[Rows] = Merge(most_bytes, stored.state)
        self.barrier = Barrier(self.merge, stall_seconds)
        self._parts: list[Part[Rows]] = []
        self._orders: list[Numbers] = []
        self._count = 0

    @property
    def holding(self) -> bool:
        return any(source.holding for source in self.merge.sources)

    def wants_ends(self, now: float) -> bool:
        return (self.holding or self._keeps_clock) and self.barrier.wants_ends(now)

    def stored(self) -> Merging:
        return Merging(self.meaning, copy.deepcopy(self.merge.state), self.stalled)

    def enter(self, offset: int, block: Block) -> Iterator[Intake]:
        """Take in the next block. What it lets go is gathered until `flush`."""
        if block.missed or (block.release and block.stalled != self.stalled):
            yield from self.flush(missed=block.missed)
        if block.release:
            self.stalled = block.stalled
            self.merge.release(block.release)
        else:
            self.merge.expect(block.partitions)
            if block.has_rows:
                self.merge.add(block.partition, offset, *_piece(block))
            if block.version == 1:  # its rows have no places, so they neither wait nor are awaited
                self.merge.report(block.partition, np.inf, NO_STOP)
                self.merge.release(Release([source.last for source in self.merge.sources]))
            else:
                self.merge.report(block.partition, block.watermark, block.position)
        self.take()

    def reload(self, offset: int, block: Block, start: int) -> None:
        if block.has_rows and self.merge.lacks(block.partition, offset, start):
            self.merge.load(block.partition, offset, *_piece(block))

    def take(self) -> None:
        parts, order = self.merge.take()
        self._parts += parts
        self._orders.append(order + self._count)
        self._count += len(order)

    def flush(self, missed: bool = False) -> Iterator[Intake]:
        parts, orders, count = self._parts, self._orders, self._count
        self._parts, self._orders, self._count = [], [], 0
        if not count and not missed:
            return
        observations, sources, offsets = _merged(parts, orders)
        yield Intake(
            *(self.name, observations, sources, offsets),
            first=self.merge.state.released - count,
            expiring=not self.stalled,
            then_missed=missed,
        )


def _merged(
    parts: list[Part[Rows]], orders: list[Numbers]
) -> tuple[Observations, Numbers, Numbers]:
    """With the partition and the offset of each one's record."""
    if not parts:
        none = np.empty(0, np.int64)
        return Observations([], np.empty(0), none, none), none, none
    order = np.concatenate(orders)
    rows = Rows.joined([p.rows.piece(p.start, p.stop) for p in parts]).take(order)
    sources = np.repeat([p.source for p in parts], [p.stop - p.start for p in parts])
    return rows.observations(), sources[order], rows.counts[OFFSET]


def _piece(block: Block) -> tuple[Times, Rows, int]:
    rows = block.unpacked()
    times = times_of(rows.counts[PLACE], rows.counts[TIME])
    return times, rows, int(rows.sizes().sum()) + times.nbytes
