"""Blocks of findings in, incident records out. Its caller does the I/O and tells the time."""

import math
from collections.abc import Iterable, Iterator
from typing import Protocol

import msgspec
import numpy as np
from aiokafka import TopicPartition

from cpmstream.incidents import IncidentRecord, Teams
from cpmstream.kafka.batches import NO_STOP
from cpmstream.monitors import finding
from cpmstream.monitors.clock.barrier import Barrier
from cpmstream.monitors.clock.merge import Merge, MergeState, Release, Times
from cpmstream.monitors.observations import MICROSECONDS
from cpmstream.streaming.inputs import Findings
from cpmstream.streaming.partition.findings.block import FindingBlock
from cpmstream.streaming.partition.findings.reorder_buffer import ReorderBuffer
from cpmstream.streaming.partition.findings.watermark import (
    Step,
    WatermarkGenerator,
    WatermarkState,
)
from cpmstream.streaming.partition.storage.changelog import Versioned, pack, unpack

MERGE_BYTES, WAITING_BYTES = 16 * 2**20, 32 * 2**20
_SLACK = 3600 * MICROSECONDS
"""On a backlog, how far out of order a partition's findings may be and still be sorted."""
_HISTORY = 86_400 * MICROSECONDS
"""A source that is catching up from further behind the fleet tells of nothing that is news."""

HEAD_KEY = b"funnel"
STAGE_PREFIX, _WAITING_PREFIX = b"i\0", b"w\0"


class Store(Protocol):
    def get(self, keys: list[bytes]) -> list[bytes | None]: ...

    def items(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]: ...


class Head(Versioned, kw_only=True):
    """Where the processor stands."""

    sources: list[tuple[str, int]] = []  # noqa: RUF012 (msgspec copies it)
    merge: MergeState = msgspec.field(name="standing", default_factory=MergeState)
    watermarks: WatermarkState = msgspec.field(name="pace", default_factory=WatermarkState)
    step: Step | None = None
    """One that waits for a block to be read again."""
    fleet_time: int | None = None
    """How far findings and observations, and not the wall clock, have moved the stage."""


