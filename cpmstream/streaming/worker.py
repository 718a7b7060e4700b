"""Keeps a task for each partition that the group gives this process, as owner or as standby."""

import asyncio
import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from cpmstream.config.kafka import AUTO, KafkaConfig
from cpmstream.errors import UserError
from cpmstream.kafka.actions import ActionFeed, create_topic
from cpmstream.kafka.internals import Connections
from cpmstream.kafka.reader import BROKERS, Reader, Unavailable, label
from cpmstream.kafka.transactions import BATCH_BYTES, Transactions
from cpmstream.oncall.mutes import NO_MUTES, Mutes
from cpmstream.streaming.descriptors import Descriptors
from cpmstream.streaming.health.snapshot import IncidentStatus
from cpmstream.streaming.health.watchdog import Pulse, Watchdog
from cpmstream.streaming.inputs import transactional_id
from cpmstream.streaming.internals import Membership
from cpmstream.streaming.partition.action_handler import ActionHandler
from cpmstream.streaming.partition.checkpoint_policy import CheckpointPolicy
from cpmstream.streaming.partition.committer import Committer
from cpmstream.streaming.partition.findings.incident_state import IncidentState
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.owner import Owner
from cpmstream.streaming.partition.standby import Standby
from cpmstream.streaming.partition.storage.database import PartitionStore
from cpmstream.streaming.partition.storage.replica import Replica
from cpmstream.streaming.topics.deletions import Deletions
from cpmstream.streaming.watched_topic import WatchedTopic

logger = logging.getLogger(__name__)

HAND_OVER_SECONDS = 20.0
"""The longest wait for checkpoints before partitions are given up. Nothing is lost without."""
_CONNECTION_POOLS = 16
"""Sets of connections that the partitions' producers share. A set serves one request at a time."""
_GROUP = "the group to assign partitions"


