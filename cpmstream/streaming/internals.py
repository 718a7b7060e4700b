"""Every use of a private name of Faust, its consumer or mode. It is why they are pinned exactly.

Faust's consumer keeps the group membership and delivers the records of a user's own agents. It is
subscribed to watched topics too, so that its assignor shares their partitions out, but it neither
fetches nor commits them: it has a high cost per message, drops fetched records around a rebalance,
and commits offsets whether or not the output was sent.
"""

import asyncio
import contextlib
import json
import logging
import time
from collections import defaultdict
from collections.abc import Coroutine, Iterable
from typing import Any, Protocol

import faust
from aiokafka import TopicPartition, errors
from aiokafka.protocol.metadata import MetadataRequest
from faust.assignor.partition_assignor import PartitionAssignor
from faust.transport.consumer import TransactionManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from cpmstream.errors import UserError
from cpmstream.streaming.assignment import Claim, plan

logger = logging.getLogger(__name__)
# Or mode would log each step of these services' lives under our name.
_FAUST_LOGGER = logging.getLogger("faust.cpmstream")

_ADVICE = {
    errors.InvalidSessionTimeoutError: "Change session_timeout to one that the brokers allow.",
    errors.GroupAuthorizationFailedError: "Grant this user Read on the group.",
    errors.InconsistentGroupProtocolError: "Another application has that name. Change group.",
}
_UNCOMMITTED = (
    "This app writes to %s[%s] while it reads no record of that partition number. Under "
    'processing_guarantee="exactly_once", Faust may never commit that, and then the monitors of '
    "the topic wait. Send from an agent with partition=event.message.partition, between topics "
    "with equally many partitions, or use at_least_once: events are exactly once under either"
)


class Listener(Protocol):
    async def hand_over(self) -> None: ...

    def assign(self, actives: set[TopicPartition], standbys: set[TopicPartition]) -> None: ...


class Membership:
    """The watched topics' side of Faust's place in the consumer group."""

    def __init__(self, app: faust.App, topics: Iterable[str], changelogs: Iterable[str]) -> None:
        self.topics, self.changelogs = set(topics), set(changelogs)
        self.listener: Listener | None = None
        self.may_join = asyncio.Event()
        self.rebalance_seconds = app.conf.broker_rebalance_timeout
        self.shared: set[str] = set()
        self.has_hot_standbys = False
        self.ready: set[TopicPartition] = set()
        """The standbys that could take over now. The consumer's thread reads it."""
        self.rebalance_at: float | None = None
        """For the group's leader, while standbys are warming up."""
        self._app: Any = app

    def use_hot_standbys(self) -> None:
        assignor = self._app.assignor
        self.has_hot_standbys = isinstance(assignor, PartitionAssignor) and assignor.replicas > 0
        if self.has_hot_standbys and not isinstance(assignor, _Assignor):
            assignor.__class__ = _before(_Assignor, type(assignor))

    def is_shared(self, topic: str) -> bool:
        """Whether one of the user's own agents reads the topic too, and commits its offsets."""
        return topic in self.shared

    def is_hidden(self, tp: TP) -> bool:
        return tp.topic in self.topics and tp.topic not in self.shared

    async def confirm(self) -> bool:
        """Whether the coordinator says, now, that our assignment is the current one."""

        async def ask(consumer: Any) -> bool:
            coordinator = consumer._coordinator
            if coordinator._heartbeat_task is None:  # as it is during a rebalance
                return False
            with contextlib.suppress(errors.KafkaError):
                answered = coordinator.coordinator_id is not None
                answered = answered and await coordinator._do_heartbeat()
                return answered and not coordinator._rejoin_needed_fut.done()
            return False

        return await self._in_thread(ask(self._app.consumer._thread._consumer))

    async def check(self) -> None:
        """Raise the consumer's lasting errors. Faust never asks, and would hang after one."""

        async def ask(consumer: Any) -> None:
            if not self._app.consumer.assignment():
                # With nothing for Faust to fetch, aiokafka would take us for dead and leave.
                with consumer._subscription.fetch_context():
                    pass
            if self.rebalance_at is not None and time.monotonic() >= self.rebalance_at:
                self.rebalance_at = None
                consumer._coordinator.request_rejoin()
            try:
                consumer._coordinator.check_errors()
            except errors.KafkaError as error:
                if advice := _ADVICE.get(type(error)):
                    group = self._app.conf.id
                    raise UserError(f"Cannot join group {group}: {error}. {advice}") from None
                if consumer._coordinator._coordination_task.done():
                    raise
                logger.warning("Trying again to join the group after %r", error)

        if self.may_join.is_set() and self._app.consumer._thread.subscribed:
            await self._in_thread(ask(self._app.consumer._thread._consumer))

    async def auto_create(self, topics: set[str]) -> None:
        """Let the brokers create the topics of the user's own agents, if they are set to.

        In plain Faust the consumer's requests do. Here they name our topics too, so they do not.
        """

        async def ask(client: Any, topic: str) -> None:
            with contextlib.suppress(errors.KafkaError):
                await client.send(client.get_random_node(), MetadataRequest([topic]))

        for topic in topics:
            await self._in_thread(ask(self._app.consumer._thread._consumer._client, topic))

    async def _in_thread(self, work: Coroutine[Any, Any, Any]) -> Any:
        # Not `call_thread`, whose two workers may both be waiting on the brokers.
        loop = self._app.consumer._thread.thread_loop
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, loop))


