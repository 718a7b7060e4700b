"""A Faust app that can watch topics for changes, beside any agents of its own."""

import asyncio
import contextlib
import logging
import sys
from collections import deque
from functools import cached_property
from typing import Any

import faust
from aiokafka.admin import AIOKafkaAdminClient

from cpmstream.config import MonitorConfig, build
from cpmstream.config.incidents import IncidentsConfig
from cpmstream.config.kafka import KafkaConfig, host_and_port
from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.formats.decoder import Decoder
from cpmstream.kafka.connection import connected_admin
from cpmstream.monitors import Monitor
from cpmstream.monitors.signs.signer import check_labels
from cpmstream.streaming import internals
from cpmstream.streaming.app_status import AppStatus
from cpmstream.streaming.health import web
from cpmstream.streaming.inputs import Input, lay_out
from cpmstream.streaming.topics import inventory, provisioning
from cpmstream.streaming.warm_up import warm_up
from cpmstream.streaming.watched_topic import BatchChannel, WatchedTopic, apply_batches
from cpmstream.streaming.worker import Worker

logger = logging.getLogger(__name__)

OWN_SETTINGS = (
    "output_topic",
    "rejected_topic",
    "output_partitions",
    "replication_factor",
    "topic_config",
    "start_from",
    "memory_limit",
    "checkpoint_every",
    "stuck_after",
)
"""The settings of `[kafka]` that Faust has no name for."""

_QUICK_START_SECONDS = 5.0
# Faust's own would serve the contents of every table to the whole network.
_DEFAULTS: dict[str, Any] = {
    "web_bind": "127.0.0.1",
    "web_tables_enabled": False,
    "web_router_enabled": False,
}


class _NoIncidents(UserError, AttributeError):
    """`hasattr` and `inspect.getmembers` must not fail on an app that has none."""


