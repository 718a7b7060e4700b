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
5. Checkpoint only: write the changed series or their deltas, and tombstones for those now gone.
6. Write the events, rejected records, repartitioned observations, findings and incidents.
7. Write `Progress`: `emitted` always, `applied` only in a checkpoint, so it never passes `emitted`.
   The group's offset follows, for lag tools and in case the changelog is deleted.
8. Commit.
9. Checkpoint only: copy the changelog into RocksDB. Only then may the series be dropped.

A routine checkpoint is written in the background. The series are frozen, and their records spooled
to disk, while the input is read and its output published. Only output waits for steps 4 to 8.

What cannot be derived again from the input, which is a reset, an incident or whatever the wall
clock caused, goes out inside a checkpoint for which the input waits. After any failure, drop all
and start again at 1.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator
from itertools import chain, islice

import msgspec
from aiokafka import TopicPartition

from cpmstream.kafka.connection import dismiss
from cpmstream.kafka.reader import Reader, label
from cpmstream.kafka.transactions import BATCH_BYTES, Transactions
from cpmstream.streaming.health.watchdog import Pulse
from cpmstream.streaming.partition import output
from cpmstream.streaming.partition.checkpoint_policy import LARGE_BYTES, CheckpointPolicy
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.state import State
from cpmstream.streaming.partition.storage import deltas
from cpmstream.streaming.partition.storage.changelog import PROGRESS_KEY, Progress, pack
from cpmstream.streaming.partition.storage.overflow import Entries
from cpmstream.streaming.partition.storage.replica import Replica
from cpmstream.streaming.partition.storage.spool import Spool
from cpmstream.streaming.partition.working_set import WorkingSet
from cpmstream.streaming.watched_topic import WatchedTopic

logger = logging.getLogger(__name__)

_STREAMING_BYTES = 8 * BATCH_BYTES
"""The most that a checkpoint holds of the series that it writes."""
_MESSAGE_BYTES = 1500
"""Python's objects for one record of output, until it is acknowledged."""
_PIECE = 512
"""Records that are spooled at a time, which takes some 10 ms."""


