"""Fetches committed records from offsets that the caller names.

It keeps no position, so nothing is lost or repeated when a caller is interrupted.
"""

import asyncio
import contextlib
import random
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup, CoordinationType
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.offset import OffsetRequest

from cpmstream.errors import UserError
from cpmstream.kafka.batches import NO_STOP, Batch, reach, read_batch
from cpmstream.kafka.connection import REQUEST_MS, dismiss
from cpmstream.kafka.fetcher import COMMITTED, UNCOMMITTED, Answer, Fetcher
from cpmstream.kafka.metadata import DescribeTopics, TopicInfo, described

BROKERS = "the brokers"

_METADATA_SECONDS = 2.0
_SLOW_SECONDS = 0.5
_REST_SECONDS = 30.0
_ANSWER_SECONDS = 5.0
_FETCHES = ConnectionGroup.COORDINATION
"""A second connection to each broker, since a fetch that waits or is throttled holds up its own."""
_EARLIEST, _LATEST = -2, -1


class Unavailable(Exception):
    """Worth trying again. The message is what there is to wait for."""


class OutOfRange(Exception):
    """The partition does not have the offset asked for."""


@dataclass(frozen=True)
class Fetched:
    _unpack: Callable[[], Batch]
    end: int
    """The offset up to which the partition's transactions are settled."""
    high_watermark: int
    """The partition's end. It is past `end` while a producer has a transaction open."""
    topic_id: str

    @cached_property
    def batch(self) -> Batch:
        """Unpacked at its first use, so that the caller decides how many are in memory at once."""
        return self._unpack()


