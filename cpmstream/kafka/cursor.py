"""Reads a fixed range of a partition, for commands that end when they have read it."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from cpmstream.errors import UserError, suggestion
from cpmstream.formats.records import Records
from cpmstream.kafka.batches import Batch, Headers
from cpmstream.kafka.connection import connected_admin
from cpmstream.kafka.reader import OutOfRange, Reader, Unavailable

TIMEOUT_SECONDS = 60.0
"""A command gives up when Kafka has not answered for so long."""
_RETRY_SECONDS = 0.01  # short, since a full response leaves some partitions out


class Record(NamedTuple):
    """One of a batch, for a reader that interleaves partitions."""

    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    batch: Batch | None
    """None if no record of it has headers, so that it need not be kept."""
    row: int

    @property
    def headers(self) -> Headers:
        return self.batch.headers(self.row) if self.batch and self.batch.headers else []

    def header(self, name: str) -> bytes | None:
        """The last of that name."""
        column = self.batch.records.header if self.batch else None
        return column(name)[self.row] if column else None


def as_columns(records: Sequence[Record]) -> Records:
    return Records(
        [record.key for record in records],
        [record.value for record in records],
        [record.timestamp for record in records],
        lambda name: [record.header(name) for record in records],
    )


@dataclass(slots=True)
class Cursor:
    reader: Reader
    tp: TopicPartition
    position: int
    end: int

    @classmethod
    async def whole(cls, reader: Reader, tp: TopicPartition) -> "Cursor":
        """From the partition's first record to its last stable offset."""
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while True:
            try:
                first = await reader.first_offset(tp)
                return cls(reader, tp, first, await reader.end_offset(tp, settled=True))
            except Unavailable:
                await _pause(tp, deadline)

    @property
    def is_done(self) -> bool:
        return self.position >= self.end

    async def read(self) -> list[Record]:
        """Move on, past what retention has deleted. There may be no record on the way."""
        start, deadline = self.position, time.monotonic() + TIMEOUT_SECONDS
        while not self.is_done:
            try:
                batch = await self._fetch()
                if batch.next_offset > start:
                    self.position = batch.next_offset
                    return _records(self.tp.partition, batch)
            except Unavailable:
                pass
            await _pause(self.tp, deadline)
        return []

    async def read_all(self) -> list[Record]:
        records: list[Record] = []
        while not self.is_done:
            records += await self.read()
        return records

    async def _fetch(self) -> Batch:
        try:
            return (await self.reader.fetch(self.tp, self.position, self.end)).batch
        except OutOfRange:
            return Batch.empty(min(await self.reader.first_offset(self.tp), self.end))


async def partitions_of(
    arguments: dict[str, Any], topics: list[str]
) -> dict[str, list[TopicPartition]]:
    async with connected_admin(arguments) as admin:
        known = await admin.list_topics()  # Asking about a missing topic could create it.
        for topic in topics:
            if topic not in known:
                near = suggestion(topic, known) if 0 < len(known) <= 50 else "Check its name."
                raise UserError(f"Kafka has no topic {topic!r}. {near}")
        return {
            each["topic"]: [
                TopicPartition(each["topic"], n) for n in range(len(each["partitions"]))
            ]
            for each in await admin.describe_topics(topics)
        }


def _records(partition: int, batch: Batch) -> list[Record]:
    records, offsets = batch.records, batch.offsets.tolist()
    columns = offsets, map(int, records.times_ms), records.keys, records.values
    kept = repeat(batch if batch.headers else None)
    return list(map(Record, repeat(partition), *columns, kept, range(len(offsets))))


async def _pause(tp: TopicPartition, deadline: float) -> None:
    if time.monotonic() > deadline:
        raise UserError(
            f"Kafka has sent nothing of {tp.topic!r} for {TIMEOUT_SECONDS:.0f} seconds. "
            "Check that the partitions' leaders are up, and try again."
        )
    await asyncio.sleep(_RETRY_SECONDS)
