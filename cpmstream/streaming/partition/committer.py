"""The commit order, which makes every record count exactly once. docs/production.md has it too.

A changelog partition holds the series of one input partition and its `Progress`.

Taking a partition over:

1. Fence. Start the partition's transactional producer. No earlier owner can commit from now on,
   and its open transaction is settled. Without this, a paused worker would roll state back.
2. Recover. Copy the changelog into RocksDB, to its end.
3. Consume from `applied`. Records before `emitted` update the series, but what they give rise to
   has been published already and is dropped.

Committing, either to publish output soon, or as a checkpoint:

4. Begin a transaction.
5. Checkpoint only: write the changed series, and tombstones for those that are gone.
6. Write the events, rejected records, repartitioned observations, findings and incidents.
7. Write `Progress`: `emitted` always, `applied` only in a checkpoint, so it never passes `emitted`.
   The group's offset follows, for lag tools and in case the changelog is deleted.
8. Commit.
9. Checkpoint only: copy the changelog into RocksDB. Only then may the series be dropped.

What cannot be derived again from the input, which is a reset, an incident or whatever the wall
clock caused, goes out inside a checkpoint. After any failure, drop all and start again at 1.
"""

import logging
import time
from collections.abc import Iterable

import msgspec
from aiokafka import TopicPartition

from cpmstream.errors import UserError
from cpmstream.kafka.reader import Reader, label
from cpmstream.kafka.transactions import BATCH_BYTES, Transactions
from cpmstream.monitors import UnreadableState
from cpmstream.streaming.partition import output
from cpmstream.streaming.partition.findings.incident_state import IncidentState
from cpmstream.streaming.partition.live_state import PartitionState
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.state import State
from cpmstream.streaming.partition.storage.changelog import PROGRESS_KEY, Progress, pack, unpack
from cpmstream.streaming.partition.storage.overflow import Overflow
from cpmstream.streaming.partition.storage.replica import Replica
from cpmstream.streaming.watched_topic import WatchedTopic

logger = logging.getLogger(__name__)

_STREAMING_BYTES = 8 * BATCH_BYTES
"""The most that a checkpoint holds of the series that it writes."""
_MESSAGE_BYTES = 1500
"""Python's objects for one record of output, until it is acknowledged."""


