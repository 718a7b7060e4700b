"""`cpmstream check`: what a worker would make of a config, a cluster and its latest records."""

import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import compress

import numpy as np
from aiokafka import TopicPartition

from cpmstream.config import Config, MonitorConfig
from cpmstream.config.kafka import KafkaConfig
from cpmstream.config.monitor import FIELD
from cpmstream.errors import UserError
from cpmstream.files.mistakes import mistakes
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Decoded, Records
from cpmstream.formats.sampling import with_schemas
from cpmstream.kafka.connection import client_arguments, connected_admin
from cpmstream.kafka.reader import OutOfRange, Reader, Unavailable
from cpmstream.monitors import Monitor
from cpmstream.monitors.event import time_text
from cpmstream.monitors.follow import limits
from cpmstream.monitors.follow.reporter import check_known, check_labels
from cpmstream.monitors.identity import Identity, unpacked_labels
from cpmstream.monitors.test.method import advice
from cpmstream.oncall.mutes import Mutes
from cpmstream.oncall.schedules import described
from cpmstream.oncall.times import SECOND
from cpmstream.streaming.inputs import lay_out
from cpmstream.streaming.topics.inventory import review
from cpmstream.streaming.topics.provisioning import survey

SAMPLE = 500
"""Offsets read from the end of each partition."""


def check_config(config: Config) -> Iterator[str]:
    """A line for each part. Raises `UserError` at the first mistake."""
    if not config.monitors and not config.notify:
        raise UserError("There is nothing to watch. Add a [[monitor]] table.")
    for each in config.monitors:
        Monitor(each)
        Decoder([each], config.registry)
        _check_against_schema(each)
    if config.incidents:
        check_labels(config.incidents, config.monitors)
    mutes = Mutes.of(config.mutes)
    for settings in config.mutes:
        check_known(f"mute {settings.name!r}: where", settings.where, config.monitors)
    for receiver in config.notify:
        check_known(f"notify {receiver.receiver!r}: where", receiver.where, config.monitors)
    if config.kafka:
        client_arguments(config.kafka)
        lay_out(config.kafka, config.monitors, config.incidents)
    for each in config.monitors:
        topic = f" on topic {each.topic}" if each.topic else ""
        method = f"by {each.method_name}" if each.detects else "with no method"
        yield f"Monitor {each.name}: {each.kind} {method}{topic}."
        yield from (f"  Its limit is {limits.described(limit)}." for limit in each.limit)
        yield from advice(each) if each.detects else ()
        if _needed(each) and each.topic and not each.descriptor_set:
            yield f"  It needs {', '.join(_needed(each))} of its records, which --live looks for."
    for settings, mute in zip(config.mutes, mutes.all, strict=True):
        yield described(settings, mute.schedule, round(time.time() * SECOND))
    if config.kafka is None:
        yield "There is no [kafka] table, so this config is for `cpmstream replay` only."


def _needed(monitor: MonitorConfig) -> list[str]:
    """The paths that `given` and `peers` cannot do without, though one record may lack them."""
    return list(dict.fromkeys([*monitor.given, *monitor.peer_paths.values()]))


def _check_against_schema(monitor: MonitorConfig) -> None:
    if not (monitor.descriptor_set and monitor.message):
        return
    from cpmstream.formats.codecs.protobuf.paths import path_problem
    from cpmstream.formats.codecs.protobuf.schemas import described_type

    descriptor = described_type(monitor.descriptor_set, monitor.message)
    for path in _needed(monitor):
        if path != FIELD and (problem := path_problem(descriptor, path)):
            raise UserError(f"Monitor {monitor.name!r} needs {path[:80]!r}, but {problem}")


