"""Checks a group's topics at start, and creates those that are its own."""

import asyncio
import logging
from dataclasses import dataclass, field

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from cpmstream.config.kafka import KafkaConfig
from cpmstream.errors import UserError, suggestion
from cpmstream.kafka.topics import TopicFacts, describe
from cpmstream.streaming.inputs import Input, own_topics

logger = logging.getLogger(__name__)

_CHANGELOG = {"cleanup.policy": "compact", "segment.bytes": str(128 * 2**20)}
_LOG = {"cleanup.policy": "delete"}
_REJECTED = _LOG | {"max.message.bytes": str(8 * 2**20)}
_OPTIONAL = ("segment.bytes", "max.message.bytes", "min.insync.replicas")
"""Settings of ours that workers can do without. Managed services keep some to themselves."""
_PEER_PARTITIONS = 8
"""Each partition of a monitor with peers works out every group's level, so more would cost more."""
_REFUSALS = (errors.PolicyViolationError, errors.InvalidConfigurationError)


@dataclass(slots=True)
class Survey:
    topics: dict[str, TopicFacts] = field(default_factory=dict)
    missing: list[NewTopic] = field(default_factory=list)
    """The group's own topics that do not exist yet."""
    warnings: list[str] = field(default_factory=list)
    existing: set[str] = field(default_factory=set)
    """The names of all topics that we may see, before any was created."""


async def survey(admin: AIOKafkaAdminClient, kafka: KafkaConfig, inputs: list[Input]) -> Survey:
    """Look, and change nothing. Raises `UserError` when the group cannot run."""
    everything = await admin.describe_topics()
    existing = {topic["topic"] for topic in everything}
    # Kafka lists only the brokers that are up. Those that are down still hold replicas.
    nodes = {broker["node_id"] for broker in (await admin.describe_cluster())["brokers"]}
    for topic in everything:
        nodes.update(*(partition["replicas"] for partition in topic["partitions"]))
    brokers = len(nodes)
    replicas = kafka.replication_factor or min(3, brokers)
    names = own_topics(kafka, inputs) | {each.source for each in inputs if not each.findings}
    found = Survey(await describe(admin, sorted(names & existing)), existing=existing)

    def own(name: str, partitions: int, config: dict[str, str]) -> int:
        """Check or plan one of the group's topics, and give its number of partitions."""
        if facts := found.topics.get(name):
            found.warnings += _check_own(name, facts, config, kafka, replicas)
            return facts.partitions
        if replicas > brokers:
            raise UserError(
                f"replication_factor = {replicas}, but the cluster has {brokers} broker(s). "
                "Lower it, or start the other brokers."
            )
        durable = {"min.insync.replicas": "2"} if replicas >= 3 else {}
        chosen = kafka.topic_settings
        planned = NewTopic(name, partitions, replicas, topic_configs=durable | config | chosen)
        found.missing.append(planned)
        return partitions

    for each in inputs:
        if each.findings:
            for name, config in (each.topic, _LOG), (each.changelog, _CHANGELOG):
                if (count := own(name, 1, config)) != 1:
                    raise UserError(
                        f"Topic {name} has {count} partitions, and must have one. "
                        "Delete it, and a worker creates it."
                    )
            own(kafka.incidents_name, kafka.output_partitions, _LOG)
            continue
        if each.source not in found.topics:
            raise UserError(_no_such_topic(each.source, existing))
        partitions = found.topics[each.source].partitions
        if each.internal:
            most = _PEER_PARTITIONS if any(m.peers for m in each.monitors) else partitions
            partitions = own(each.topic, min(partitions, most), _LOG)
        if (count := own(each.changelog, partitions, _CHANGELOG)) != partitions:
            raise UserError(_mismatch(each, partitions, count))
        if each.changelog not in existing and {kafka.output_name, each.topic} <= existing:
            found.warnings.append(
                f"{kafka.output_name} exists, but {each.changelog} does not. Unless {each.topic} "
                "is new to the group, its state was deleted, and its series start afresh."
            )
    own(kafka.output_name, kafka.output_partitions, _LOG)
    own(kafka.rejected_name, kafka.output_partitions, _REJECTED)
    return found