class Reader:
    """Fetches that are waiting for the same broker go to it in one request."""

    def __init__(self, arguments: dict[str, Any], topics: list[str]) -> None:
        self._client = AIOKafkaClient(
            **arguments, request_timeout_ms=REQUEST_MS, client_id="cpmstream"
        )
        self._names = topics
        self._topics: dict[str, TopicInfo] = {}
        self._fresh_until = 0.0
        self._describing = asyncio.Lock()
        self._fetchers: dict[int, Fetcher] = {}
        self._rests: dict[TopicPartition, tuple[tuple[str, int], Answer, float]] = {}
        """Answers that are partly read: the topic id and offset to go on from, and their age."""

    async def __aenter__(self) -> Self:
        await self._client.bootstrap()
        return self

    async def __aexit__(self, *_: object) -> None:
        for fetcher in self._fetchers.values():
            fetcher.close()
        await self._client.close()

    async def refresh(self) -> dict[str, TopicInfo]:
        """What is known of the topics, which is at most a few seconds old."""
        async with self._describing:
            if time.monotonic() >= self._fresh_until:
                response = await self._ask_any(DescribeTopics(self._names))
                if not response.brokers:  # as after a token that was refused
                    raise self._unavailable(BROKERS)
                self._topics = described(response)
                if {node for node, *_ in response.brokers} != set(self._nodes):
                    self._client.force_metadata_update()
                now = time.monotonic()
                self._fresh_until = now + _METADATA_SECONDS
                self._rests = {
                    tp: rest for tp, rest in self._rests.items() if now - rest[2] < _REST_SECONDS
                }
        return self._topics

    async def describe(self, tp: TopicPartition) -> TopicInfo:
        """The topic of a partition that exists and has a leader."""
        topic = (await self.refresh())[tp.topic]
        self._check(topic.error_code, tp)
        if tp.partition not in topic.leaders:
            raise self._unavailable(f"topic {tp.topic} to have a partition {tp.partition}")
        if topic.leaders[tp.partition] < 0:
            self._check(errors.LeaderNotAvailableError.errno, tp)
        return topic

    async def fetch(self, tp: TopicPartition, offset: int, stop: int = NO_STOP) -> Fetched:
        """The first records from `offset` up to `stop`. Does not wait for new ones.

        It waits out a quota. A batch may be empty before the end, if tiered storage is slow.
        """
        topic = await self.describe(tp)
        rest = self._rests.pop(tp, None)
        if rest and rest[0] == (topic.id, offset):
            await asyncio.sleep(0)
            answer = rest[1]
        else:
            node = topic.leaders[tp.partition]
            if node not in self._fetchers:
                self._fetchers[node] = Fetcher(partial(self._send, node, group=_FETCHES))
            answer = await self._fetchers[node].fetch(tp, offset)
            self._check(answer.error_code, tp)

        def unpack() -> Batch:
            batch = read_batch(answer.data, offset, answer.aborted, stop)
            # The rest is kept only in a backlog: that a partition is at its end must be news.
            behind = batch.next_offset < answer.end
            if behind and batch.next_offset < reach(answer.data) < answer.end:
                self._rests[tp] = (topic.id, batch.next_offset), answer, time.monotonic()
            return batch

        return Fetched(unpack, answer.end, answer.high_watermark, topic.id)

    async def batches(self, tp: TopicPartition, start: int, stop: int) -> AsyncIterator[Batch]:
        """All from offset `start` up to `stop`, which is no later than the last stable offset."""
        while start < stop:
            batch = (await self.fetch(tp, start, stop)).batch
            start = batch.next_offset
            yield batch

    async def group_offset(self, group: str, tp: TopicPartition) -> tuple[int, str] | None:
        """The offset that a consumer group has committed, with its metadata."""
        found = await self._ask_any(FindCoordinatorRequest(group, CoordinationType.GROUP))
        code = found.error_code
        if not code:
            request = OffsetFetchRequest(group, [(tp.topic, [tp.partition])])
            response = await self._send(found.coordinator_id, request)
            code = getattr(response, "error_code", 0)
        if not code:
            [(_, [(_, offset, metadata, code)])] = response.topics
        self._check_group(code, group, "Read")
        return (offset, metadata or "") if offset >= 0 else None

    async def group_size(self, group: str) -> int:
        """How many members a consumer group has."""
        found = await self._ask_any(FindCoordinatorRequest(group, CoordinationType.GROUP))
        self._check_group(found.error_code, group, "Describe")
        response = await self._send(found.coordinator_id, DescribeGroupsRequest([group]))
        [(code, _, _, _, _, members, *_)] = response.groups
        self._check_group(code, group, "Describe")
        return len(members)

    async def check_readable(self, tp: TopicPartition) -> None:
        """Only a fetch needs the right to read."""
        with contextlib.suppress(OutOfRange):
            await self.fetch(tp, await self.end_offset(tp))

    async def first_offset(self, tp: TopicPartition) -> int:
        return await self._list_offset(tp, _EARLIEST, UNCOMMITTED)

    async def end_offset(self, tp: TopicPartition, *, settled: bool = False) -> int:
        """The offset after the last record. With `settled`, before any open transaction."""
        return await self._list_offset(tp, _LATEST, COMMITTED if settled else UNCOMMITTED)

    async def end_offsets(self, tps: list[TopicPartition]) -> list[int | None]:
        """None for a partition of which Kafka cannot tell within a few seconds."""

        async def end(tp: TopicPartition) -> int | None:
            with contextlib.suppress(Unavailable, TimeoutError):
                async with asyncio.timeout(_ANSWER_SECONDS):
                    return await self.end_offset(tp)
            return None

        return await asyncio.gather(*map(end, tps))

    async def _list_offset(self, tp: TopicPartition, which: int, isolation: int) -> int:
        node = (await self.describe(tp)).leaders[tp.partition]
        request = OffsetRequest(-1, isolation, [(tp.topic, [(tp.partition, which)])])
        [(_, [(_, error_code, _, offset)])] = (await self._send(node, request)).topics
        self._check(error_code, tp)
        return offset

    @property
    def _nodes(self) -> list[int]:
        return [broker.nodeId for broker in self._client.cluster.brokers()]

    async def _ask_any(self, request: Any) -> Any:
        """The first answer of up to three brokers. One that fails or is slow brings in the next."""
        nodes = random.sample(self._nodes, min(len(self._nodes), 3))
        asking: set[asyncio.Task[Any]] = set()
        try:
            while nodes or asking:
                if nodes:
                    asking.add(asyncio.create_task(self._send(nodes.pop(), request)))
                done, asking = await asyncio.wait(
                    asking, timeout=_SLOW_SECONDS, return_when=asyncio.FIRST_COMPLETED
                )
                answered = [task for task in done if not isinstance(task.exception(), Unavailable)]
                if answered:
                    return answered[0].result()
        finally:
            for task in asking:
                task.cancel()
                dismiss(task)
        raise self._unavailable(BROKERS)

    async def _send(self, node: int, request: Any, group: int = ConnectionGroup.DEFAULT) -> Any:
        try:
            # A broker drops a connection whose login has expired. That is no outage.
            with contextlib.suppress(errors.KafkaConnectionError):
                return await self._client.send(node, request, group=group)
            return await self._client.send(node, request, group=group)
        except errors.KafkaError as error:
            raise self._unavailable(BROKERS) from error

    def _check(self, error_code: int, tp: TopicPartition) -> None:
        error = errors.for_code(error_code)
        if error is errors.OffsetOutOfRangeError:
            self._fresh_until = 0.0
            raise OutOfRange
        if error is errors.TopicAuthorizationFailedError:
            raise UserError(f"Kafka does not let this user read {tp.topic}. Grant it Read.")
        if error is errors.UnknownTopicOrPartitionError:
            raise self._unavailable(f"topic {tp.topic}, which does not exist")
        if error is not errors.NoError:
            raise self._unavailable(f"a leader of {label(tp)} ({error.__name__})")

    def _check_group(self, error_code: int, group: str, right: str) -> None:
        error = errors.for_code(error_code)
        if error is errors.GroupAuthorizationFailedError:
            raise UserError(f"Cannot see group {group}. Grant this user {right} on the group.")
        if error_code:
            raise self._unavailable(f"the group's coordinator ({error.__name__})")

    def _unavailable(self, what: str) -> Unavailable:
        self._fresh_until = min(self._fresh_until, time.monotonic() + 0.1)
        return Unavailable(what)


def label(tp: TopicPartition) -> str:
    return f"{tp.topic}[{tp.partition}]"
