"""Looks things up in a group's own topics. It joins no group and commits nothing."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from typing import TypeVar

import msgspec
from aiokafka import TopicPartition

from cpmstream.config.kafka import KafkaConfig
from cpmstream.errors import UserError
from cpmstream.kafka.connection import check_reachable, client_arguments
from cpmstream.kafka.cursor import Cursor, Record
from cpmstream.kafka.reader import Reader, Unavailable

T = TypeVar("T")
_FIRST_STRIDE = 1024  # offsets


async def newest(
    kafka: KafkaConfig,
    topic: str,
    wanted: Callable[[bytes], bool],
    enough: Callable[[bytes], bool] = lambda _: False,
) -> dict[bytes, Record]:
    """The last record of each wanted key, unless that is a tombstone.

    It reads from the end backwards. It stops at the first that is `enough`, so a series costs no
    more than the checkpoints since it was last written whole.
    """
    found: dict[bytes, Record] = {}
    async with _cursors(kafka, topic) as cursors:
        stride = _FIRST_STRIDE
        while cursors and not any(record.value and enough(key) for key, record in found.items()):
            for whole in cursors:
                start, within = max(whole.end - stride, whole.position), dict[bytes, Record]()
                piece, whole.end = Cursor(whole.reader, whole.tp, start, whole.end), start
                while not piece.is_done:
                    within |= {r.key: r for r in await piece.read() if r.key and wanted(r.key)}
                found = within | found
            cursors, stride = [each for each in cursors if not each.is_done], 2 * stride
    return {key: record for key, record in found.items() if record.value}


async def decoded(
    kafka: KafkaConfig, topic: str, kind: type[T], wanted: Callable[[Record], bool]
) -> AsyncIterator[T]:
    """Each wanted record that can be read, partition by partition."""
    async with _cursors(kafka, topic) as cursors:
        for cursor in cursors:
            while not cursor.is_done:
                for record in filter(wanted, await cursor.read()):
                    with contextlib.suppress(msgspec.DecodeError, UnicodeError, RecursionError):
                        yield msgspec.json.decode(record.value or b"", type=kind)


@contextlib.asynccontextmanager
async def _cursors(kafka: KafkaConfig, topic: str) -> AsyncIterator[list[Cursor]]:
    """There are none for a topic that does not exist."""
    await check_reachable(kafka)
    try:
        async with Reader(client_arguments(kafka), [topic]) as reader:
            known = (await reader.refresh())[topic]
            if not known.leaders:
                with contextlib.suppress(Unavailable):  # which leaves a refusal to be raised
                    await reader.describe(TopicPartition(topic, 0))
            partitions = (TopicPartition(topic, number) for number in sorted(known.leaders))
            yield await asyncio.gather(*(Cursor.whole(reader, tp) for tp in partitions))
    except Unavailable as what:
        raise UserError(f"Cannot read {topic}, for want of {what}. Try again.") from None
