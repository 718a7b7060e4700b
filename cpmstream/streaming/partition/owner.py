"""The task that consumes one assigned partition, and decides when to commit."""

import asyncio
import contextlib
import logging
import time
from functools import partial
from typing import Protocol

from aiokafka import TopicPartition
from aiokafka.errors import CorruptRecordException

from cpmstream.formats.codecs.schema_registry import SchemasNeeded
from cpmstream.kafka.reader import BROKERS, Fetched, OutOfRange, Reader, Unavailable, label
from cpmstream.kafka.transactions import TransactionFailed, Transactions
from cpmstream.streaming.health.watchdog import Pulse
from cpmstream.streaming.internals import Membership
from cpmstream.streaming.partition.action_handler import ActionHandler
from cpmstream.streaming.partition.checkpoint_policy import LARGE_BYTES, CheckpointPolicy
from cpmstream.streaming.partition.committer import Committer
from cpmstream.streaming.partition.held_series import UnreadableSeries
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.repartition import lookahead
from cpmstream.streaming.partition.reset_handler import ResetHandler
from cpmstream.streaming.partition.stalls import Failures, OpenTransactionTimer
from cpmstream.streaming.partition.state import State
from cpmstream.streaming.partition.storage.database import DamagedStore
from cpmstream.streaming.partition.storage.replica import Rebuilding, Replica
from cpmstream.streaming.watched_topic import WatchedTopic

logger = logging.getLogger(__name__)

POLL_SECONDS = 0.1
"""At its end, a partition is fetched this often."""
PUBLISH_SECONDS = 0.2
"""The least time between transactions. One straight after another takes four times as long."""
_OUTBOX_BYTES = 8 * 2**20
_RETRY_SECONDS = 0.5


class Host(Protocol):
    """What the partitions of one worker share."""

    reader: Reader
    membership: Membership
    memory: Memory

    def actions(self, tp: TopicPartition, committer: Committer) -> ActionHandler: ...

    def transactions(
        self, tp: TopicPartition, changelog: TopicPartition, pulse: Pulse
    ) -> Transactions: ...