class _Assignor(PartitionAssignor):
    """Puts our own plan in place of Faust's, for watched topics and those that go with them."""

    def metadata(self, topics: set[str]) -> Any:
        app: Any = self.app
        membership, metadata = app.cpmstream.membership, super().metadata(topics)
        membership.rebalance_at = None
        ours = {"ready": sorted(membership.ready), "generation": app.consumer_generation_id}
        both = json.dumps(json.loads(metadata.user_data) | {"cpmstream": ours}).encode()
        return type(metadata)(metadata.version, metadata.subscription, both)

    def _perform_assignment(self, cluster: Any, member_metadata: Any) -> Any:
        self.__told = {name: json.loads(each.user_data) for name, each in member_metadata.items()}
        return super()._perform_assignment(cluster, member_metadata)

    def _global_table_standby_assignments(self, assignments: Any, partitions_by_topic: Any) -> Any:
        app: Any = self.app
        membership, copartitioned = app.cpmstream.membership, defaultdict(set)
        for topic, count in partitions_by_topic.items():
            members = frozenset(name for name, each in assignments.items() if topic in each.actives)
            copartitioned[count, members].add(topic)
        for (count, members), topics in copartitioned.items():
            if watched := topics & membership.topics:
                claims = {name: _claim(self.__told[name], watched) for name in members}
                actives, standbys, is_final = plan(claims, count, self.replicas)
                for name in members:
                    assignments[name].actives |= dict.fromkeys(topics, actives[name][:])
                    assignments[name].standbys |= dict.fromkeys(topics, standbys[name][:])
                if not is_final:
                    membership.rebalance_at = time.monotonic() + app.conf.broker_session_timeout
        return super()._global_table_standby_assignments(assignments, partitions_by_topic)


def _claim(told: dict[str, Any], topics: set[str]) -> Claim:
    """A worker without hot standbys tells nothing of its own, and has nothing to wait for."""
    actives, standbys = (
        {(topic, number) for topic in topics for number in told["assignment"][role].get(topic, ())}
        for role in ("actives", "standbys")
    )
    ours = told.get("cpmstream", {"ready": standbys, "generation": 0})
    owned, followed, cold = (
        {number for _, number in each}
        for each in (actives, standbys, standbys - set(map(tuple, ours["ready"])))
    )
    return Claim(owned, followed, followed - cold, max(ours["generation"], 0))


