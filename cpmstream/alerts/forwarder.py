"""One receiver's member of its consumer group: which partitions it has, and what it commits."""

import asyncio
import logging
import time
from collections.abc import Iterable
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    KafkaError,
    TopicAuthorizationFailedError,
)
from msgspec.structs import replace

from cpmstream.alerts.feed import Feed
from cpmstream.alerts.handover import Handover, resolve
from cpmstream.alerts.health import Status
from cpmstream.alerts.notice import Notice
from cpmstream.alerts.offset_metadata import OffsetMetadata
from cpmstream.alerts.outbox import LONGEST_DELAY, MOST_HELD, Outbox
from cpmstream.alerts.receivers.receiver import Receiver, Refused, Undelivered
from cpmstream.config.kafka import KafkaConfig
from cpmstream.errors import UserError
from cpmstream.kafka.batches import warm_up
from cpmstream.kafka.connection import client_arguments
from cpmstream.kafka.reader import BROKERS, OutOfRange, Reader, Unavailable

log = logging.getLogger(__name__)

REMIND_EVERY = 60.0
MARK_EVERY = 10.0
"""The offset metadata is committed so often though its offset stands still."""
METADATA_EVERY = 30.0
_POLL = 0.25
_KAFKA_PATIENCE = 5.0
_LONGEST_CONFIRMATION = 3.0
_FORBIDDEN = (GroupAuthorizationFailedError, TopicAuthorizationFailedError)
_JOINING = "its consumer group"


def topic_of(kafka: KafkaConfig, receiver: Receiver) -> str:
    return kafka.output_name if receiver.sends == "events" else kafka.incidents_name


