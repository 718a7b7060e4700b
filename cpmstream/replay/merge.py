"""Reads all the partitions of a topic as one sequence."""

import time
from bisect import bisect_right
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from cpmstream.errors import UserError

PATIENCE = 60.0
"""Seconds without an answer from Kafka after which a replay gives up."""


class Merge:
    """A topic's partitions in one order that does not depend on how fetches fall.

    Records go by the latest timestamp so far in their partition, which keeps each partition's own
    order, and then by partition.
    """

    def __init__(self, consumer: AIOKafkaConsumer, partitions: list[TopicPartition]) -> None:
        self._consumer = consumer
        self._open = set(partitions)
        self._held: dict[TopicPartition, list[Any]] = {partition: [] for partition in partitions}
        self._latest = dict.fromkeys(partitions, -1)

    async def start(self) -> None:
        partitions = list(self._held)
        self._consumer.assign(partitions)
        self._starts = await self._consumer.beginning_offsets(partitions)
        self._ends = await self._consumer.end_offsets(partitions)
        self._positions = dict(self._starts)
        for partition, offset in self._starts.items():
            self._consumer.seek(partition, offset)

    @property
    def done(self) -> float:
        first, last = sum(self._starts.values()), sum(self._ends.values())
        return min(1.0, (sum(self._positions.values()) - first) / max(last - first, 1))

    async def take(self) -> list[ConsumerRecord]:
        """The next records that no unfetched one can come before. Empty at the end."""
        await self._fill()
        bounds = [(self._latest[each], each.partition + 1) for each in self._open]
        taken = []
        for held in self._held.values():
            count = bisect_right(held, min(bounds)) if bounds else len(held)
            taken += held[:count]
            del held[:count]
        return [record for *_, record in sorted(taken)]

    async def _fill(self) -> None:
        moved = time.monotonic()
        while empty := [partition for partition in self._open if not self._held[partition]]:
            fetched = await self._consumer.getmany(*empty, timeout_ms=100)
            for partition in empty:
                self._hold(partition, fetched.get(partition, []))
                position = await self._consumer.position(partition)
                if position != self._positions[partition]:
                    self._positions[partition], moved = position, time.monotonic()
                if position >= self._ends[partition]:
                    self._open.discard(partition)
            if time.monotonic() - moved > PATIENCE:
                raise UserError(
                    f"Kafka has sent nothing of {empty[0].topic!r} for {PATIENCE:.0f} seconds. "
                    "Check that the partitions' leaders are up, and try again."
                )

    def _hold(self, partition: TopicPartition, records: list[ConsumerRecord]) -> None:
        latest, end, held = self._latest[partition], self._ends[partition], self._held[partition]
        for record in records:
            if record.offset < end:
                latest = max(latest, record.timestamp)
                held.append((latest, record.partition, record.offset, record))
        self._latest[partition] = latest