class IncidentProcessor:
    """While `merge.wanted` is an offset, read from there again with `reload` and `scanned`."""

    def __init__(
        self, findings: Findings, sources: list[TopicPartition], store: Store, stall_seconds: float
    ) -> None:
        [stored] = store.get([HEAD_KEY])
        head = unpack(stored, Head, "the changelog of incidents") if stored else Head()
        self.stage = Teams(findings.config, store.items(STAGE_PREFIX))
        if findings.monitors:
            self.stage.keep_to(findings.monitors)
        self.records: list[IncidentRecord] = []
        self.sources = {TopicPartition(*tp): number for number, tp in enumerate(head.sources)}
        self.merge: Merge[tuple[int, FindingBlock]] = Merge(MERGE_BYTES, head.merge)
        self.barrier = Barrier(self.merge, stall_seconds)
        self._buffer = ReorderBuffer(store.items(_WAITING_PREFIX))
        self._watermarks = WatermarkGenerator(head.watermarks, findings.relayed)
        self._stall_seconds, self._relayed = stall_seconds, findings.relayed
        self._step, self._fleet_time = head.step, head.fleet_time
        for tp in self.sources.keys() - sources:  # the config no longer has it
            self.merge.report(self.sources[tp], math.inf, NO_STOP)
        for tp in sources:
            self._number(tp)

    def enter(self, offset: int, block: FindingBlock, wall_time: float) -> None:
        number = self._number(TopicPartition(block.topic, block.partition))
        if block.findings:
            self.merge.add(number, offset, *_piece(offset, block))
        # Nothing is gained by waiting for findings that will be late in any case.
        position = NO_STOP if self._is_behind(block, _SLACK) else block.position
        self.merge.report(number, block.watermark, position)
        self._watermarks.hear(block.heard)
        self._take(wall_time)

    def reload(self, offset: int, block: FindingBlock, start: int) -> None:
        number = self._number(TopicPartition(block.topic, block.partition))
        if block.findings and self.merge.lacks(number, offset, start):
            self.merge.load(number, offset, *_piece(offset, block))

    def scanned(self, start: int, stop: int, wall_time: float) -> None:
        self.merge.scanned(start, stop)
        self._take(wall_time)

    def poll(self, position: int, at_end: bool, now: float, wall_time: float) -> bool:
        """Go on with the barrier, and say whether anything changed. `now` is monotonic."""
        if self.merge.wanted is not None:
            return False
        if not self.barrier.is_open:
            self._watermarks.begin(position, now)
        release = self.barrier.poll(now, at_end)
        if not self.barrier.is_open:
            return self._begin(self._watermarks.end(self.stage.now, wall_time), wall_time)
        if release:
            self.merge.release(release)
            self._take(wall_time)
        return release is not None

    def flush(self, position: int, wall_time: float) -> None:
        """Let all go that has been read, as if every source were up to date."""
        self._begin(self._watermarks.flush(position, self.stage.now, wall_time), wall_time)

    def start_again(self, wall_time: float) -> None:
        """The topic's offsets begin anew, and what is not in memory is gone."""
        self.flush(NO_STOP, wall_time)
        while self.merge.wanted is not None:
            self.scanned(0, NO_STOP, wall_time)
        for source in self.merge.sources:
            source.last, source.due, source.next, source.skip = -1, -1, 0, 0
        self.merge = Merge(MERGE_BYTES, self.merge.state)
        self.barrier = Barrier(self.merge, self._stall_seconds)
        self._watermarks = WatermarkGenerator(self._watermarks.stored(), self._relayed)

    def forget_quiet(self) -> None:
        self.barrier.reset_stall_timers()
        self._watermarks.forget()

    @property
    def memory_bytes(self) -> int:
        return self.stage.memory_bytes + self._buffer.size

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        head = Head(
            sources=list(self.sources),
            merge=self.merge.state,
            watermarks=self._watermarks.stored(),
            step=self._step,
            fleet_time=self._fleet_time,
        )
        yield HEAD_KEY, pack(head)
        yield from ((STAGE_PREFIX + key, value) for key, value in self.stage.changes())
        yield from ((_WAITING_PREFIX + key, value) for key, value in self._buffer.changes())

    def mark_saved(self) -> None:
        self.stage.mark_saved()
        self._buffer.mark_saved()

    def _number(self, tp: TopicPartition) -> int:
        number = self.sources.setdefault(tp, len(self.sources))
        self.merge.expect(len(self.sources))
        return number

    def _is_behind(self, block: FindingBlock, by: int) -> bool:
        fleet, own = self._fleet_time, block.heard.furthest
        return block.catching_up and fleet is not None and own is not None and own < fleet - by

    def _begin(self, step: Step | None, wall_time: float) -> bool:
        if step is None:
            return False
        if self.stage.now is not None and step.time < self.stage.now:
            self.records += self.stage.set_back(step.time)
        self._step = step
        self.merge.release(Release([min(s.last, step.before - 1) for s in self.merge.sources]))
        self.merge.state.reach = float(step.time), math.inf, 0
        self._take(wall_time)
        return True

    def _take(self, wall_time: float) -> None:
        parts, order = self.merge.take()
        for offset, block in (parts[index].rows for index in order.tolist()):
            findings = finding.unpack(block.findings)
            if self._is_behind(block, _HISTORY):
                findings = [
                    each for each in findings if each.kind not in (finding.ODD, finding.SILENT)
                ]
            self._buffer.add(offset, findings)
            if self._watermarks.is_plausible(block.place, wall_time):
                self._give(self._buffer.take(block.place - _SLACK))
            while self._buffer.size > WAITING_BYTES:
                self._give(self._buffer.take(self._buffer.time_to_make_room()))
        if (step := self._step) and self.merge.wanted is None:
            self._step = None
            self._give(self._buffer.take(step.time))
            # Those that are left have a clock that is ahead of the fleet's.
            early = self._buffer.take(math.inf, step.before)
            self._give(msgspec.structs.replace(each, time=step.time) for each in early)
            self.records += self.stage.advance(step.time)
            self._fleet_time = step.time if step.by_fleet else self._fleet_time

    def _give(self, findings: Iterable[finding.Finding]) -> None:
        before = self.stage.now
        self.records += self.stage.take(findings)
        if self.stage.now != before:
            self._fleet_time = self.stage.now


def _piece(offset: int, block: FindingBlock) -> tuple[Times, tuple[int, FindingBlock], int]:
    """A block is one row of the merge."""
    return np.array([block.place], np.complex128), (offset, block), len(block.findings)
