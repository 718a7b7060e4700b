"""The latest records of a topic. It joins no group, and writes nothing."""

import asyncio
from collections.abc import Generator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from aiokafka.errors import KafkaError

from cpmstream.config import Config, MonitorConfig, build
from cpmstream.config.kafka import required
from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.files.chunk import Chunk, Share
from cpmstream.formats.codecs.frames import with_header_frames
from cpmstream.formats.hints import likely_format
from cpmstream.formats.problems import shown
from cpmstream.formats.records import Records
from cpmstream.formats.sampling import Opened, decoded, opened
from cpmstream.kafka.connection import client_arguments
from cpmstream.kafka.cursor import Cursor, Record, as_columns, partitions_of
from cpmstream.kafka.reader import Reader
from cpmstream.monitors.clock.merge import merged_order
from cpmstream.monitors.wording import counted
from cpmstream.suggest.sources.sample import MOST_BYTES, Sample

_PROBE = 20
"""Records of each partition whose size says how many will fit."""
_WITH_SCHEMAS = ("avro", "protobuf")


def sample_topic(config: Config, topic: str, most: int) -> Sample:
    try:
        taken, partitions = asyncio.run(_latest(config, topic, most))
    except KafkaError as error:
        raise UserError(f"Kafka would not give the records of {topic}: {error!r}") from None
    sample = sample_records(topic, taken, config.registry)
    sample.told += f", from the end of {counted(partitions, 'partition')}"
    return sample


def sample_records(topic: str, taken: Sequence[Record], registry: RegistryConfig | None) -> Sample:
    records = as_columns(taken)

    def chunks(config: Config) -> Generator[Chunk, None, None]:
        found = asyncio.run(decoded(records, config.monitors, config.registry))
        pairs = zip(config.monitors, found.observations, strict=True)
        shares = [Share(monitor.name, None, observations) for monitor, observations in pairs]
        yield Chunk(shares, found.rejections, lambda row: {"topic": topic}, topic, 1.0)

    format, content = _understood(topic, records, registry)
    sample = Sample(topic, chunks, topic, format, documents=content.documents)
    sample.told = f"{counted(len(records), 'record')} of {topic}, as {format}"
    sample.keys = [content.keys[row] for row in content.rows]
    sample.times_ms = [taken[row].timestamp for row in content.rows]
    sample.partitions = [taken[row].partition for row in content.rows]
    sample.headers = [taken[row].headers for row in content.rows]
    return sample


def _understood(
    topic: str, records: Records, registry: RegistryConfig | None
) -> tuple[str, Opened]:
    values = [raw for raw in with_header_frames(records).values if raw]
    if not values:
        what = "only tombstones and empty records" if len(records) else "no records"
        raise UserError(f"Topic {topic} has {what}. Start its producer, and try again.")
    likely = likely_format(values[:: len(values) // 100 + 1])
    if likely is None:
        raise UserError(f"The records of {topic} {_what_else(values[-1])}")
    if likely in _WITH_SCHEMAS and registry is None:
        raise UserError(
            f"The records of {topic} have Schema Registry's framing, so they are Avro or Protobuf. "
            "Give --registry with its address."
        )
    others = [each for each in _WITH_SCHEMAS if each != likely and likely in _WITH_SCHEMAS]
    problems = []
    for format in (likely, *others):
        monitor = build(MonitorConfig, {"name": "sample", "format": format})
        content = asyncio.run(opened(records, monitor, registry))
        if content.documents:
            return format, content
        problems += list(content.problems.values())[:1]
    why = f": {problems[0].message}" if problems else ""
    raise UserError(f"No record of {topic} has a reading, as {likely}{why}.")


def _what_else(raw: bytes) -> str:
    if raw[:1000].decode(errors="ignore").replace("\t", " ").strip().isprintable():
        return (
            f"are plain text, such as {shown(raw)}, which has no fields to read. "
            "Have their producer write JSON."
        )
    return (
        f"are in no format that is known by its bytes, such as {shown(raw)}. For Protobuf with no "
        'registry, write a monitor with format = "protobuf", descriptor_set and message.'
    )


async def _latest(config: Config, topic: str, most: int) -> tuple[list[Record], int]:
    arguments = client_arguments(required(config.kafka))
    partitions = (await partitions_of(arguments, [topic]))[topic]
    async with Reader(arguments, [topic]) as reader:
        whole = await asyncio.gather(*(Cursor.whole(reader, tp) for tp in partitions))
        probe = [record for held in await _last(whole, _PROBE) for record in held]
        size = sum(len(record.value or b"") for record in probe) / max(len(probe), 1)
        busy = max(sum(not cursor.is_done for cursor in whole), 1)
        count = int(min(most, MOST_BYTES / max(size, 1))) // busy + 1
        read = await _last(whole, count)
    pairs = zip(whole, read, strict=True)
    cut = [held[0].timestamp for each, held in pairs if held and each.end - each.position > count]
    return _in_order(read, max(cut, default=-1)), len(partitions)


async def _last(whole: list[Cursor], count: int) -> list[list[Record]]:
    """The records at that many last offsets of each partition."""
    tails = [replace(each, position=max(each.position, each.end - count)) for each in whole]
    return await asyncio.gather(*(each.read_all() for each in tails))


def _in_order(partitions: list[list[Record]], since: int) -> list[Record]:
    """From the time `since` which all are whole, or the topic would seem to grow busier."""
    records = list(chain.from_iterable(partitions))
    times = np.array([record.timestamp for record in records], np.int64)
    order = merged_order(times, np.array([record.partition for record in records]))
    whole = order[np.maximum.accumulate(times[order]) >= since]
    return [records[at] for at in (whole if 10 * len(whole) >= len(order) else order).tolist()]