class App(internals.BaseApp):
    """Takes Faust's settings, those of `OWN_SETTINGS`, and `registry` and `incidents` as dicts.

    Its id is the consumer group. Its own agents read only committed records. With
    `health_bind`, it serves the health checks, metrics and status page on that address.
    """

    def __init__(
        self,
        id: str,
        *,
        registry: dict[str, Any] | None = None,
        incidents: dict[str, Any] | None = None,
        health_bind: str | None = None,
        **options: Any,
    ) -> None:
        if health_bind is not None:
            host_and_port(str(health_bind), "health_bind", "127.0.0.1:6067")
        self._health_bind, self._serving = health_bind, contextlib.AsyncExitStack()
        self._to_declare: dict[str, faust.TopicT] = {}
        self._own_settings = {name: options.pop(name) for name in OWN_SETTINGS if name in options}
        self._registry = None if registry is None else build(RegistryConfig, registry)
        self._incidents = None if incidents is None else build(IncidentsConfig, incidents)
        self._monitors: dict[str, Monitor] = {}
        self._inputs: list[Input] = []
        self._parts: dict[str, tuple[faust.Table, BatchChannel]] = {}
        self._running: asyncio.Task[None] | None = None
        self._stopping: asyncio.Task[None] | None = None
        self.runtime: Worker | None = None
        self.recent_events: deque[bytes] = deque(maxlen=50)
        super().__init__(id, **_DEFAULTS | options)

    @cached_property
    def kafka(self) -> KafkaConfig:
        place = {"brokers": self.client_arguments()["bootstrap_servers"], "group": self.conf.id}
        return build(KafkaConfig, self._own_settings | place)

    @cached_property
    def incidents(self) -> faust.TopicT:
        """The topic of incident records."""
        if self._incidents is None:
            raise _NoIncidents("This app has no incidents. Give App incidents={...} to have them.")
        return self.topic(self.kafka.incidents_name, key_serializer="raw", value_serializer="json")

    def watch(self, topic: str | faust.TopicT, *, name: str, **settings: Any) -> faust.TopicT:
        """Add a monitor, with the settings of a `[[monitor]]` table. Returns the topic of events.

        All monitors of an app publish to that one topic. A Faust topic with `internal=True` is
        created at the start, if it is missing.
        """
        source = _name_of(topic) if isinstance(topic, faust.ChannelT) else topic
        self.add_monitor(build(MonitorConfig, {"topic": source, "name": name, **settings}))
        if isinstance(topic, faust.TopicT) and topic.internal:
            self._to_declare[source] = topic
        return self.topic(self.kafka.output_name, key_serializer="raw", value_serializer="json")

    def add_monitor(self, config: MonitorConfig) -> None:
        if self.started:
            raise UserError("The app is running already. Call watch before it starts.")
        if config.name in self._monitors:
            raise UserError(f"Two monitors are named {config.name!r}. Give each its own name.")
        monitor = Monitor(config, self._incidents is not None, incidents=self._incidents)
        Decoder([config], self._registry)  # so that a mistake is raised by this call
        configs = [*(each.config for each in self._monitors.values()), config]
        self._inputs = lay_out(self.kafka, configs, self._incidents)
        self._monitors[config.name] = monitor
        for each in self._inputs:
            if each.topic not in self._parts:
                channel = BatchChannel(self, topic=each.topic)
                name = "cpmstream-incidents" if each.signs else f"watch-{each.topic}"
                self.agent(channel, name=name)(apply_batches)
                self._parts[each.topic] = self._new_table(each), channel

    async def on_start(self) -> None:
        await super().on_start()
        self._stopping = None
        inputs = [] if self.client_only or self.producer_only else self._inputs
        changelogs = [each.changelog for each in self._inputs]
        self.membership = internals.Membership(self, [each.topic for each in inputs], changelogs)
        if not inputs:
            self.membership.may_join.set()
            return
        try:
            if self._incidents:
                check_labels(self._incidents, [each.config for each in self._monitors.values()])
            if self._health_bind:
                serving = web.serve(AppStatus(self), self._health_bind, "health_bind")
                await self._serving.enter_async_context(serving)
            async with connected_admin(self.client_arguments()) as admin:
                await self._declare(admin)
                found = await provisioning.prepare(admin, self.kafka, inputs)
        except UserError as error:
            raise self._as_reason(error) from None
        for warning in found.warnings:
            logger.warning("%s", warning)
        watches = [
            WatchedTopic(
                self.kafka,
                self._registry,
                each,
                self._monitors,
                *self._parts[each.topic],
                found.topics,
                self.recent_events,
            )
            for each in inputs
        ]
        self.runtime = Worker(self.kafka, self.client_arguments(), watches, self.membership)
        self.membership.listener = self.runtime
        self._running = asyncio.create_task(self._run(self.runtime, found.existing))

    async def stop(self) -> None:
        self._stopping = self._stopping or asyncio.create_task(self._stop_in_order())
        await asyncio.shield(self._stopping)

    async def _stop_in_order(self) -> None:
        # Faust's own stop ends the agents, which the last checkpoint may need.
        if self.runtime and self._running:
            await self.runtime.stop()
            self._running.cancel()
            await asyncio.wait([self._running])
        await self._serving.aclose()
        await super().stop()

    async def _declare(self, admin: AIOKafkaAdminClient) -> None:
        """Faust would create its internal topics only after we have looked for them."""
        if self._to_declare and self.conf.topic_allow_declare:
            for name in self._to_declare.keys() - await admin.list_topics():
                await self._to_declare[name].maybe_declare()
            await provisioning.appearance(admin, set(self._to_declare))

    def _new_table(self, watched: Input) -> Any:
        return self.Table(
            watched.table,
            key_type=bytes,
            value_type=bytes,
            store=f"rocksdb:{watched.table}",  # Faust takes a bare "rocksdb://" here for none
            help="The fleet's incidents." if watched.signs else f"The series of {watched.topic}.",
        )

    async def _run(self, runtime: Worker, topics: set[str]) -> None:
        try:
            # Before joining the group, or partitions would stand still while kernels compile.
            needs = self._monitors.values(), any(each.forwarded for each in self._inputs)
            warming = asyncio.ensure_future(asyncio.to_thread(warm_up, *needs))
            if not (await asyncio.wait([warming], timeout=_QUICK_START_SECONDS))[0]:
                logger.info("Compiling the detectors. Only the first start takes this long")
            await warming
            arguments = self.client_arguments()
            warnings, notes = await inventory.review(arguments, self.kafka, self._inputs, topics)
            for line in warnings + notes:
                logger.log(logging.WARNING if line in warnings else logging.INFO, "%s", line)
            await runtime.run()
        except Exception as error:
            self._failing = asyncio.create_task(self._fail(self._as_reason(error)))

    async def _fail(self, reason: BaseException) -> None:
        """Unlike `crash`, this lets the other partitions checkpoint and leaves the group."""
        root: Any = self.beacon.root.data if self.beacon.root else self
        self.crash_reason = root.crash_reason = reason
        await self.stop()
        await root.stop()

    def _as_reason(self, error: Exception) -> BaseException:
        """Under `faust worker` too, a user's mistake is one message and exit status 2."""
        if isinstance(error, UserError) and self.in_worker:
            print(f"cpmstream: {error}", file=sys.__stderr__)
            return SystemExit(2)
        return error


def _name_of(topic: faust.ChannelT) -> str:
    if not isinstance(topic, faust.TopicT):
        raise UserError("watch takes a Kafka topic, not a channel in memory. Use app.topic(...).")
    if topic.pattern or len(topic.topics) != 1:
        raise UserError("watch takes one topic, not several or a pattern. Call it once for each.")
    return topic.topics[0]