class Committer:
    """One producer epoch of a partition, from its fencing to the first failure."""

    state: State

    def __init__(
        self,
        watch: WatchedTopic,
        tp: TopicPartition,
        reader: Reader,
        replica: Replica,
        transactions: Transactions,
        owns_group_offset: bool,
        memory: Memory,
    ) -> None:
        self._watch, self._tp, self._reader = watch, tp, reader
        self._replica, self._transactions = replica, transactions
        self._owns_group_offset = owns_group_offset
        self._memory = memory
        self._overflow = Overflow(replica.store)
        self._most_fixed = memory.limit // 2
        self._shown = 0
        """The group's offset."""
        self.committed_at = 0.0

    def close(self) -> None:
        self._memory.holders.discard(self)
        self._overflow.clear()

    @property
    def overflowing(self) -> bool:
        """Whether a checkpoint is due for the sake of memory."""
        listed = self._listed_bytes
        return listed > 0 and listed * len(self._memory.holders) > self._memory.limit // 2

    @property
    def hot_bytes(self) -> int:
        # Series make room for the incident stage, but keep enough not to be read at every batch.
        fixed = min(self.state.fixed_bytes, self._most_fixed)
        return self.state.series.hot_bytes + fixed + self._listed_bytes

    @property
    def unsaved_bytes(self) -> int:
        """The size of the series that have changed, as they are held."""
        return self.state.series.changed_bytes + self._overflow.stored_bytes

    def checkpoint_bytes(self) -> int:
        """About what a checkpoint would write."""
        return self.state.series.packed_bytes() + self._overflow.stored_bytes

    def shrink(self, keep_bytes: int) -> None:
        series = self.state.series
        series.evict(max(keep_bytes - (self.hot_bytes - series.hot_bytes), 0))

    async def take_over(self) -> None:
        await self._transactions.fence()  # 1
        await self._replica.catch_up()  # 2
        [stored] = self._replica.store.get([PROGRESS_KEY])
        topic = await self._reader.describe(self._tp)
        if stored is None:
            await self._reader.check_readable(self._tp)  # or the commit below fails, obscurely
            saved = await self._first_progress(topic.id)
        else:
            saved = unpack(stored, Progress, label(self._replica.tp))
        parts = self._watch, self._tp, self._overflow, saved, self._memory
        try:
            has_findings, count = self._watch.input.findings, len(topic.leaders)
            self.state = (
                IncidentState(*parts) if has_findings else PartitionState(*parts, count)
            )  # 3
        except UnreadableState as error:
            raise UserError(
                f"In {label(self._replica.tp)}, {error}. It has been left as it is. "
                "Restore the topic, or rename the monitor to start it afresh."
            ) from None
        self._memory.holders.add(self)
        if stored is None:  # or the next owner would start from a later "latest"
            await self.commit(checkpoint=True)

    async def commit(
        self,
        *,
        checkpoint: bool,
        also: Iterable[tuple[bytes, bytes | None]] = (),
        show: bool = False,
    ) -> None:
        """`also` are further records for the changelog.

        With `show`, the group's offset moves on as in a checkpoint, which is being put off.
        """
        state, transactions = self.state, self._transactions
        outbox, progress = state.take_output(), state.progress(checkpoint)
        if checkpoint or show:
            self._shown = state.position
        with self._memory.committing(self, self._held_bytes(outbox, checkpoint)):
            await transactions.begin()  # 4
            if checkpoint:
                await transactions.write_state(self._overflow.under(state.changes()))  # 5
            await transactions.write_output(outbox.messages)  # 6
            await transactions.write_state([*also, (PROGRESS_KEY, pack(progress))])  # 7
            if transactions.lowest_offset < self._replica.offset:
                raise self._replica.rebuild("the changelog has been recreated")
            if self._owns_group_offset:
                note = f"{_note(progress.topic_id)}{progress.emitted}"
                group, offset = self._watch.kafka.group, max(progress.applied, self._shown)
                await transactions.write_group_offset(group, self._tp, offset, note)
            await transactions.commit()  # 8
            state.saved, self.committed_at = progress, time.monotonic()
            self._count(outbox)
            if checkpoint:
                await self._replica.catch_up()  # 9
                self._overflow.clear()
                self.state.mark_saved()

    async def find_place(self, start: int) -> None:
        """Move on when the topic was recreated or no longer has offset `start`, and say so."""
        state, tp = self.state, self._tp
        topic_id = (await self._reader.describe(tp)).id
        known = bool(topic_id and state.saved.topic_id)
        recreated = known and topic_id != state.saved.topic_id
        first, end = await self._reader.first_offset(tp), await self._reader.end_offset(tp)
        if start < min(first, state.position):
            self._watch.totals.lost += min(first, state.position) - start
            logger.error(
                "Offsets from %d of %s were deleted while they waited to be merged",
                *(start, label(tp)),
            )
            state.note_loss(first)
        if recreated or (state.position > end and not known):
            place = first
            logger.error("%s was recreated. Its series go on with its first record", label(tp))
        elif state.position < first:
            place = first
            self._watch.totals.lost += first - state.position
            logger.error(
                "Offsets %d to %d of %s were deleted before they were read. Going on from there",
                *(state.position, first - 1, label(tp)),
            )
        elif state.position > end:
            place = end
            logger.error("%s was cut back from offset %d to %d", label(tp), state.position, end)
        else:
            place = state.position  # at most, the brokers have begun to tell topic ids
        emitted = state.saved.emitted if state.position <= place and not recreated else place
        state.saved = msgspec.structs.replace(state.saved, topic_id=topic_id, emitted=emitted)
        state.skip_to(place, recreated)
        await self.commit(checkpoint=True)

    def _held_bytes(self, outbox: output.Outbox, checkpoint: bool) -> int:
        """The memory that a commit takes until it ends."""
        held = sum(2 * output.size(each) + _MESSAGE_BYTES for each in outbox.messages)
        return held + (min(self.unsaved_bytes, _STREAMING_BYTES) if checkpoint else 0)

    @property
    def _listed_bytes(self) -> int:
        """The memory for series that are on disk or gone. Only a checkpoint frees it."""
        return self._overflow.memory_bytes + self.state.series.gone_bytes

    async def _first_progress(self, topic_id: str) -> Progress:
        """For a changelog partition that has none: it is new, or it has been lost."""
        start = emitted = await self._start_offset()
        group, where = self._watch.kafka.group, label(self._replica.tp)
        committed = self._owns_group_offset and await self._reader.group_offset(group, self._tp)
        if committed and (noted := committed[1].partition(_note(topic_id))[2]).isdecimal():
            emitted = min(int(noted), await self._reader.end_offset(self._tp))
            start = min(start, emitted)
            logger.error(
                "%s has lost its state, so its series start afresh from offset %d of %s. "
                "The events before offset %d are not published again",
                *(where, start, label(self._tp), emitted),
            )
        elif committed:
            logger.warning(
                "%s is empty, though the group has read %s before. If it was deleted, its series "
                "start afresh, and the events from offset %d on are published again",
                *(where, label(self._tp), start),
            )
        return Progress(topic_id=topic_id, applied=start, emitted=emitted)

    async def _start_offset(self) -> int:
        if self._watch.kafka.start_from == "latest" and not self._watch.input.internal:
            return await self._reader.end_offset(self._tp, settled=True)
        return await self._reader.first_offset(self._tp)

    def _count(self, outbox: output.Outbox) -> None:
        self._watch.totals.rejections.update(outbox.rejections)
        self._watch.totals.incidents.update(outbox.incidents)
        for event, published in outbox.events:
            self._watch.totals.events[event.monitor][event.type] += 1
            self._watch.recent_events.appendleft(published)
            logger.debug("Published %s: %s", event.id, event.summary)


def _note(topic_id: str) -> str:
    """Followed by `emitted`, this is the metadata of the group's offset."""
    return f"cpmstream topic_id={topic_id} emitted="
