"""Which topics a group consumes for its monitors, and the names of those that it creates."""

import re
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from cpmstream.config.incidents import IncidentsConfig
from cpmstream.config.kafka import KafkaConfig, check_name
from cpmstream.config.monitor import MonitorConfig
from cpmstream.errors import UserError


@dataclass(frozen=True, slots=True)
class Findings:
    """What the reader of the topic of findings is to do."""

    config: IncidentsConfig
    sources: list[str]
    """The topics whose partitions write to it."""
    relayed: bool
    """Whether some of those are repartition topics."""
    monitors: Sequence[MonitorConfig] = ()


@dataclass(slots=True)
class Input:
    """A consumed topic: one of the user's, one that repartitions it, or that of findings."""

    topic: str
    source: str
    """The user's topic that the records come from. Empty for the topic of findings."""
    table: str
    changelog: str
    monitors: list[MonitorConfig] = field(default_factory=list)
    """Those whose series are kept with this topic's partitions."""
    forwarded: list[tuple[MonitorConfig, str]] = field(default_factory=list)
    """Those that are only decoded here, each with the topic that its observations go to."""
    findings_to: str | None = None
    findings: Findings | None = None
    """With `[incidents]`, the topic of findings has the second, and all others the first."""

    @property
    def internal(self) -> bool:
        return self.topic != self.source


def lay_out(
    kafka: KafkaConfig, monitors: Iterable[MonitorConfig], incidents: IncidentsConfig | None = None
) -> list[Input]:
    """Each topic comes before those that its partitions write to."""
    inputs: dict[str, Input] = {}

    def find(source: str, key_name: str = "") -> Input:
        named = _named(kafka, source, key_name)
        if len(named.changelog) > 249:
            raise UserError(f"The names of group and topic {source!r} are too long together.")
        return inputs.setdefault(named.topic, named)

    for monitor in monitors:
        _check_topic(kafka, monitor)
        source = find(monitor.topic)
        if monitor.repartitioned:
            paths = (*monitor.key_paths, *["peers"] * bool(monitor.peers))
            target = find(monitor.topic, _key_name(paths))
            target.monitors.append(monitor)
            source.forwarded.append((monitor, target.topic))
        else:
            source.monitors.append(monitor)
    found = list(inputs.values())
    return [*found, _of_findings(kafka, incidents, found)] if incidents and found else found


def inputs_among(kafka: KafkaConfig, topics: set[str]) -> list[Input]:
    """Those that any config of the group may have had, by the names of these topics."""
    sources = [each for name in sorted(topics) if (each := _named(kafka, name)).changelog in topics]
    found = list(sources)
    for source in sources:
        pattern = re.escape(f"{kafka.group}-{source.topic}-by-") + "(.*-[0-9a-f]{8})-repartition"
        matches = filter(None, map(re.compile(pattern).fullmatch, sorted(topics)))
        found += [_named(kafka, source.topic, match[1]) for match in matches]
    return [each for each in found if each.changelog in topics]


def incidents_changelog(kafka: KafkaConfig) -> str:
    return f"{kafka.group}-incidents-changelog"


def transactional_id(kafka: KafkaConfig, tp: TopicPartition) -> str:
    return f"{kafka.group}-{tp.topic}-{tp.partition}"


def own_topics(kafka: KafkaConfig, inputs: list[Input]) -> set[str]:
    """Those that workers create and write."""
    names = {kafka.output_name, kafka.rejected_name} | {each.changelog for each in inputs}
    names |= {kafka.incidents_name for each in inputs if each.findings}
    return names | {each.topic for each in inputs if each.internal}


def _of_findings(kafka: KafkaConfig, incidents: IncidentsConfig, inputs: list[Input]) -> Input:
    topic, sources = f"{kafka.group}-signs", [each.topic for each in inputs]
    if taken := {topic, kafka.incidents_name} & {*sources, kafka.output_name, kafka.rejected_name}:
        raise UserError(
            f"With [incidents] the group writes {min(taken)} itself, so no monitor can read it, "
            "nor can it be output_topic or rejected_topic. Change that, or the group."
        )
    for each in inputs:
        each.findings_to = topic
    monitors = [monitor for each in inputs for monitor in each.monitors]
    findings = Findings(incidents, sources, any(each.internal for each in inputs), monitors)
    return Input(topic, "", "incidents", incidents_changelog(kafka), findings=findings)


def _named(kafka: KafkaConfig, source: str, key_name: str = "") -> Input:
    stem = f"{source}-by-{key_name}" if key_name else source
    topic = f"{kafka.group}-{stem}-repartition" if key_name else source
    return Input(topic, source, f"{stem}-series", f"{kafka.group}-{stem}-series-changelog")


def _check_topic(kafka: KafkaConfig, monitor: MonitorConfig) -> None:
    if not monitor.topic:
        raise UserError(f'Monitor {monitor.name!r} has no topic. Add topic = "..." to it.')
    check_name(monitor.topic, "topic")
    if monitor.topic in (kafka.output_name, kafka.rejected_name):
        raise UserError(
            f"Monitor {monitor.name!r} would read {monitor.topic}, which the group itself "
            "writes. Change its topic, or output_topic or rejected_topic."
        )


def _key_name(paths: tuple[str, ...]) -> str:
    """Readable, and different for different keys."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", "-".join(paths))[:30].strip("-")
    return f"{readable}-{zlib.crc32(chr(0).join(paths).encode()):08x}"
