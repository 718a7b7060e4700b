"""A topic's history as chunks. It joins no group, so it touches no offsets and no state."""

import asyncio
from collections.abc import AsyncGenerator, Generator, Sequence
from typing import Any

import numpy as np
from aiokafka.errors import KafkaError

from cpmstream.config import Config, MonitorConfig
from cpmstream.config.kafka import required
from cpmstream.errors import UserError
from cpmstream.files.chunk import Chunk, Note, Share
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Decoded
from cpmstream.formats.sampling import with_schemas
from cpmstream.kafka.connection import client_arguments
from cpmstream.kafka.cursor import Cursor, Record, as_columns, partitions_of
from cpmstream.kafka.reader import Reader
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.clock.merge import merged_order, times_of
from cpmstream.replay.topic_scan import TopicScan


def read_history(
    config: Config, monitors: Sequence[MonitorConfig], note: Note
) -> Generator[Chunk, None, None]:
    """Each topic from its earliest record to where it ends when its turn comes."""
    with asyncio.Runner() as runner:
        chunks = _chunks(config, monitors, note)
        try:
            while chunk := runner.run(_next(chunks)):
                yield chunk
        except KafkaError as error:
            raise UserError(f"Kafka would not give the history: {error}") from None
        finally:
            runner.run(_close(chunks))


async def _next(chunks: AsyncGenerator[Chunk, None]) -> Chunk | None:
    return await anext(chunks, None)


async def _close(chunks: AsyncGenerator[Chunk, None]) -> None:
    await chunks.aclose()


async def _chunks(
    config: Config, monitors: Sequence[MonitorConfig], note: Note
) -> AsyncGenerator[Chunk, None]:
    arguments = client_arguments(required(config.kafka))
    by_topic: dict[str, list[MonitorConfig]] = {}
    for monitor in monitors:
        if not monitor.topic:
            raise UserError(f'Monitor {monitor.name!r} has no topic. Add topic = "...".')
        by_topic.setdefault(monitor.topic, []).append(monitor)
    decoders = {topic: Decoder(readers, config.registry) for topic, readers in by_topic.items()}
    partitions = await partitions_of(arguments, list(by_topic))

    for topic, readers in by_topic.items():
        tombstones = 0
        async with Reader(arguments, [topic]) as reader:
            cursors = await asyncio.gather(*(Cursor.whole(reader, tp) for tp in partitions[topic]))
            scan = TopicScan(cursors)
            while (taken := await scan.take())[0]:
                records, places = taken
                decoded = await _decode(decoders[topic], records)
                tombstones += decoded.tombstones
                yield _chunk(topic, readers, records, np.array(places), decoded, scan.done)
        if tombstones:
            note(f"{topic}: passed over {tombstones:,} tombstone(s).")


async def _decode(decoder: Decoder, records: list[Record]) -> Decoded:
    batch = as_columns(records)
    return await with_schemas(lambda: decoder.decode(batch), decoder.fetch_schemas)


def _chunk(
    topic: str,
    monitors: list[MonitorConfig],
    records: list[Record],
    places: Array,
    decoded: Decoded,
    done: float,
) -> Chunk:
    def source(row: int) -> dict[str, Any]:
        record = records[row]
        return {"topic": topic, "partition": record.partition, "offset": record.offset}

    partitions = np.array([record.partition for record in records])
    shares = []
    for monitor, found in zip(monitors, decoded.observations, strict=True):
        origins = partitions[found.rows]
        if monitor.repartitioned:
            order = merged_order(times_of(places[found.rows], found.times), origins)
            shares.append(Share(monitor.name, None, found.take(order)))
            continue
        for partition in np.unique(origins).tolist():
            shares.append(Share(monitor.name, partition, found.select(origins == partition)))
    return Chunk(shares, decoded.rejections, source, topic, done)