class Committer:
    """One producer epoch of a partition, from its fencing to the first failure."""

    working_set: WorkingSet

    def __init__(
        self,
        watch: WatchedTopic,
        tp: TopicPartition,
        reader: Reader,
        replica: Replica,
        transactions: Transactions,
        owns_group_offset: bool,
        memory: Memory,
        policy: CheckpointPolicy,
        pulse: Pulse,
    ) -> None:
        self._watch, self._tp, self._reader = watch, tp, reader
        self._replica, self._transactions = replica, transactions
        self._owns_group_offset = owns_group_offset
        self._memory, self._policy, self._pulse = memory, policy, pulse
        self._shown = 0
        """The group's offset."""
        self.committed_at = 0.0
        self.state_lock = asyncio.Lock()
        """Held from a change of the state until any checkpoint that the change needs."""
        self.is_writing = False
        """Whether the background checkpoint has the producer. It stays so after a failure."""
        self._background: asyncio.Task[None] | None = None
        self._is_past_spooling = False

    @property
    def state(self) -> State:
        return self.working_set.state

    @property
    def is_checkpointing(self) -> bool:
        """In the background. Raises what ended that checkpoint, if it has failed."""
        if self._background and self._background.done():
            self._background.result()
            self._background = None
        return self._background is not None

    async def aclose(self) -> None:
        if self._background:
            self._background.cancel()
            dismiss(self._background)
            await asyncio.wait([self._background])

    async def recover(self) -> Progress | None:
        await self._transactions.fence()  # 1
        await self._replica.catch_up()  # 2
        return self._replica.progress()

    async def start_from(self, stored: Progress | None) -> None:
        """Step 3, for an owner that has no hot standby's state to go on with."""
        topic = await self._reader.describe(self._tp)
        if stored is None:
            await self._reader.check_readable(self._tp)  # or the commit below fails, obscurely
        saved = stored or await self._first_progress(topic.id)
        self.working_set = WorkingSet(
            self._watch, self._tp, self._replica.store, saved, self._memory, len(topic.leaders)
        )

    async def publish(self, show: bool = False) -> None:
        """With `show`, the group's offset moves on as in a checkpoint, which is being put off."""
        while self.is_writing and self.is_checkpointing:
            await asyncio.sleep(0.01)
        if show:
            self._shown = self.state.position
        outbox, progress = self._take(checkpoint=False)
        with self._memory.committing(self.working_set, _held_bytes(outbox)):
            await self._commit(None, outbox, progress)

    async def checkpoint(self, also: Entries = (), in_a_hurry: bool = True) -> None:
        """The state must not change meanwhile. `also` are further records for the changelog.

        In a hurry, a large one has no deltas, which take three times as long as whole series.
        """
        await self._end_background()
        working_set, state = self.working_set, self.state
        async with self._checkpointing() as size:
            self._shown = state.position
            outbox, progress = self._take(checkpoint=True)
            held = _held_bytes(outbox) + min(size, _STREAMING_BYTES)
            with self._memory.committing(working_set, held):
                changes = working_set.overflow.under(state.changes())
                all_whole = in_a_hurry and size >= LARGE_BYTES
                records = deltas.encoded(
                    changes, self._replica.store.get, progress.checkpoints, all_whole
                )
                with self._policy.writing(size):
                    await self._commit(chain(records, also), outbox, progress)
                await self._replica.catch_up()  # 9
                working_set.overflow.clear()
                state.mark_saved()

    def start_checkpoint(self) -> None:
        """In the background. All that the state has changed can be derived again."""
        self._is_past_spooling = False
        self._background = asyncio.create_task(self._checkpoint_in_background())

    async def _checkpoint_in_background(self) -> None:
        overflow, state = self.working_set.overflow, self.state
        with contextlib.closing(Spool(overflow.folder)) as spool:
            async with self._checkpointing() as size:
                async with self.state_lock:
                    frozen = state.progress(checkpoint=True)
                    changes = state.series.freeze(overflow.freeze())
                    self._policy.note_freeze()
                records = deltas.encoded(changes, self._replica.store.get, frozen.checkpoints)
                while piece := list(islice(records, _PIECE)):
                    spool.write(piece)
                    await asyncio.sleep(0)
                async with self.state_lock:
                    self._is_past_spooling = self.is_writing = True
                    state.saved = state.saved.with_checkpoint_of(frozen)
                    outbox, progress = self._take(checkpoint=False)
                with self._policy.writing(size):
                    await self._commit(spool, outbox, progress)
                self.is_writing = False
                await self._replica.catch_up()  # 9
                overflow.drop_layers()
                state.series.thaw(saved=True)

    async def _end_background(self) -> None:
        """Until its transaction has begun, it is quicker to leave its series to the next."""
        if self.is_checkpointing and self._background:
            if self._is_past_spooling:
                await self._background
            else:
                await self.aclose()
                self.state.series.thaw(saved=False)
            self._background = None

    @contextlib.asynccontextmanager
    async def _checkpointing(self) -> AsyncIterator[int]:
        """Gives the size of the series that have changed, as they are held."""
        large = self.working_set.unsaved_bytes >= LARGE_BYTES
        async with self._memory.large_turn(self._pulse) if large else contextlib.nullcontext():
            with self._policy.checkpointing(size := self.working_set.unsaved_bytes):
                yield size

    def _take(self, checkpoint: bool) -> tuple[output.Outbox, Progress]:
        """The state goes on as if they were committed, since it is dropped if they are not."""
        outbox, self.state.saved = self.state.take_output(), self.state.progress(checkpoint)
        return outbox, self.state.saved

    async def _commit(
        self, records: Entries | None, outbox: output.Outbox, progress: Progress
    ) -> None:
        transactions = self._transactions
        await transactions.begin()  # 4
        if records is not None:
            await transactions.write_state(records)  # 5
        await transactions.write_output(outbox.messages)  # 6
        await transactions.write_state([(PROGRESS_KEY, pack(progress))])  # 7
        if transactions.lowest_offset < self._replica.offset:
            raise self._replica.rebuild("the changelog has been recreated")
        if self._owns_group_offset:
            note = f"{_note(progress.topic_id)}{progress.emitted}"
            group, offset = self._watch.kafka.group, max(progress.applied, self._shown)
            await transactions.write_group_offset(group, self._tp, offset, note)
        await transactions.commit()  # 8
        self.committed_at = time.monotonic()
        self._count(outbox)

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
        await self.checkpoint()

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


def _held_bytes(outbox: output.Outbox) -> int:
    """The memory that a commit takes for it, until the commit ends."""
    return sum(2 * output.size(each) + _MESSAGE_BYTES for each in outbox.messages)


def _note(topic_id: str) -> str:
    """Followed by `emitted`, this is the metadata of the group's offset."""
    return f"cpmstream topic_id={topic_id} emitted="