class _Thread(driver.AIOKafkaConsumerThread):
    logger = _FAUST_LOGGER
    subscribed = False

    @property
    def _membership(self) -> Membership:
        return self.app.cpmstream.membership  # type: ignore[attr-defined]

    def _create_worker_consumer(self, transport: Any) -> Any:
        # An agent that reads our events must not see aborted ones. Faust asks for
        # read_committed only in its own transactional mode.
        was, self.consumer.in_transaction = self.consumer.in_transaction, True
        try:
            return super()._create_worker_consumer(transport)
        finally:
            self.consumer.in_transaction = was

    async def subscribe(self, topics: Iterable[str]) -> None:
        # Without our changelogs, Faust's recovery leaves our tables alone. It takes a Python
        # call per record, and stalls when a changelog ends in a transaction marker.
        membership, theirs = self._membership, set(topics)
        membership.shared = theirs & membership.topics
        await self.app.wait(membership.may_join)  # type: ignore[attr-defined]
        if not self.app.should_stop:
            await membership.auto_create(theirs - membership.topics - membership.changelogs)
            await super().subscribe((theirs - membership.changelogs) | membership.topics)
            self.subscribed = True

    def assignment(self) -> set[TP]:
        return {tp for tp in super().assignment() if not self._membership.is_hidden(tp)}

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        # Before Faust's own handler, whose signal comes too late for a checkpoint.
        if listener := self._membership.listener:
            work = asyncio.run_coroutine_threadsafe(listener.hand_over(), self.parent_loop)
            await asyncio.wrap_future(work)
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        membership = self._membership
        hidden = set(filter(membership.is_hidden, assigned))
        self._ensure_consumer().pause(*(TopicPartition(*tp) for tp in hidden))
        actives, standbys = (
            {TopicPartition(*tp) for tp in tps if tp.topic in membership.topics}
            for tps in (assigned, self.app.assignor.assigned_standbys())
        )
        if listener := membership.listener:
            self.parent_loop.call_soon_threadsafe(listener.assign, actives, standbys)
        await super().on_partitions_assigned(assigned - hidden, generation_id)


class _Consumer(driver.Consumer):
    logger = _FAUST_LOGGER
    held_back: frozenset[TP] = frozenset()

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    def resume_partitions(self, tps: Iterable[TP]) -> None:
        # Recovery resumes the user's partitions before it seeks them and empties the agents'
        # queues, which loses or repeats what was fetched in between: our first events, say.
        tps = set(tps)
        if self.app.rebalancing:
            changelogs = self.app.tables.changelog_topics
            theirs = {tp for tp in tps if tp.topic not in changelogs}
            self.held_back, tps = self.held_back | theirs, tps - theirs
        super().resume_partitions(tps)

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:
        # Faust would pass its live set, which the end of recovery empties. To aiokafka that means
        # all partitions, and Faust then drops the records of those that are still paused.
        return await super()._getmany(active_partitions and set(active_partitions), timeout)


class _Transactions(TransactionManager):
    """Under `exactly_once`, Faust writes in the transaction of the partition that a record goes to,
    but commits those of the partitions that were read. Any other stays open, and hides its records.
    """

    logger = _FAUST_LOGGER
    _warned: frozenset[str] = frozenset()

    async def send(
        self, topic: str, key: Any, value: Any, partition: Any, *rest: Any, **named: Any
    ) -> Any:
        app: Any = self.app
        if topic in app.cpmstream.membership.topics and topic not in self._warned:
            partition = self.consumer.key_partition(topic, key, partition)
            event, group = faust.current_event(), app.assignor.group_for_topic
            read = event and (group(event.message.topic), event.message.partition)
            if read != (group(topic), partition):
                self._warned |= {topic}
                logger.warning(_UNCOMMITTED, topic, partition)
        return await super().send(topic, key, value, partition, *rest, **named)


