"""The task that consumes one assigned partition, and decides when to commit."""

import asyncio
import contextlib
import logging
import time
from functools import partial

from aiokafka import TopicPartition
from aiokafka.errors import CorruptRecordException

from cpmstream.formats.codecs.schema_registry import SchemasNeeded
from cpmstream.kafka.reader import BROKERS, Fetched, OutOfRange, Unavailable, label
from cpmstream.kafka.transactions import TransactionFailed
from cpmstream.streaming.health.watchdog import Pulse
from cpmstream.streaming.partition.checkpoint_policy import LARGE_BYTES, CheckpointPolicy
from cpmstream.streaming.partition.committer import Committer
from cpmstream.streaming.partition.held_series import UnreadableSeries
from cpmstream.streaming.partition.host import POLL_SECONDS, Host, until_next_poll
from cpmstream.streaming.partition.output import OUTBOX_BYTES
from cpmstream.streaming.partition.repartition import lookahead
from cpmstream.streaming.partition.reset_handler import ResetHandler
from cpmstream.streaming.partition.stalls import Failures, OpenTransactionTimer
from cpmstream.streaming.partition.standby import REPORT_SECONDS, Standby
from cpmstream.streaming.partition.state import State
from cpmstream.streaming.partition.storage.database import DamagedStore
from cpmstream.streaming.partition.storage.replica import Rebuilding, Replica
from cpmstream.streaming.watched_topic import WatchedTopic

logger = logging.getLogger(__name__)

PUBLISH_SECONDS = 0.2
"""The least time between transactions. One straight after another takes four times as long."""
_UNPUBLISHED_BYTES = 32 * 2**20
"""The most input that is read while a checkpoint's transaction keeps its output waiting."""
_RETRY_SECONDS = 0.5