class Forwarder(ConsumerRebalanceListener):
    """It has a consumer group of its own, so a receiver that is down holds up nobody else.

    An offset is committed only when every event before it is delivered, given up or deleted.
    The consumer fetches nothing, since it has one position in a partition and a `Feed` needs two.
    """

    def __init__(
        self, kafka: KafkaConfig, receiver: Receiver, former: Receiver, status: Status
    ) -> None:
        """`former` is the same receiver, as it would be on the group's other topic."""
        self._topic, other = topic_of(kafka, receiver), topic_of(kafka, former)
        self._group = f"{kafka.group}.notify.{receiver.name}"
        self._receiver = receiver
        self._status = status
        self._outbox = Outbox(receiver, status)
        self._assigned: list[TopicPartition] | None = None
        self._feeds: dict[TopicPartition, Feed] = {}
        self._closed: dict[TopicPartition, Feed] = {}
        self._reading = asyncio.Lock()  # A rebalance must not take a partition in mid-read.
        self._remind_at = 0.0
        self._unwatched: list[Notice] | None = None
        """What was open at the start, and will have no end. None until that is known."""
        self._mark_at = 0.0
        self._reader = Reader(client_arguments(kafka), [self._topic, other])
        self._handover = Handover(self._reader, self._group, other, former)
        session = int(kafka.duration("session_timeout") * 1000)
        self._consumer = AIOKafkaConsumer(
            **client_arguments(kafka),
            group_id=self._group,
            enable_auto_commit=False,
            session_timeout_ms=session,
            heartbeat_interval_ms=min(session // 3, 3000),
            max_poll_interval_ms=2**31 - 1,
            metadata_max_age_ms=int(METADATA_EVERY * 1000),
        )

    async def run(self) -> None:
        """Forward until cancelled."""
        self._status.waiting_for = _JOINING
        warm_up()  # Compiling later would hold up the heartbeats.
        try:
            self._consumer.subscribe([self._topic], listener=self)
            await self._consumer.start()
            async with self._reader, asyncio.TaskGroup() as tasks:
                tasks.create_task(self._watch_group())
                tasks.create_task(self._settle())
                while True:
                    await self._step()
        except* _FORBIDDEN:
            raise UserError(
                f"Kafka does not let this login read {self._topic} as the group {self._group}. "
                "Grant it Read on both."
            ) from None
        finally:
            await self._confirm_the_rest()
            await self._commit(everything=True)
            await self._receiver.close()
            await self._handover.close()
            await self._leave()

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        await self._commit()
        await self._assign(None)

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        # `_read` takes them up, since aiokafka would swallow a failure here.
        self._consumer.pause(*assigned)
        await self._assign(list(assigned))

    async def _watch_group(self) -> None:
        """The consumer raises the errors of its group only when it is asked for records."""
        while True:
            try:
                await self._consumer.getmany(timeout_ms=1000)
            except _FORBIDDEN:
                raise
            except KafkaError as error:
                log.warning("The group %s failed: %r", self._group, error)
                await asyncio.sleep(1)

    async def _settle(self) -> None:
        """Resolve what the other topic left open. That falls to whoever has the first partition."""
        while True:
            await asyncio.sleep(_POLL)
            feed = self._feeds.get(TopicPartition(self._topic, 0))
            if feed is None or feed.metadata.settled:
                continue
            try:
                await self._handover.resolve_all()
            except (Undelivered, Unavailable, OutOfRange, KafkaError) as failure:
                log.warning("Cannot resolve what %s has open: %s", self._receiver.name, failure)
                await asyncio.sleep(LONGEST_DELAY)
            else:
                feed.metadata, self._mark_at = replace(feed.metadata, settled=True), 0.0

    async def _assign(self, partitions: list[TopicPartition] | None) -> None:
        async with self._reading:
            for feed in self._feeds.values():
                feed.close()
            self._closed |= {tp: feed for tp, feed in self._feeds.items() if feed.started}
            self._assigned, self._feeds, self._remind_at = partitions, {}, 0.0
            self._receiver.forget()
            self._unwatched = None

    async def _step(self) -> None:
        status = self._status
        status.active_at = time.monotonic()
        busy, trouble = await self._read()
        if self._outbox.held_count >= MOST_HELD:
            trouble = f"the receiver to accept one of {MOST_HELD:,} series that it refuses"
        if trouble and trouble != status.waiting_for:
            log.warning("Delivery to %s is waiting for %s", self._receiver.name, trouble)
        status.waiting_for = trouble or (_JOINING if self._assigned is None else None)
        await self._outbox.flush()
        await self._commit()
        status.held = self._outbox.held_count
        status.lags = {tp.partition: feed.lag for tp, feed in self._feeds.items()}
        await self._remind()
        if not busy:
            await asyncio.sleep(_POLL)

    async def _read(self) -> tuple[bool, str | None]:
        """Whether anything was read, and what there is to wait for."""
        async with self._reading:
            if not (partitions := self._assigned):
                return False, await self._check_topic()
            starting = not self._started
            partitions.append(partitions.pop(0))  # The first may take all the room.
            results = await asyncio.gather(*map(self._fill, partitions))
            if starting and self._started:
                log.info("Forwarding %s to %s", self._topic, self._receiver.name)
        troubles = (result for result in results if isinstance(result, str))
        return True in results, next(troubles, None)

    async def _check_topic(self) -> str | None:
        """A member has no partitions when others have them all, and when the topic is gone."""
        try:
            await self._reader.describe(TopicPartition(self._topic, 0))
        except Unavailable as what:
            return str(what)
        return None

    @property
    def _started(self) -> bool:
        return sum(feed.started for feed in self._feeds.values()) == len(self._assigned or ())

    async def _fill(self, tp: TopicPartition) -> bool | str:
        """One partition that cannot be read does not stop the others."""
        try:
            if tp not in self._feeds:
                async with asyncio.timeout(_KAFKA_PATIENCE):
                    committed = await self._reader.group_offset(self._group, tp)
                    own = OffsetMetadata.read(committed[1]) if committed else None
                    metadata = await self._handover.amended(own)
                parts = self._reader, self._receiver, self._outbox, self._status
                self._feeds[tp] = Feed(tp, committed[0] if committed else None, *parts, metadata)
                if tp in self._closed:
                    self._feeds[tp].succeed(self._closed[tp])
            return await self._feeds[tp].fill()
        except _FORBIDDEN:
            raise
        except Unavailable as what:
            return str(what)
        except (KafkaError, TimeoutError) as error:
            return f"{BROKERS} ({type(error).__name__})"

    async def _commit(self, everything: bool = False) -> None:
        feeds = self._feeds
        everything |= time.monotonic() >= self._mark_at
        done = {tp: feed.done for tp, feed in feeds.items() if feed.started}
        offsets = {
            tp: offset for tp, offset in done.items() if everything or offset != feeds[tp].committed
        }
        if not offsets:
            return
        if everything:
            self._mark_at = time.monotonic() + MARK_EVERY
        marked = {tp: (at, feeds[tp].marked(time.time()).text()) for tp, at in offsets.items()}
        try:
            async with asyncio.timeout(_KAFKA_PATIENCE):
                await self._consumer.commit(marked)
        except (KafkaError, TimeoutError) as error:
            log.warning("Cannot commit for %s, so events may repeat: %r", self._group, error)
            return
        for tp, offset in offsets.items():
            feeds[tp].committed = offset

    async def _remind(self) -> None:
        # Half-way through the history, what has long since ended would look open.
        feeds = self._feeds
        rereading = not self._started or any(feed.rereading for feed in feeds.values())
        if rereading or time.monotonic() < self._remind_at:
            return
        self._remind_at = time.monotonic() + REMIND_EVERY
        await self._resolve_unwatched()
        for notices in self._receiver.reminders():
            if feeds is not self._feeds:  # a rebalance came meanwhile
                return
            self._status.active_at = time.monotonic()
            try:
                await self._receiver.send(notices)
            except Undelivered as failure:
                log.warning("Cannot remind %s of what is open: %s", self._receiver.name, failure)
                if not isinstance(failure, Refused):
                    self._status.failed_requests += 1
                    return

    async def _resolve_unwatched(self) -> None:
        receiver = self._receiver
        if self._unwatched is None and self._assigned:
            latest = (open_alert.latest for open_alert in receiver.selection.open.values())
            self._unwatched = [each for each in latest if not receiver.source.watches(each.event)]
        while unwatched := self._unwatched:
            self._status.active_at, self._mark_at = time.monotonic(), 0.0
            try:
                await resolve(receiver, unwatched[-1])
            except Undelivered as failure:
                log.warning("Cannot resolve what %s has open: %s", receiver.name, failure)
                return
            unwatched.pop()

    async def _confirm_the_rest(self) -> None:
        """What stays unconfirmed is not committed, and the next process sends it again."""
        with suppress(Undelivered, TimeoutError):
            async with asyncio.timeout(_LONGEST_CONFIRMATION):
                while self._receiver.unconfirmed():
                    if not await self._receiver.confirm():
                        await asyncio.sleep(_POLL)

    async def _leave(self) -> None:
        try:
            async with asyncio.timeout(_KAFKA_PATIENCE):
                await self._consumer.stop()
        except (KafkaError, TimeoutError):
            log.warning("Could not leave the group %s; its session will time out", self._group)
