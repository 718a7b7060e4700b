"""The task that stands by for another worker's partition.

Every standby copies the changelog. A hot one also does ahead of time what a new owner would do:
from each checkpoint anew, it applies the input whose output the owner has published. So it needs
to know nothing of what the wall clock, an action or a reset did, since a checkpoint holds those.

When the owner falls silent, it goes on past that point and keeps the output. The next owner's
`Progress`, read after the fence, says whether that output is still wholly unpublished.
"""

import asyncio
import logging
import time

from aiokafka import TopicPartition
from aiokafka.errors import CorruptRecordException

from cpmstream.formats.codecs.schema_registry import SchemasNeeded
from cpmstream.kafka.batches import NO_STOP
from cpmstream.kafka.connection import dismiss
from cpmstream.kafka.reader import Unavailable, label
from cpmstream.streaming.health.watchdog import Pulse
from cpmstream.streaming.partition.action_handler import new_actions, restore_in_force
from cpmstream.streaming.partition.host import Host, until_next_poll
from cpmstream.streaming.partition.live_state import PartitionState
from cpmstream.streaming.partition.output import OUTBOX_BYTES
from cpmstream.streaming.partition.storage.changelog import RESET_PREFIX, Progress
from cpmstream.streaming.partition.storage.database import DamagedStore
from cpmstream.streaming.partition.storage.replica import Rebuilding, Replica
from cpmstream.streaming.partition.working_set import WorkingSet
from cpmstream.streaming.watched_topic import Totals, WatchedTopic

logger = logging.getLogger(__name__)

REPORT_SECONDS = 1.0
"""How often an owner says how far it has got, and a standby looks."""
_SILENT_SECONDS = 3.0
"""An owner that leaves input waiting for so long may be dead."""
_WARM_UP_SECONDS = 600.0
"""One that is not hot by then never will be, and may be given its partition as it is."""


class _CannotKeepUp(Exception):
    pass