class Owner:
    def __init__(self, worker: Host, watch: WatchedTopic, tp: TopicPartition) -> None:
        self.watch, self.tp = watch, tp
        self.state: State | None = None
        self.end: int | None = None
        self.waiting_for: str | None = "recovery"
        self._worker = worker
        self._held = False
        self._unreadable: UnreadableSeries | None = None
        self._schemas: asyncio.Task[None] | None = None
        self._failures = Failures(label(tp), watch.kafka.duration("stuck_after"))
        self._open_transaction = OpenTransactionTimer()
        self._policy = CheckpointPolicy(watch.kafka, watch.topics[tp.topic])
        self._unsaved_bytes = 0

    @property
    def unsaved_since(self) -> float | None:
        return self._policy.unsaved_since

    @property
    def checkpoint_seconds(self) -> float:
        """About how long one would take now."""
        return self._policy.seconds_for(self._unsaved_bytes) if self.unsaved_since else 0.0

    async def hold(self) -> None:
        """Stop consuming, and return once all that was consumed is in a checkpoint."""
        self._held = True
        while self.unsaved_since is not None:
            await asyncio.sleep(0.02)

    def release(self) -> None:
        self._held = False

    def wait_for(self, what: str | None) -> None:
        """Note what holds the partition up, or with None that nothing does."""
        if what and what not in (self.waiting_for, "recovery", BROKERS):
            logger.warning("%s is waiting for %s", label(self.tp), what)
        if what and self.state:
            self.state.forget_quiet()
        self.waiting_for = what

    async def run(self, replica: Replica, pulse: Pulse) -> None:
        """Until it is cancelled. Raises only what a fresh start would not mend."""
        while True:
            try:
                await self._run_epoch(replica, pulse)
            except Unavailable as what:
                self.wait_for(str(what))
            except UnreadableSeries as error:
                self._unreadable = error
                logger.error(
                    "%s is halted, and its state is left as it is: %s. Upgrade cpmstream, or "
                    "give that series up with `cpmstream reset`",
                    *(label(self.tp), error),
                )
            except DamagedStore as error:
                self._failures.count(replica.rebuild(error))
            except (TransactionFailed, CorruptRecordException, Rebuilding) as error:
                logger.warning("Starting %s again from its changelog: %r", label(self.tp), error)
                self._failures.count(error)
            pulse.beat()
            await asyncio.sleep(_RETRY_SECONDS)

    async def _run_epoch(self, replica: Replica, pulse: Pulse) -> None:
        worker = self._worker
        for tp in (self.tp, replica.tp):
            await worker.reader.describe(tp)
        # A worker that has lost the partition and not yet heard so must not fence its successor.
        while self._held or not await worker.membership.confirm():
            pulse.beat()
            await asyncio.sleep(POLL_SECONDS)
        self.wait_for("recovery")
        try:
            async with worker.transactions(self.tp, replica.tp, pulse) as transactions:
                owns_offset = not worker.membership.is_shared(self.tp.topic)
                committer = Committer(
                    *(self.watch, self.tp, worker.reader, replica),
                    *(transactions, owns_offset, worker.memory),
                )
                with contextlib.closing(committer):
                    await committer.take_over()
                    self.state = committer.state
                    await self._consume(committer, ResetHandler(committer, replica), pulse)
        finally:
            if self.state:
                self.state.series.close()
            if self._schemas:
                self._schemas.cancel()
            self.state = self._policy.unsaved_since = self._schemas = None
            self.waiting_for = self.waiting_for or "recovery"

    async def _consume(self, committer: Committer, resets: ResetHandler, pulse: Pulse) -> None:
        if self._unreadable:
            while not await resets.apply_to(self._unreadable):
                self.waiting_for = f"a reset or an upgrade: {self._unreadable}"
                pulse.beat()
                await asyncio.sleep(_RETRY_SECONDS)
            self._unreadable = None
            return
        actions = self._worker.actions(self.tp, committer)
        await actions.restore()
        committer.state.series.enroll()
        logger.info("Consuming %s from offset %d", label(self.tp), committer.state.position)
        while True:
            pulse.beat()
            busy = False
            if not self._held and not self._awaits_schemas():
                if committer.state.wanted is None:
                    await actions.apply_new()
                busy = await self._advance(committer, resets, pulse)
            await self._commit_if_due(committer, pulse)
            if not busy:  # all partitions wake together, so that they share one request
                await asyncio.sleep(POLL_SECONDS - time.monotonic() % POLL_SECONDS)

    async def _advance(self, committer: Committer, resets: ResetHandler, pulse: Pulse) -> bool:
        """Apply the next batch, and say whether there is more to fetch at once."""
        state = committer.state
        # A merge that has let a block go must have it back before anything else happens.
        start, stop = state.wanted, state.position
        if start is None:
            stop, start = await resets.apply_due(), state.position
            if start < state.saved.emitted:
                stop = min(stop, state.saved.emitted)
        try:
            fetched = await self._worker.reader.fetch(self.tp, start, stop)
        except Unavailable as what:
            self.wait_for(str(what))
            return False
        except OutOfRange:
            fetched = None
        if self._held:
            return False
        if fetched is None or fetched.topic_id != state.saved.topic_id:
            await committer.find_place(start)
            return False
        self.end, moved = fetched.high_watermark, False
        if start < fetched.end:
            async with self._worker.memory.turn(pulse):
                if self._held or not await self._apply(state, fetched, start):
                    return False
                moved = fetched.batch.next_offset > start
        behind = state.wanted is not None or state.position < fetched.end
        at_end = not behind and state.position >= fetched.high_watermark
        self.wait_for(self._open_transaction.poll(state.position, fetched))
        if not self._held and state.punctuate(self._worker.reader, behind, at_end):
            self._policy.note(time.monotonic())
        return moved and behind

    async def _apply(self, state: State, fetched: Fetched, start: int) -> bool:
        batch, places, place = fetched.batch, None, state.place
        if batch.next_offset <= start:
            return True
        if self.watch.input.forwarded and start >= state.saved.emitted:
            places, place = await lookahead.places(self._worker.reader, self.tp, fetched, place)
            if self._held:
                return False
        self._policy.note(time.monotonic(), batch.size)
        try:
            await self.watch.channel.submit(batch, partial(state.apply, places=places))
        except SchemasNeeded as needed:
            self._schemas = asyncio.create_task(self.watch.decoder.fetch_schemas(needed.ids))
            return False
        state.place = place
        return True

    async def _commit_if_due(self, committer: Committer, pulse: Pulse) -> None:
        state, now = committer.state, time.monotonic()
        tick = self._policy.tick(now)
        if self.unsaved_since is not None and self._checkpoint_is_due(committer, now, tick):
            large = self._unsaved_bytes >= LARGE_BYTES
            async with self._worker.memory.large_turn(pulse) if large else contextlib.nullcontext():
                with self._policy.checkpointing(self._unsaved_bytes):
                    await committer.commit(checkpoint=True)
            self._failures.clear()
        elif not self._held and (
            tick
            or (state.has_output and now - committer.committed_at >= PUBLISH_SECONDS)
            or state.outbox.size > _OUTBOX_BYTES
        ):
            await committer.commit(checkpoint=False, show=tick)
            self._failures.clear()

    def _checkpoint_is_due(self, committer: Committer, now: float, tick: bool) -> bool:
        policy, self._unsaved_bytes = self._policy, committer.unsaved_bytes
        if self._held or committer.state.needs_checkpoint or committer.overflowing:
            return True
        if policy.cannot_wait(self._unsaved_bytes) or (tick and policy.is_overdue):
            return True
        # What costs nothing is never put off, and the incident stage relies on that.
        busy = self._unsaved_bytes >= LARGE_BYTES and self._worker.memory.has_large_turn
        return tick and not busy and policy.is_worth(now, committer.checkpoint_bytes())

    def _awaits_schemas(self) -> bool:
        if self._schemas and self._schemas.done():
            self._schemas.result()
            self._schemas = None
        elif self._schemas:
            self.wait_for("the schema registry")
        return self._schemas is not None