class Worker:
    def __init__(
        self,
        kafka: KafkaConfig,
        arguments: dict[str, Any],
        watches: list[WatchedTopic],
        membership: Membership,
        mutes: Mutes = NO_MUTES,
    ) -> None:
        self.watches = {watch.input.topic: watch for watch in watches}
        self.membership = membership
        self.owners: dict[TopicPartition, Owner] = {}
        self.standbys: dict[TopicPartition, Standby] = {}
        self.memory = Memory(None if kafka.memory_limit == AUTO else kafka.memory_bytes)
        self.watchdog = Watchdog(kafka.duration("stuck_after"))
        self._deletions = Deletions(kafka, [watch.input for watch in watches])
        followed = {*self.watches, *self._deletions.topics, kafka.actions_name}
        self.reader = Reader(arguments, sorted(followed))
        self.feed, self.mutes = ActionFeed(self.reader, kafka, self.watches), mutes
        self._descriptors = Descriptors(sum(w.topics[w.input.topic].partitions for w in watches))
        self._connections = [Connections() for _ in range(_CONNECTION_POOLS)]
        self._next_connections = cycle(self._connections)
        self._kafka, self._arguments = kafka, arguments
        self._tasks: dict[TopicPartition, asyncio.Task[None]] = {}
        self._ending: set[asyncio.Task[None]] = set()
        self._turns: dict[TopicPartition, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._assigned = self._stopping = self._outage = self._cannot_commit = False

    async def run(self) -> None:
        """Until it is cancelled, or with the first error that a task cannot get over."""
        grace = self.membership.rebalance_seconds
        try:
            await create_topic(self._kafka, self._arguments)
        except (UserError, KafkaError) as error:  # a group can do without it
            logger.warning("%s", error)
        async with self.reader, contextlib.AsyncExitStack() as closing:
            for connections in self._connections:
                closing.push_async_callback(connections.close)
            with self.watchdog, self.watchdog.watching("Joining the group", grace) as pulse:
                self.membership.may_join.set()
                try:
                    await asyncio.gather(self._failure, self._supervise(pulse))
                except Exception:
                    await self.stop()  # the other partitions can still checkpoint
                    raise

    async def hand_over(self, seconds: float = HAND_OVER_SECONDS) -> None:
        """Before a rebalance: checkpoint, so that whoever comes next starts at a clean boundary."""
        self._assigned = False
        if self.membership.has_hot_standbys and not self._stopping:
            return  # what moves goes to a standby that is ready, and no page should wait for this
        holds = asyncio.gather(*(owner.hold(not self._stopping) for owner in self.owners.values()))
        hopeless = self._outage or self._cannot_commit
        try:
            await asyncio.wait_for(holds, 0.1 if hopeless else seconds)
        except TimeoutError:
            logger.warning("Giving up partitions without a checkpoint. Their input is read again")

    def assign(self, actives: set[TopicPartition], standbys: set[TopicPartition]) -> None:
        """A partition that stays keeps its series. If it was away meanwhile, it is now fenced."""
        if self._stopping:
            return
        try:
            self._descriptors.check(len(actives | standbys))
        except UserError as error:
            self._fail(error)
            return
        self._assigned = True
        for tp in list(self._tasks):
            if tp not in (actives if tp in self.owners else actives | standbys):
                self._end(tp)
        for tp in sorted((actives | standbys) - self._tasks.keys()):
            self.standbys[tp] = Standby(self, self.watches[tp.topic], tp)
            self._tasks[tp] = asyncio.create_task(self._serve(self.standbys[tp]))
        for tp in sorted(actives - self.owners.keys()):
            self.owners[tp] = Owner(self, self.watches[tp.topic], tp)
            self.standbys.pop(tp).promoted = True
        for owner in self.owners.values():
            owner.release()
        logger.info("Assigned %s", ", ".join(map(label, sorted(actives))) or "no partition")

    async def stop(self) -> None:
        self._stopping = True
        # A large checkpoint takes less time than the next owner would need without it.
        expected = sum(policy.seconds for policy in self.policies())
        await self.hand_over(max(HAND_OVER_SECONDS, 3 * expected))
        for tp in list(self._tasks):
            self._end(tp)
        await asyncio.gather(*self._ending, return_exceptions=True)

    @property
    def waiting_for(self) -> str | None:
        if self._outage or not self._assigned:
            return BROKERS if self._outage else _GROUP
        return next(filter(None, (owner.waiting_for for owner in self.owners.values())), None)

    @property
    def is_behind(self) -> bool:
        return any(owner.is_behind for owner in self.owners.values())

    def policies(self) -> Iterator[CheckpointPolicy]:
        return (owner.policy for owner in self.owners.values())

    @property
    def incident_status(self) -> IncidentStatus | None:
        for topic, watch in self.watches.items():
            if watch.input.findings:
                budget, counts = watch.input.findings.config.pages_per_day, watch.totals.incidents
                owner = self.owners.get(TopicPartition(topic, 0))
                if owner is None or not isinstance(owner.state, IncidentState):
                    return IncidentStatus(budget, dict(counts))
                stage = owner.state.processor.stage
                return IncidentStatus(budget, dict(counts), stage.open_incidents, stage.pages_left)
        return None

    def actions(self, tp: TopicPartition, committer: Committer) -> ActionHandler:
        first = min(self.watches, key=lambda topic: (not self.watches[topic].input.findings, topic))
        return ActionHandler(committer, self.feed, self.mutes, tp == TopicPartition(first, 0))

    def transactions(
        self, tp: TopicPartition, changelog: TopicPartition, pulse: Pulse
    ) -> Transactions:
        limits = [facts.message_bytes for facts in self.watches[tp.topic].topics.values()]
        arguments = self._arguments | {
            "max_batch_size": min(BATCH_BYTES, *limits),
            "max_request_size": max(limits),
        }
        name = transactional_id(self._kafka, tp)
        return Transactions(arguments, name, changelog, pulse, next(self._next_connections))

    def _end(self, tp: TopicPartition) -> None:
        self.owners.pop(tp, None)
        self.standbys.pop(tp, None)
        task = self._tasks.pop(tp)
        task.cancel()
        self._ending.add(task)
        task.add_done_callback(self._ending.discard)

    async def _serve(self, standby: Standby) -> None:
        """Every partition begins as a standby, if only for a moment."""
        tp = standby.tp
        watch = self.watches[tp.topic]
        changelog = TopicPartition(watch.input.changelog, tp.partition)
        tombstone_seconds = watch.topics[changelog.topic].tombstone_seconds
        data_files = self._descriptors.data_files
        try:
            async with self._turns[tp]:  # the task before may still have the database open
                with (
                    contextlib.closing(
                        PartitionStore(watch.table, tp.partition, data_files)
                    ) as store,
                    contextlib.closing(standby),
                    self.watchdog.watching(f"Partition {label(tp)}") as pulse,
                ):
                    replica = Replica(self.reader, changelog, store, tombstone_seconds, pulse)
                    await standby.run(replica, pulse)
                    await self.owners[tp].run(replica, pulse, standby)
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if not self._failure.done():
            self._failure.set_exception(error)

    async def _supervise(self, pulse: Pulse) -> None:
        """Tell an outage from being stuck, and bring out the errors of the group's consumer."""
        while not self._failure.done():
            started = time.monotonic()
            try:
                self._deletions.check(await asyncio.wait_for(self.reader.refresh(), 5))
                outage = False
            except UserError:
                self._cannot_commit = True
                raise
            except (Unavailable, TimeoutError):
                outage = True
                self.watchdog.excuse_all()
                for owner in self.owners.values():
                    owner.wait_for(BROKERS)
            if outage != self._outage:
                logger.warning("Waiting for the brokers" if outage else "The brokers are back")
            self._outage = outage
            await self.membership.check()
            if self._assigned:
                pulse.beat()
            self.membership.ready = {tp for tp, each in self.standbys.items() if each.is_ready}
            await asyncio.sleep(max(0.0, started + 0.25 - time.monotonic()))
