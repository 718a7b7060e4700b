"""Runs a forwarder for each receiver of a config."""

import asyncio
import contextlib
import logging
import signal
from collections import defaultdict

from aiokafka.errors import KafkaError
from msgspec.structs import replace

from cpmstream.alerts.forwarder import Forwarder, topic_of
from cpmstream.alerts.health import Health, Status
from cpmstream.alerts.receivers.alertmanager import Alertmanager
from cpmstream.alerts.receivers.pagerduty import PagerDuty
from cpmstream.alerts.receivers.plugin import PluginReceiver
from cpmstream.alerts.receivers.receiver import Receiver, Source
from cpmstream.alerts.receivers.webhooks import Chat, Webhook
from cpmstream.config import Config
from cpmstream.config.kafka import KafkaConfig, required
from cpmstream.config.notify import NotifyConfig
from cpmstream.errors import UserError
from cpmstream.kafka.connection import client_arguments, connected_admin
from cpmstream.kafka.internals import never_create

log = logging.getLogger(__name__)

_KINDS: dict[str, type[Receiver]] = {
    "alertmanager": Alertmanager,
    "pagerduty": PagerDuty,
    "chat": Chat,
    "webhook": Webhook,
}


async def forward_until_signalled(config: Config, bind: str | None = None) -> None:
    task = asyncio.create_task(forward(config, bind))
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await task


async def forward(config: Config, bind: str | None = None) -> None:
    """Forward a config's events and incidents until cancelled, serving on `bind`."""
    kafka = required(config.kafka)
    if not config.notify:
        raise UserError(
            "The config names no receiver. Add a [[notify]] table, with "
            'kind = "alertmanager", "pagerduty", "webhook" or "chat" and a url.'
        )
    source = Source(kafka.group, config.monitors, config.incidents is not None, config.console.url)
    statuses, by_topic = [], defaultdict(list)
    for settings in config.notify:
        receiver = receiver_for(settings, source)
        topic = topic_of(kafka, receiver)
        statuses.append(Status(receiver.name, waiting_for=f"topic {topic}"))
        by_topic[topic].append((receiver, statuses[-1]))
    never_create(by_topic)  # They need the settings that the workers give them.
    health = Health(statuses, kafka.duration("stuck_after"))
    async with contextlib.nullcontext() if bind is None else health.serve(bind):
        try:
            async with asyncio.TaskGroup() as tasks:
                for topic, receivers in by_topic.items():
                    tasks.create_task(_forward_topic(kafka, topic, receivers))
        except* UserError as errors:
            error: BaseException = errors
            while isinstance(error, BaseExceptionGroup):
                error = error.exceptions[0]
            raise error from None


def receiver_for(settings: NotifyConfig, source: Source) -> Receiver:
    return _KINDS.get(settings.kind, PluginReceiver)(settings, source)


async def _forward_topic(
    kafka: KafkaConfig, topic: str, receivers: list[tuple[Receiver, Status]]
) -> None:
    await _await_topic(kafka, topic)
    async with asyncio.TaskGroup() as tasks:
        for receiver, status in receivers:
            other = replace(
                receiver.config, send="pages" if receiver.sends == "events" else "events"
            )
            former = receiver_for(other, receiver.source)
            tasks.create_task(Forwarder(kafka, receiver, former, status).run())


async def _await_topic(kafka: KafkaConfig, topic: str) -> None:
    async with connected_admin(client_arguments(kafka)) as admin:
        if topic in await admin.list_topics():
            return
        needs = ", with [incidents] in its config," if topic == kafka.incidents_name else ""
        log.warning(
            "The topic %s does not exist. Waiting for `cpmstream run`%s to create it", topic, needs
        )
        while True:
            await asyncio.sleep(0.5)
            with contextlib.suppress(KafkaError):
                if topic in await admin.list_topics():
                    return