class Standby:
    def __init__(self, worker: Host, watch: WatchedTopic, tp: TopicPartition) -> None:
        self.tp, self.promoted = tp, False
        self.is_wanted_hot = watch.kafka.hot_standbys and not watch.input.findings
        self.is_hot = False
        """Whether it has caught up with the owner, and has not fallen back since."""
        self._worker, self._watch = worker, watch
        self._working_set: WorkingSet | None = None
        self._origin: tuple[object, ...] = ()
        """Tells the checkpoint from which it last began."""
        self._progress: Progress | None = None
        self._goal: tuple[int, float] | None = None
        """An offset that the owner has reached and it has not, and since when."""
        self._waiting_since: float | None = None
        self._schemas: asyncio.Task[None] | None = None
        self._has_fallen_back = self._has_copied = False
        self._started = time.monotonic()

    @property
    def is_ready(self) -> bool:
        """Whether the partition may move here from a live owner."""
        waits = self.is_wanted_hot and time.monotonic() - self._started < _WARM_UP_SECONDS
        return self.is_hot or (self._has_copied and not waits)

    async def run(self, replica: Replica, pulse: Pulse) -> None:
        """Until it is `promoted`."""
        follow_at = 0.0
        while not self.promoted:
            busy = False
            try:
                if (now := time.monotonic()) >= follow_at:
                    follow_at = now + REPORT_SECONDS - now % REPORT_SECONDS
                    self._progress, before = None, self._progress
                    await replica.follow()
                    self._has_copied = True
                    if self.is_wanted_hot:
                        self._progress = replica.progress()
                        if self._progress != before:
                            self._waiting_since = None
                busy = await self._keep_up(replica, pulse)
            except DamagedStore as error:
                replica.rebuild(error)
            except (Unavailable, Rebuilding, CorruptRecordException):
                self._goal = None  # the partition's owner reports these
            pulse.beat()
            if not busy:
                await until_next_poll()

    def hand_over(self, replica: Replica, progress: Progress | None) -> WorkingSet | None:
        """Call after fencing and recovery. None if the owner must start from the checkpoint."""
        working_set, state = self._working_set, self._state
        if (
            state
            and progress
            and self._origin == _origin(replica, progress)
            and state.follow_owner(progress)
        ):
            state.take_over()
            self._working_set = None
            return working_set
        self.close()
        return None

    def close(self) -> None:
        if self._schemas:
            self._schemas.cancel()
        if self._working_set:
            self._working_set.close()
        self._working_set = self._schemas = None

    @property
    def _state(self) -> PartitionState | None:
        state = self._working_set and self._working_set.state
        return state if isinstance(state, PartitionState) else None

    async def _keep_up(self, replica: Replica, pulse: Pulse) -> bool:
        """Say whether there is more to do at once."""
        # An earlier release does not number its checkpoints.
        if not (progress := self._progress) or not progress.checkpoints:
            return False
        try:
            if self._origin != _origin(replica, progress):
                await self._begin(replica, progress)
            if not (state := self._state) or not state.follow_owner(progress):
                return False
            self._check_pace(state, progress)
            return await self._advance(state, replica, pulse)
        except (DamagedStore, Unavailable):
            raise
        except Exception as error:  # what is wrong with the input is for the owner to report
            self.close()
            if not self._has_fallen_back:
                logger.warning(
                    "The hot standby of %s cannot keep up: %s. It falls back to the changelog, "
                    "and tries again after each checkpoint",
                    *(label(self.tp), error if isinstance(error, _CannotKeepUp) else repr(error)),
                )
            self.is_hot, self._has_fallen_back, self._goal = False, True, None
            return False

    async def _begin(self, replica: Replica, progress: Progress) -> None:
        self.close()
        worker, count = self._worker, len((await self._worker.reader.describe(self.tp)).leaders)
        await worker.feed.poll()
        self._origin = _origin(replica, progress)
        self._working_set = WorkingSet(
            self._watch, self.tp, replica.store, progress, worker.memory, count
        )
        state = self._working_set.state
        state.totals = Totals()
        restore_in_force(state, worker.feed, worker.mutes)
        state.series.enroll()

    def _check_pace(self, state: PartitionState, progress: Progress) -> None:
        now, limit = time.monotonic(), self._watch.session_seconds
        if self._worker.memory.is_short:
            raise _CannotKeepUp("its series do not fit in memory beside this worker's own")
        if self._goal and state.position < self._goal[0]:
            if now - self._goal[1] > limit:
                raise _CannotKeepUp(f"it is more than {limit:.0f} s behind the owner")
            return
        if not self.is_hot and (self._goal or state.position >= progress.emitted):
            logger.info("The hot standby of %s has caught up", label(self.tp))
            self.is_hot, self._has_fallen_back = True, False
        self._goal = (progress.emitted, now) if state.position < progress.emitted else None

    async def _advance(self, state: PartitionState, replica: Replica, pulse: Pulse) -> bool:
        if self._worker.is_behind or (self._schemas and not self._schemas.done()):
            return False
        start, stop = state.wanted, state.position
        if state.position >= state.saved.emitted:
            if not await self._may_run_ahead(state, replica):
                return False
            start, stop = state.position, NO_STOP
        elif start is None:
            start, stop = state.position, state.saved.emitted
        fetched = await self._worker.reader.fetch(self.tp, start, stop)
        if fetched.topic_id != state.saved.topic_id:
            raise _CannotKeepUp("the topic has been recreated")
        if start >= fetched.end:
            return False
        async with self._worker.memory.turn(pulse):
            if fetched.batch.next_offset <= start:
                return False
            try:
                state.apply(fetched.batch)
            except SchemasNeeded as needed:
                self._schemas = asyncio.create_task(self._watch.decoder.fetch_schemas(needed.ids))
                dismiss(self._schemas)
                return False
        return stop != NO_STOP or state.position < fetched.end

    async def _may_run_ahead(self, state: PartitionState, replica: Replica) -> bool:
        """Not where observations are repartitioned, since their merges wait for every owner."""
        if self._watch.input.internal or self._watch.input.forwarded:
            return False
        reader, feed = self._worker.reader, self._worker.feed
        if self._waiting_since is None:
            if state.position < (await reader.fetch(self.tp, state.position)).end:
                self._waiting_since = time.monotonic()
            return False
        silent = time.monotonic() - self._waiting_since - _SILENT_SECONDS
        if not 0 <= silent <= self._watch.stall_seconds or state.outbox.size > OUTBOX_BYTES:
            return False
        await feed.keep_up()
        # Only an owner carries these out, and the input that follows them must wait for it.
        return not new_actions(state, feed) and not any(replica.store.items(RESET_PREFIX))


def _origin(replica: Replica, progress: Progress) -> tuple[object, ...]:
    return replica.revision, progress.checkpoints, progress.applied
