"""The actions topic: making it, following it and writing to it."""

import asyncio
import contextlib
import logging
import time
from bisect import bisect_left
from collections.abc import Iterable
from operator import attrgetter
from typing import Any, NamedTuple

from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.admin import NewTopic

from cpmstream.config import Config
from cpmstream.config.kafka import KafkaConfig, required
from cpmstream.errors import UserError
from cpmstream.kafka.connection import check_reachable, client_arguments, connected_admin, dismiss
from cpmstream.kafka.reader import OutOfRange, Reader, Unavailable
from cpmstream.oncall.actions import MOST_BYTES, Action, read_action
from cpmstream.oncall.in_force import InForce
from cpmstream.oncall.mutes import Mutes

log = logging.getLogger(__name__)

POLL_SECONDS = 0.5
_PATIENCE_SECONDS = 1.0
MOST_ENTRIES = 100_000
_RETENTION = {"retention.ms": str(90 * 86_400_000)}  # well over the longest mute
_OFFSET = attrgetter("offset")


class Entry(NamedTuple):
    offset: int
    action: Action | None
    problem: str = ""
    record: bytes = b""
    """Only of one that cannot be read."""


class ActionFeed:
    """The topic's first partition, which has them all in one order. It need not exist."""

    def __init__(self, reader: Reader, kafka: KafkaConfig, watched: Iterable[str] = ()) -> None:
        """`reader` must follow the topic. `watched` are the topics of the monitors."""
        self._kafka, self._watched = kafka, list(watched)
        self.tp = TopicPartition(kafka.actions_name, 0)
        self.entries: list[Entry] = []
        self.topic_id, self.position = "", 0
        self._reader, self._reading = reader, asyncio.Lock()
        self._polling: asyncio.Task[None] | None = None
        self._polled_at = 0.0
        self._warned: set[str] = set()

    def since(self, offset: int) -> list[Entry]:
        return self.entries[bisect_left(self.entries, offset, key=_OFFSET) :]

    async def poll(self) -> None:
        """Read to its end. Raises `Unavailable`."""
        async with self._reading:
            try:
                await self._read()
            except UserError as refusal:
                self._warn(f"Actions are not carried out. {refusal}")

    async def keep_up(self) -> None:
        """Poll, unless that was done a moment ago. A slow broker holds up nobody for long."""
        if not self._polling or (
            self._polling.done() and time.monotonic() - self._polled_at >= POLL_SECONDS
        ):
            self._polling, self._polled_at = asyncio.create_task(self.poll()), time.monotonic()
            dismiss(self._polling)
        if (
            patience := self._polled_at + _PATIENCE_SECONDS - time.monotonic()
        ) > 0 and not self._polling.done():
            await asyncio.wait([self._polling], timeout=patience)

    async def _read(self) -> None:
        reader, tp = self._reader, self.tp
        check_unused(self._kafka, self._watched)
        topic = (await reader.refresh())[tp.topic]
        if topic.error_code == errors.UnknownTopicOrPartitionError.errno:
            return
        await reader.describe(tp)
        if len(topic.leaders) > 1:
            self._warn(f"Only partition 0 of {tp.topic} is read. It should have no other.")
        if topic.id != self.topic_id:
            self.entries, self.topic_id, self.position = [], topic.id, 0
        while True:
            try:
                fetched = await reader.fetch(tp, self.position)
            except OutOfRange:
                if (first := await reader.first_offset(tp)) <= self.position:
                    raise Unavailable(f"{tp.topic} to reach offset {self.position}") from None
                self.position = first
                continue
            batch = fetched.batch
            self.entries += map(_entry, batch.offsets.tolist(), batch.records.values)
            del self.entries[:-MOST_ENTRIES]
            self.position = max(batch.next_offset, self.position)
            if self.position >= fetched.end:
                return

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s", text)


def check_unused(kafka: KafkaConfig, watched: Iterable[str]) -> None:
    """A config from before there were actions may have another use for the name."""
    if kafka.actions_name in {*watched, kafka.output_name, kafka.rejected_name}:
        raise UserError(f"The config has another use for {kafka.actions_name}, the actions topic.")


def in_force_of(configured: Mutes, entries: Iterable[Entry]) -> InForce:
    """What is wrong is passed over."""
    in_force = InForce(configured)
    for entry in entries:
        if entry.action:
            with contextlib.suppress(UserError):
                in_force.take(entry.action)
    return in_force


async def read_actions(config: Config) -> list[Entry]:
    """All that the topic has, for a command."""
    kafka, watched = required(config.kafka), [monitor.topic for monitor in config.monitors]
    await check_reachable(kafka)
    async with Reader(client_arguments(kafka), [kafka.actions_name]) as reader:
        try:
            await (feed := ActionFeed(reader, kafka, watched)).poll()
        except Unavailable as what:
            raise UserError(f"Cannot read the actions, for want of {what}. Try again.") from None
    return feed.entries


async def create_topic(kafka: KafkaConfig, arguments: dict[str, Any]) -> None:
    """Unless it exists. Raises `UserError` if Kafka refuses."""
    async with connected_admin(arguments) as admin:
        if (name := kafka.actions_name) in await admin.list_topics():
            return
        replicas = kafka.replication_factor or min(
            3, len((await admin.describe_cluster())["brokers"])
        )
        durable = {"min.insync.replicas": "2"} if replicas >= 3 else {}
        chosen = {n: text for n, text in kafka.topic_settings.items() if "retention" not in n}
        # A managed service may keep some of these to itself.
        for settings in durable | chosen | _RETENTION, chosen | _RETENTION, chosen:
            topic = NewTopic(
                name, 1, replicas, topic_configs={"cleanup.policy": "delete", **settings}
            )
            [(_, code, *_)] = (await admin.create_topics([topic])).topic_errors
            if (error := errors.for_code(code)) in (errors.NoError, errors.TopicAlreadyExistsError):
                return
    raise UserError(
        f"Kafka refused to create topic {name} ({error.__name__}). For mutes, notes, acks and "
        "verdicts, create it with one partition and a retention of 90 days."
    )


async def publish(config: Config, action: Action) -> None:
    kafka = required(config.kafka)
    check_unused(kafka, [monitor.topic for monitor in config.monitors])
    arguments = client_arguments(kafka)
    try:
        await create_topic(kafka, arguments)
        async with AIOKafkaProducer(**arguments, acks="all", enable_idempotence=True) as producer:
            await producer.send_and_wait(kafka.actions_name, action.to_json(), partition=0)
    except errors.KafkaError as error:
        raise UserError(f"Kafka did not take the action: {error!r}. Try again.") from None


def _entry(offset: int, record: bytes | None) -> Entry:
    try:
        return Entry(offset, read_action(record or b""))
    except UserError as error:
        return Entry(offset, None, str(error), (record or b"")[:MOST_BYTES])