class Owner:
    def __init__(self, worker: Host, watch: WatchedTopic, tp: TopicPartition) -> None:
        self.watch, self.tp = watch, tp
        self.state: State | None = None
        self.end: int | None = None
        self.waiting_for: str | None = "recovery"
        self.is_behind = False
        self.policy = CheckpointPolicy(watch.kafka, watch.topics[tp.topic])
        self._worker = worker
        self._held = self._in_a_hurry = self._inherited = False
        self._unreadable: UnreadableSeries | None = None
        self._schemas: asyncio.Task[None] | None = None
        self._failures = Failures(label(tp), watch.kafka.duration("stuck_after"))
        self._open_transaction = OpenTransactionTimer()
        self._unpublished_bytes = 0

    @property
    def unsaved_since(self) -> float | None:
        return self.policy.unsaved_since

    async def hold(self, in_a_hurry: bool) -> None:
        """Stop consuming, and return once all that was consumed is in a checkpoint."""
        self._held, self._in_a_hurry = True, in_a_hurry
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

    async def run(self, replica: Replica, pulse: Pulse, standby: Standby) -> None:
        """Until it is cancelled. Raises only what a fresh start would not mend."""
        while True:
            try:
                await self._run_epoch(replica, pulse, standby)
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

    async def _run_epoch(self, replica: Replica, pulse: Pulse, standby: Standby) -> None:
        worker = self._worker
        for tp in (self.tp, replica.tp):
            await worker.reader.describe(tp)
        # A worker that has lost the partition and not yet heard so must not fence its successor.
        while self._held or not await worker.membership.confirm():
            pulse.beat()
            await asyncio.sleep(POLL_SECONDS)
        self.wait_for("recovery")
        async with contextlib.AsyncExitStack() as closing:
            closing.callback(self._end_epoch)
            transactions = worker.transactions(self.tp, replica.tp, pulse)
            owns_offset = not worker.membership.is_shared(self.tp.topic)
            committer = Committer(
                *(self.watch, self.tp, worker.reader, replica),
                await closing.enter_async_context(transactions),
                *(owns_offset, worker.memory, self.policy, pulse),
            )
            stored = await committer.recover()
            if hot := standby.hand_over(replica, stored):
                committer.working_set = hot
            else:
                await committer.start_from(stored)
            closing.callback(committer.working_set.close)
            closing.push_async_callback(committer.aclose)
            if stored is None:  # or the next owner would start from a later "latest"
                await committer.checkpoint()
            self.state = committer.state
            await self._consume(committer, ResetHandler(committer, replica), pulse, bool(hot))

    def _end_epoch(self) -> None:
        if self._schemas:
            self._schemas.cancel()
        self.policy.forget()
        self.state = self._schemas = None
        self.waiting_for, self.is_behind = self.waiting_for or "recovery", False

    async def _consume(
        self, committer: Committer, resets: ResetHandler, pulse: Pulse, is_hot: bool
    ) -> None:
        if self._unreadable:
            while not await resets.apply_to(self._unreadable):
                self.waiting_for = f"a reset or an upgrade: {self._unreadable}"
                pulse.beat()
                await asyncio.sleep(_RETRY_SECONDS)
            self._unreadable = None
            return
        state, actions = committer.state, self._worker.actions(self.tp, committer)
        await actions.restore()
        if not is_hot:
            state.series.enroll()
        began = time.monotonic()
        self._inherited = state.saved.applied < state.saved.emitted
        if state.position > state.saved.applied:
            self.policy.note(time.monotonic())
        how = ", which its hot standby had reached" if is_hot else ""
        logger.info("Consuming %s from offset %d%s", label(self.tp), state.position, how)
        while True:
            if not committer.is_writing:  # or a transaction that is stuck would pass unseen
                pulse.beat()
            async with committer.state_lock:
                busy = False
                if not self._held and not self._awaits_schemas():
                    if state.wanted is None:
                        await actions.apply_new()
                    busy = await self._advance(committer, resets, pulse)
                self.is_behind = busy
                await self._commit_if_due(committer)
            if committer.committed_at > began:
                self._failures.clear()
            if not busy:
                await until_next_poll()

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
            self.policy.note(time.monotonic())
        return moved and behind

    async def _apply(self, state: State, fetched: Fetched, start: int) -> bool:
        batch, places, place = fetched.batch, None, state.place
        if batch.next_offset <= start:
            return True
        if self.watch.input.forwarded and start >= state.saved.emitted:
            places, place = await lookahead.places(self._worker.reader, self.tp, fetched, place)
            if self._held:
                return False
        self.policy.note(time.monotonic(), batch.size)
        self._unpublished_bytes += batch.size
        try:
            await self.watch.channel.submit(batch, partial(state.apply, places=places))
        except SchemasNeeded as needed:
            self._schemas = asyncio.create_task(self.watch.decoder.fetch_schemas(needed.ids))
            return False
        state.place = place
        return True

    async def _commit_if_due(self, committer: Committer) -> None:
        state, now, policy = committer.state, time.monotonic(), self.policy
        is_free, policy.size = not committer.is_checkpointing, committer.working_set.unsaved_bytes
        tick = is_free and policy.tick(now)
        pressing = self._held or state.needs_checkpoint or committer.working_set.overflowing
        if policy.unsaved_since is None:
            pressing = due = False
        else:
            due = not pressing and is_free and self._checkpoint_is_due(committer, now, tick)
        if pressing or (due and not state.is_derivable):
            in_a_hurry = self._in_a_hurry if self._held else state.needs_checkpoint
            await committer.checkpoint(in_a_hurry=in_a_hurry)
            self._inherited = False
        elif due:
            committer.start_checkpoint()
            self._inherited = False
        elif not self._held and self._publishing_is_due(committer, now, tick):
            await committer.publish(show=tick)

    def _checkpoint_is_due(self, committer: Committer, now: float, tick: bool) -> bool:
        policy = self.policy
        if policy.cannot_wait or policy.is_overdue(now, tick, self._worker.policies()):
            return True
        if tick and self._inherited and not self.is_behind:  # its age is not known
            return True
        # What costs nothing is never put off, and the incident stage relies on that.
        busy = policy.size >= LARGE_BYTES and self._worker.memory.has_large_turn
        return tick and not busy and policy.is_worth(now, committer.working_set.packed_bytes())

    def _publishing_is_due(self, committer: Committer, now: float, tick: bool) -> bool:
        state, waited = committer.state, now - committer.committed_at
        if state.outbox.size > OUTBOX_BYTES:
            return True
        if committer.is_writing:
            return self._unpublished_bytes > _UNPUBLISHED_BYTES
        self._unpublished_bytes = 0
        is_followed = self.watch.kafka.hot_standbys and state.is_derivable
        if is_followed and state.position > state.saved.emitted and waited >= REPORT_SECONDS:
            return True
        return tick or (state.has_output and waited >= PUBLISH_SECONDS)

    def _awaits_schemas(self) -> bool:
        if self._schemas and self._schemas.done():
            self._schemas.result()
            self._schemas = None
        elif self._schemas:
            self.wait_for("the schema registry")
        return self._schemas is not None
