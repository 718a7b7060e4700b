"""The one partition of the topic of findings.

The wall clock has a part in when findings go to the stage, so its records cannot be derived again.
They are published only by checkpoints, which are cheap: the stage gives just what has changed.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
from aiokafka import TopicPartition
from numpy.typing import NDArray

from cpmstream.errors import UserError
from cpmstream.incidents import UnreadableIncidents
from cpmstream.kafka.batches import Batch
from cpmstream.kafka.reader import Reader, label
from cpmstream.monitors.finding import UnreadableFindings
from cpmstream.oncall.actions import Action
from cpmstream.oncall.in_force import InForce
from cpmstream.streaming.partition import output
from cpmstream.streaming.partition.findings.block import FindingBlock
from cpmstream.streaming.partition.findings.processor import IncidentProcessor
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.state import State
from cpmstream.streaming.partition.storage.changelog import Progress, unpack
from cpmstream.streaming.partition.storage.overflow import Overflow
from cpmstream.streaming.watched_topic import WatchedTopic

logger = logging.getLogger(__name__)

_PUBLISH_SECONDS, _PUBLISH_BYTES = 0.5, 2**20
_ASK_SECONDS = 0.5


class IncidentState(State):
    def __init__(
        self,
        watch: WatchedTopic,
        tp: TopicPartition,
        store: Overflow,
        saved: Progress,
        memory: Memory,
    ) -> None:
        super().__init__(watch, tp, store, saved, memory)
        findings = watch.input.findings
        assert findings is not None
        self._sources = [
            TopicPartition(topic, number)
            for topic in findings.sources
            for number in range(watch.topics[topic].partitions)
        ]
        with self._reading():
            self.processor = IncidentProcessor(findings, self._sources, store, watch.stall_seconds)
        self._ends: tuple[float, asyncio.Task[list[int | None]]] | None = None
        self._memory, self._published_at = memory, 0.0
        self._counted = asdict(self.processor.stage.counts)

    @property
    def wanted(self) -> int | None:
        return self.processor.merge.wanted

    def apply(self, batch: Batch, places: NDArray[np.int64] | None = None) -> None:
        processor, wanted, fresh = self.processor, self.wanted, self._is_fresh
        position = batch.next_offset
        with self._reading():
            for offset, value in zip(batch.offsets.tolist(), batch.records.values, strict=True):
                block = unpack(value or b"", FindingBlock, label(self._tp))
                if wanted is not None:
                    processor.reload(offset, block, wanted)
                    continue
                processor.enter(offset, block, time.time())
                self._watch.totals.records += 1
                if self.wanted is not None:
                    position = offset + 1
                    break
            if wanted is None:
                self.position = position
            else:
                processor.scanned(wanted, position, time.time())
            if not fresh and self._is_fresh:
                processor.flush(self.position, time.time())
        self._collect(publish=fresh)

    def skip_to(self, position: int, recreated: bool) -> None:
        if recreated or position < self.position:
            self.processor.start_again(time.time())
        self.note_loss(position)
        self.position = position

    def note_loss(self, before: int) -> None:
        self.processor.scanned(0, before, time.time())
        self._collect(publish=self._is_fresh)

    def punctuate(self, reader: Reader, behind: bool, at_end: bool) -> bool:
        if not self._is_fresh:
            return False
        barrier, stalled = self.processor.barrier, self.processor.barrier.stalled
        self._note_ends(reader)
        with self._reading():
            changed = self.processor.poll(self.position, not behind, time.monotonic(), time.time())
        if barrier.stalled and barrier.stalled != stalled:
            sources = list(self.processor.sources)
            logger.warning(
                "Incidents go on without %s, whose records are held up",
                ", ".join(label(sources[number]) for number in barrier.stalled),
            )
        self._collect(publish=True)
        return changed

    def follow(self, in_force: InForce) -> None:
        self.processor.stage.follow(in_force)

    def act(self, number: int, action: Action) -> None:
        self.processor.records += self.processor.stage.act(number, action, live=True)
        self._collect(publish=True)

    def forget_quiet(self) -> None:
        self.processor.forget_quiet()

    @property
    def needs_checkpoint(self) -> bool:
        waited = time.monotonic() - self._published_at >= _PUBLISH_SECONDS
        judged = bool(self.processor.stage.verdicts.judged.changed)  # which `verdict --list` reads
        return (waited and judged) or self.outbox.size > (0 if waited else _PUBLISH_BYTES)

    @property
    def fixed_bytes(self) -> int:
        return self.processor.memory_bytes

    def take_output(self) -> output.Outbox:
        self._published_at = time.monotonic()
        return super().take_output()

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        return self.processor.changes()

    def mark_saved(self) -> None:
        self.processor.mark_saved()

    @property
    def _is_fresh(self) -> bool:
        """False only while a lost changelog is made again from the findings."""
        return self.position >= self.saved.emitted

    def _collect(self, publish: bool) -> None:
        records, self.processor.records = self.processor.records, []
        before, self._counted = self._counted, asdict(self.processor.stage.counts)
        if self._counted["findings"] > before["findings"]:
            self._memory.make_room()
        rejections, self.processor.stage.rejections = self.processor.stage.rejections, []
        if publish:
            for number, action, why in rejections:
                self.reject(number & 0xFFFFFFFF, action.to_json(), why)
            self.outbox.incidents.update({k: n - before[k] for k, n in self._counted.items()})
            for record in records:
                self.outbox.add(output.incident_message(self._watch.kafka, record))

    def _note_ends(self, reader: Reader) -> None:
        barrier, now = self.processor.barrier, time.monotonic()
        if self._ends:
            asked_at, answer = self._ends
            if not answer.done():
                return
            ends = dict(zip(self._sources, answer.result(), strict=True))
            barrier.note_ends([ends.get(tp, 0) for tp in self.processor.sources], asked_at)
            if now - asked_at >= _ASK_SECONDS:
                self._ends = None
        elif barrier.wants_ends(now):
            self._ends = now, asyncio.create_task(reader.end_offsets(self._sources))

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (UnreadableIncidents, UnreadableFindings) as error:
            raise UserError(
                f"Cannot read what {self._tp.topic} or {self._watch.input.changelog} holds: "
                f"{error}. It has been left as it is. Upgrade cpmstream, or delete both topics to "
                "start incidents afresh."
            ) from None
