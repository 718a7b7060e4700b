"""A partition of a watched or a repartition topic: records in, events and observations out."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import msgspec
import numpy as np
from aiokafka import TopicPartition
from numpy.typing import NDArray

from cpmstream.kafka.batches import Batch
from cpmstream.kafka.reader import Reader, label
from cpmstream.kafka.transactions import Message
from cpmstream.monitors import Event
from cpmstream.streaming.partition import output
from cpmstream.streaming.partition.findings.sender import Sender
from cpmstream.streaming.partition.held_series import UnreadableSeries as UnreadableSeries
from cpmstream.streaming.partition.intake import Intake
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.repartition import lookahead
from cpmstream.streaming.partition.repartition.forwarder import Forwarder
from cpmstream.streaming.partition.repartition.inbox import Inbox
from cpmstream.streaming.partition.repartition.merger import Merger
from cpmstream.streaming.partition.state import State
from cpmstream.streaming.partition.storage.changelog import Merging, Progress, pack
from cpmstream.streaming.partition.storage.overflow import Overflow
from cpmstream.streaming.watched_topic import WatchedTopic

_MERGE_BYTES = 64 * 2**20
"""For all the merges of one repartition topic."""


class PartitionState(State):
    is_derivable = True

    def __init__(
        self,
        watch: WatchedTopic,
        tp: TopicPartition,
        store: Overflow,
        saved: Progress,
        memory: Memory,
        count: int,
    ) -> None:
        """`count` is the number of partitions of the topic."""
        super().__init__(watch, tp, store, saved, memory)
        self.forwarders = {
            config.name: Forwarder(
                config, tp.partition, count, topic, watch.topics[topic].partitions
            )
            for config, topic in watch.input.forwarded
        }
        self._count = count
        self._raw_keys = set(filter(saved.has_raw_keys, watch.deserializing))
        self.inbox = self._open_inbox(saved.merges)
        self._by_wall_clock = False
        self._go_on_from(saved)

    @property
    def wanted(self) -> int | None:
        return self.inbox.wanted

    def apply(self, batch: Batch, places: NDArray[np.int64] | None = None) -> None:
        publish, position = self.position >= self.saved.emitted, batch.next_offset
        intakes: Iterable[Intake]
        if (wanted := self.inbox.wanted) is not None:
            intakes, position = self.inbox.read_again(batch, wanted), self.position
        elif self._watch.input.internal:
            intakes, position = self.inbox.read(batch)
        else:
            intakes = self._decode(batch, publish, places)
        for intake in intakes:
            for part, fresh in self._parts(intake, publish):
                events = self.series.advance(part)
                for event in events if fresh else ():
                    self._add_event(event, part.source(self._watch.input.source, event.row))
                if self._findings:
                    series = self.sets[part.monitor]
                    findings = series.take_findings()
                    if fresh:
                        self._findings.add(findings)
                        self._findings.hear(series, part.observations.times)
        if wanted is None:
            self.totals.records += int(np.searchsorted(batch.offsets, position))
        self.position = position

    def follow_owner(self, progress: Progress) -> bool:
        """For a hot standby: go on under a later progress of the same checkpoint, if it can.

        Output that is kept here must have been published either wholly or not at all.
        """
        merged = {name: each.merge.state.released for name, each in self.inbox.mergers.items()}
        is_published = self.position <= progress.emitted and all(
            rows <= progress.released.get(name, rows) for name, rows in merged.items()
        )
        if is_published:
            self._go_on_from(progress)
        elif (progress.emitted, progress.released) == (self.saved.emitted, self.saved.released):
            self.saved = progress
        else:
            return False
        return True

    def take_over(self) -> None:
        """A hot standby's state becomes the owner's."""
        self.totals = self._watch.totals
        self.forget_quiet()

    def skip_to(self, position: int, recreated: bool) -> None:
        if recreated or position < self.position:
            merges = {name: merger.stored() for name, merger in self.inbox.mergers.items()}
            for merging in merges.values():
                merging.state.sources = []
            self.inbox = self._open_inbox(merges)
        if recreated or position != self.position:
            self.note_loss(position)
        self.position = position

    def note_loss(self, before: int) -> None:
        """The hole is no series' silence."""
        for merger in self.inbox.mergers.values():
            merger.merge.scanned(0, before)
        for series in self.sets.values():
            series.note_loss()
        for forwarder in self.forwarders.values():
            forwarder.missed = True

    def punctuate(self, reader: Reader, behind: bool, at_end: bool) -> bool:
        lookahead.note_ends(reader, self._watch, self.inbox)
        # The merges are told through their own partition of rows that have waited enough.
        for block in self.inbox.releases(not behind):
            self.outbox.add(
                Message(self._tp.topic, None, pack(block), partition=self._tp.partition)
            )
        for name in self.sets if at_end else ():
            merger = self.inbox.mergers.get(name)
            read_at = merger.barrier.complete_at if merger else time.monotonic()
            events, changed = self.series.idle(name, read_at)
            self._by_wall_clock |= changed
            for event in events:
                self._add_event(event, None)
            if self._findings and changed:
                self._findings.add(self.sets[name].take_findings())
        if self._findings:
            self._findings.catching_up = behind
        return self._by_wall_clock

    def forget_quiet(self) -> None:
        self.series.forget_quiet()
        for merger in self.inbox.mergers.values():
            merger.barrier.reset_stall_timers()

    @property
    def needs_checkpoint(self) -> bool:
        return self._by_wall_clock

    @property
    def has_output(self) -> bool:
        return (
            bool(self.outbox.messages)
            or any(each.is_due(self._emitted) for each in self.forwarders.values())
            or (self._findings is not None and self._findings.is_due(self._reported))
        )

    def take_output(self) -> output.Outbox:
        outbox, self._by_wall_clock = super().take_output(), False
        for forwarder in self.forwarders.values():
            outbox.messages += forwarder.drain(self._emitted)
        if self._findings:
            outbox.messages += self._findings.drain(self._reported)
        return outbox

    def progress(self, checkpoint: bool) -> Progress:
        saved, mergers = self.saved, self.inbox.mergers
        released = {
            name: max(merger.merge.state.released, saved.released.get(name, 0))
            for name, merger in mergers.items()
            if name in saved.released or self.position >= saved.emitted
        }
        merges = {name: merger.stored() for name, merger in mergers.items()} if checkpoint else None
        return msgspec.structs.replace(
            super().progress(checkpoint),
            unsent=dict.fromkeys(saved.unsent, True) | dict.fromkeys(self.forwarders, False),
            released=released if checkpoint else saved.released | released,
            deserialized=sorted({*saved.deserialized, *self._watch.deserializing - self._raw_keys}),
            merges=saved.merges if merges is None else merges,
        )

    def _go_on_from(self, saved: Progress) -> None:
        """With nothing to publish."""
        self.saved, self.place, self.outbox = saved, saved.place, output.Outbox()
        for name, forwarder in self.forwarders.items():
            forwarder.missed = saved.unsent.get(name, False)
        findings_to = self._watch.input.findings_to
        self._findings = Sender(findings_to, self._tp, bool(self.sets)) if findings_to else None

    @property
    def _reported(self) -> int:
        """The offset before which all input has given its findings: none waits to be merged."""
        sources = (
            source for merger in self.inbox.mergers.values() for source in merger.merge.sources
        )
        return min((source.next for source in sources if source.holding), default=self.position)

    def _parts(self, intake: Intake, publish: bool) -> Iterator[tuple[Intake, bool]]:
        """Each with whether its output is still to be published.

        A merge lets many rows go at one offset, so its output is told apart by rows.
        """
        released, found = self.saved.released.get(intake.monitor), intake.observations
        if released is None:
            yield intake, publish
            return
        old = int(np.searchsorted(found.rows, released - intake.first))
        if 0 < old < len(found):
            yield replace(intake, observations=found.piece(0, old), then_missed=False), False
            yield replace(intake, observations=found.piece(old, len(found))), True
        else:
            yield intake, old == 0

    def _open_inbox(self, merges: dict[str, Merging]) -> Inbox:
        watch = self._watch
        monitors = watch.input.monitors if watch.input.internal else []
        most_bytes = _MERGE_BYTES // max(self._count * len(monitors), 1)
        stall = watch.stall_seconds
        mergers = [Merger(each, merges.get(each.name), most_bytes, stall) for each in monitors]
        return Inbox(label(self._tp), mergers)

    def _decode(
        self, batch: Batch, publish: bool, places: NDArray[np.int64] | None
    ) -> Iterator[Intake]:
        watch = self._watch
        decoded = watch.decoder.decode(batch.records, self._raw_keys)
        self.totals.tombstones += decoded.tombstones
        if self.totals is watch.totals:
            watch.rejection_log.note(batch.records, decoded.rejections)
        topic = watch.kafka.rejected_name
        for rejection in decoded.rejections if publish else ():
            most_bytes = watch.topics[topic].message_bytes
            self.outbox.add(output.rejected_message(topic, most_bytes, self._tp, batch, rejection))
            self.outbox.rejections[rejection.code] += 1
        partitions = np.broadcast_to(self._tp.partition, len(batch.offsets))
        for monitor, observations in zip(watch.decoded, decoded.observations, strict=True):
            if monitor.name in self.sets:
                yield Intake(monitor.name, observations, partitions, batch.offsets)
            elif places is not None:
                self.forwarders[monitor.name].add(observations, batch.offsets, places)

    def _add_event(self, event: Event, source: dict[str, object] | None) -> None:
        message = output.event_message(self._watch.kafka, event, source)
        self.outbox.add(message)
        self.outbox.events.append((event, message.value or b""))
