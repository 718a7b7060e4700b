"""The receiving side: one partition of a repartition topic, as each monitor's observations."""

import logging
import time
from collections.abc import Iterator

from cpmstream.kafka.batches import Batch
from cpmstream.monitors.clock.merge import Release
from cpmstream.streaming.partition.intake import Intake
from cpmstream.streaming.partition.repartition.block import Block
from cpmstream.streaming.partition.repartition.merger import Merger
from cpmstream.streaming.partition.storage.changelog import unpack

logger = logging.getLogger(__name__)


class Inbox:
    def __init__(self, where: str, mergers: list[Merger]) -> None:
        self.mergers = {merger.name: merger for merger in mergers}
        self._where = where
        self._passed_over: set[str] = set()

    @property
    def wanted(self) -> int | None:
        """The offset from which to read again before going on, if any."""
        offsets = [merger.merge.wanted for merger in self.mergers.values()]
        return min((offset for offset in offsets if offset is not None), default=None)

    def read(self, batch: Batch) -> tuple[list[Intake], int]:
        """What a new batch lets go, and how far it was read: not past a block that is `wanted`."""
        intakes: list[Intake] = []
        position = batch.next_offset
        for offset, merger, block in self._blocks(batch):
            intakes += merger.enter(offset, block)
            if merger.merge.wanted is not None:
                position = offset + 1
                break
        return intakes + self._flush(), position

    def read_again(self, batch: Batch, start: int) -> list[Intake]:
        """What is let go by a batch from `start`, which is `wanted`."""
        waiting = [merger for merger in self.mergers.values() if merger.merge.wanted is not None]
        for offset, merger, block in self._blocks(batch):
            merger.reload(offset, block, start)
        for merger in self.mergers.values():
            merger.merge.scanned(start, batch.next_offset)
        for merger in waiting:
            merger.take()
        return self._flush()

    def releases(self, at_end: bool) -> Iterator[Block]:
        """The blocks that the wall clock calls for."""
        for merger in self.mergers.values():
            before, complete_at = merger.barrier.stalled, merger.barrier.complete_at
            release = merger.barrier.poll(time.monotonic(), at_end)
            stalled = merger.barrier.stalled
            if stalled and stalled != before:
                logger.warning(
                    "Monitor %r in %s goes on without source partition(s) %s, whose records are "
                    "held up. It deletes no series meanwhile",
                    *(merger.name, self._where, ", ".join(map(str, stalled))),
                )
            # A stall is over only when a barrier has found every source to be up to date.
            over = merger.stalled and merger.barrier.complete_at > complete_at
            still = bool(stalled) or (merger.stalled and not over)
            if release or over:
                release = release or Release()
                yield Block(
                    monitor=merger.name, meaning=merger.meaning, release=release, stalled=still
                )

    def _flush(self) -> list[Intake]:
        return [intake for merger in self.mergers.values() for intake in merger.flush()]

    def _blocks(self, batch: Batch) -> Iterator[tuple[int, Merger, Block]]:
        for offset, value in zip(batch.offsets.tolist(), batch.records.values, strict=True):
            block = unpack(value or b"", Block, self._where)
            if (merger := self.mergers.get(block.monitor)) and merger.meaning == block.meaning:
                yield offset, merger, block
            elif block.has_rows and block.monitor not in self._passed_over:
                self._passed_over.add(block.monitor)
                logger.warning(
                    "Passing over observations in %s that another config's monitor %r made",
                    *(self._where, block.monitor),
                )