async def prepare(admin: AIOKafkaAdminClient, kafka: KafkaConfig, inputs: list[Input]) -> Survey:
    """Create what is missing. Several workers may do so at once."""
    first: Survey | None = None
    refused: set[str] = set()
    for _ in range(150):
        found = await survey(admin, kafka, inputs)
        first = first or found
        if not found.missing:
            if refused:
                logger.info("Kafka refused %s, so its own values hold", ", ".join(sorted(refused)))
            found.warnings = list(dict.fromkeys(first.warnings + found.warnings))
            found.existing = first.existing
            return found
        optional = {}
        for topic in found.missing:
            topic.topic_configs = {k: v for k, v in topic.topic_configs.items() if k not in refused}
            ours = topic.topic_configs.keys() - kafka.topic_config.keys()
            optional[topic.name] = [setting for setting in _OPTIONAL if setting in ours]
        for name, code, *told in (await admin.create_topics(found.missing)).topic_errors:
            error, why = errors.for_code(code), "".join(filter(None, told))
            if error in _REFUSALS and optional[name]:
                # One at a time when the refusal names none, and the one that guards data last.
                named = [setting for setting in optional[name] if setting in why]
                refused.update(named or optional[name][:1])
            elif not (error in (errors.NoError, errors.TopicAlreadyExistsError) or error.retriable):
                raise UserError(_not_created(name, error, why))
        await asyncio.sleep(0.2)
    raise UserError(f"Topic {found.missing[0].name} does not appear. Check the cluster's health.")


async def appearance(admin: AIOKafkaAdminClient, names: set[str]) -> None:
    """Wait a while for topics that have just been created."""
    for _ in range(50):
        if names <= set(await admin.list_topics()):
            return
        await asyncio.sleep(0.2)


def _not_created(name: str, error: type[Exception], why: str) -> str:
    if error is errors.TopicAuthorizationFailedError:
        return (
            f"Kafka does not let this user create topic {name}. Grant it Create, or "
            "create the topics that `cpmstream check --live` lists."
        )
    advice = (
        "Start the brokers that are down, or set replication_factor."
        if error is errors.InvalidReplicationFactorError
        else "Check replication_factor and topic_config, or create the topic yourself."
    )
    return f"Kafka refused to create topic {name}: {error.__name__} {why}. {advice}"


def _check_own(
    name: str, facts: TopicFacts, config: dict[str, str], kafka: KafkaConfig, replicas: int
) -> list[str]:
    """Raise what cannot be lived with, and return the warnings."""
    warnings = []
    needed, policy = config["cleanup.policy"], facts.config.get("cleanup.policy")
    if policy is None:
        warnings.append(f"Cannot see whether {name} has cleanup.policy={needed}, as it must.")
    elif policy != needed:
        lost = "the state of series" if needed == "compact" else "records"
        raise UserError(
            f"Topic {name} has cleanup.policy={policy}, so Kafka would drop {lost}. "
            f"Set cleanup.policy={needed} on it."
        )
    if facts.replicas < replicas:
        shortfall = f"Topic {name} has {facts.replicas} replica(s)"
        if kafka.replication_factor:
            raise UserError(
                f"{shortfall}, but replication_factor = {replicas}. "
                "Add replicas to the topic, or lower the setting."
            )
        warnings.append(f"{shortfall}. Give it {replicas}, or losing a broker may lose its data.")
    return warnings


def _no_such_topic(name: str, existing: set[str]) -> str:
    nearest = suggestion(name, existing)
    hint = f" {nearest}" if nearest.startswith("Did") else ""
    return (
        f"Topic {name!r} does not exist, or this user may not see it. "
        f"Create it, or correct the monitor's topic.{hint}"
    )


def _mismatch(each: Input, partitions: int, changelog_partitions: int) -> str:
    fix = (
        f"Raise the changelog to {partitions} partitions; series whose keys moved start afresh"
        if partitions > changelog_partitions
        else "Use another group, or delete the changelog to start all its series afresh"
    )
    return (
        f"Topic {each.topic} has {partitions} partition(s), but its changelog {each.changelog} "
        f"has {changelog_partitions}, and they must be equal. {fix}."
    )