async def check_cluster(config: Config, kafka: KafkaConfig, idle: list[str]) -> AsyncIterator[str]:
    """Creates nothing, and does not join the group.

    `idle` gets the monitors that find nothing and reject nothing. Their records may be rare.
    """
    arguments, inputs = client_arguments(kafka), lay_out(kafka, config.monitors, config.incidents)
    async with connected_admin(arguments) as admin:
        found = await survey(admin, kafka, inputs)
    warnings, notes = await review(arguments, kafka, inputs, found.existing)
    for warning in found.warnings + warnings:
        yield f"Warning: {warning}"
    for note in notes:
        yield note
    for topic in found.missing:
        yield f"A worker will create {topic.name} with {topic.num_partitions} partition(s)."
    if kafka.actions_name not in found.existing:
        yield f"A worker will try to create {kafka.actions_name}, which only actions need."
    sources, failures = [each.topic for each in inputs if not each.internal], []
    async with Reader(arguments, sources) as reader:
        for source in sources:
            samples = [_Sample(each) for each in config.monitors if each.topic == source]
            # One each, since a shared one tells a record's problems for all monitors together.
            decoders = [Decoder([sample.monitor], config.registry) for sample in samples]
            partitions, count = found.topics[source].partitions, 0
            example = Records([], [], [])
            for number in range(partitions):
                async for records in _latest(reader, TopicPartition(source, number)):
                    example = max(example, records, key=len)
                    count += len(records)
                    for sample, decoder in zip(samples, decoders, strict=True):
                        attempt = partial(decoder.decode, records)
                        sample.add(number, await with_schemas(attempt, decoder.fetch_schemas))
            yield f"Topic {source}: {partitions} partition(s), {count:,} latest record(s) read."
            for sample in samples:
                if count and (sample.lacking or not sample.observations):
                    sample.hints = await mistakes(sample.monitor, example, config.registry)
                for line in sample.lines() if count else ():
                    yield f"  {line}"
                failures += sample.failures()
                idle += [] if sample.observations else [sample.monitor.name]
    if failures:
        raise UserError(" ".join(failures))


@dataclass(slots=True)
class _Sample:
    monitor: MonitorConfig
    observations: int = 0
    example: str = ""
    partitions: dict[bytes, set[int]] = field(default_factory=dict)
    rejections: Counter[str] = field(default_factory=Counter)
    hints: list[str] = field(default_factory=list)
    had: set[str] = field(default_factory=set)
    """The paths of `given` and `peers` that some observation had."""

    @property
    def lacking(self) -> list[str]:
        return [path for path in _needed(self.monitor) if path not in self.had]

    def add(self, partition: int, decoded: Decoded) -> None:
        [found] = decoded.observations
        self.rejections.update(each.message for each in decoded.rejections)
        self.observations += len(found)
        for key in found.keys:
            self.partitions.setdefault(key, set()).add(partition)
        if self.monitor.given and found.vectors is not None:
            self.had.update(compress(self.monitor.given, map(np.any, np.isfinite(found.vectors.T))))
        names = {name for packed in {*(found.labels or ())} for name in unpacked_labels(packed)}
        self.had.update(path for name, path in self.monitor.peer_paths.items() if name in names)
        if len(found):
            last = int(np.argmax(np.isfinite(found.values) * np.arange(len(found))))
            value = "" if self.monitor.kind == "arrivals" else f" = {found.values[last]:g}"
            self.example = f"{Identity(self.monitor).text(found.keys[last])}{value}"
            if when := time_text(int(found.times[last])):
                self.example += f" at {when}"

    def lines(self) -> Iterator[str]:
        name = self.monitor.name
        if self.observations:
            series = f"{len(self.partitions):,} series, such as {self.example}"
            yield f"{name}: {self.observations:,} observation(s) of {series}."
        elif not self.rejections:
            hints = " ".join(self.hints) or "Check its where and value."
            yield f"Warning: {name} has no observation among them. {hints}"
        for message, count in self.rejections.most_common(3):
            yield f"{name}: {count:,} would be rejected: {message}"
        spread = [key for key, partitions in self.partitions.items() if len(partitions) > 1]
        if spread and not self.monitor.repartitioned:
            series = Identity(self.monitor).text(spread[0])
            yield (
                f"Warning: series {series} of {name} is on several partitions, which "
                "splits it. Produce it to one partition, or set key and leave repartition on."
            )

    def failures(self) -> list[str]:
        if self.observations and self.lacking:
            lacks = f"needs {self.lacking[0][:80]!r}, but no record has a value for it."
            return [" ".join([f"Monitor {self.monitor.name!r} {lacks}", *self.hints])]
        if self.observations or not self.rejections:
            return []
        [(message, _)] = self.rejections.most_common(1)
        name = self.monitor.name
        hints = " ".join(self.hints) or "Check its format and paths."
        return [f"Monitor {name!r} can use no record: {message}. {hints}"]


async def _latest(reader: Reader, tp: TopicPartition) -> AsyncIterator[Records]:
    try:
        end = await reader.end_offset(tp, settled=True)
        start = max(await reader.first_offset(tp), end - SAMPLE)
        async for batch in reader.batches(tp, start, end):
            yield batch.records
    except OutOfRange:
        return  # retention got there first
    except Unavailable as what:
        raise UserError(f"A worker would wait for {what}. Check the cluster's health.") from None