class _Transport(driver.Transport):
    Consumer = _Consumer
    TransactionManager = _Transactions


class Guest(Protocol):
    """What runs inside a `Host`."""

    membership: Membership

    async def start(self) -> None: ...

    async def stop(self) -> None: ...


class Host(faust.App):
    """Comes before the user's own class, so it adds as few names as it can."""

    logger = _FAUST_LOGGER
    cpmstream: Guest
    __stopping: asyncio.Task[None] | None = None

    async def on_start(self) -> None:
        await super().on_start()
        self.__stopping = None
        await self.cpmstream.start()

    async def stop(self) -> None:
        self.__stopping = self.__stopping or asyncio.create_task(self.__stop_in_order())
        await asyncio.shield(self.__stopping)

    async def __stop_in_order(self) -> None:
        # Faust's own stop ends the agents, which the last checkpoint may need.
        await self.cpmstream.stop()
        await super().stop()

    def _new_transport(self) -> Any:
        theirs: Any = type(super()._new_transport())
        if theirs is driver.Transport or not issubclass(theirs, driver.Transport):
            return _Transport(self.conf.broker_consumer, self)
        parts = {
            "Consumer": _before(_Consumer, theirs.Consumer),
            "TransactionManager": _before(_Transactions, theirs.TransactionManager),
        }
        return _before(_Transport, theirs, **parts)(self.conf.broker_consumer, self)

    def on_rebalance_end(self) -> None:
        super().on_rebalance_end()
        consumer: Any = self.consumer
        held_back, consumer.held_back = consumer.held_back, frozenset()
        consumer.resume_partitions(held_back & consumer.assignment())

    def _on_rebalance_when_stopped(self) -> None:
        """Faust would close the consumer from the wrong thread, and never leave the group."""


def adopt(app: Any, guest: Guest) -> None:
    """Make a `Host` of an app that exists. All that its own class does stays."""
    if isinstance(app, Host):
        raise UserError(
            "This app can watch topics already. Call attach once, on a plain Faust app."
        )
    if app.started or app._consumer is not None:
        raise UserError("The app has started, or has made its consumer. Call attach before that.")
    app.__class__ = _before(Host, type(app), logger=type(app).logger)
    app.cpmstream, app._transport = guest, None


def _before(ours: type, theirs: type, **attributes: Any) -> Any:
    # mode files a class's tasks under its module and name, so the module must not be theirs.
    return type(theirs)(theirs.__name__, (ours, theirs), {"__module__": __name__, **attributes})


def client_arguments(app: faust.App) -> dict[str, Any]:
    """For aiokafka clients of our own, from Faust's settings."""
    conf = app.conf
    return {
        "bootstrap_servers": driver.server_list(conf.broker_consumer, _Transport.default_port),
        **driver.credentials_to_aiokafka_auth(conf.broker_credentials, conf.ssl_context),
    }


def is_record(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, faust.Record)


def fields_of(record: Any) -> dict[str, Any]:
    """A Record type's field descriptors, by name."""
    return {name: record._options.descriptors[name] for name in record._options.fields}


def is_open(record: Any) -> bool:
    """Whether a record of this type may turn out to be of another, with other fields."""
    options = record._options
    return bool(options.allow_blessed_key or options.polymorphic_fields or record.__is_abstract__)


def has_own_rules(record: Any) -> bool:
    """Whether making a record of this type can refuse it, or alter its fields."""
    options = record._options
    return options.validation or is_open(record) or hasattr(record, "__post_init__")


def open_database(store: Any, partition: int) -> Any:
    """The public API writes only within an event, and reads from every partition."""
    return store._db_for_partition(partition)


def close_database(store: Any, partition: int) -> None:
    if (database := store._dbs.pop(partition, None)) is not None:
        with contextlib.suppress(Exception):  # a damaged one may fail to flush
            database.close()
