"""The monitors of a Faust app, which start and stop with it."""

import asyncio
import contextlib
import logging
import sys
from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any

import faust
import msgspec
from aiokafka.admin import AIOKafkaAdminClient

from cpmstream.config import MonitorConfig, build
from cpmstream.config.kafka import KafkaConfig
from cpmstream.embedded.pipeline import Pipeline
from cpmstream.embedded.setup import Setup
from cpmstream.errors import UserError
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.hooks import Hooks, without_function
from cpmstream.kafka.connection import connected_admin
from cpmstream.monitors import Monitor
from cpmstream.monitors.follow.reporter import check_labels
from cpmstream.oncall.mutes import Mutes
from cpmstream.streaming import internals
from cpmstream.streaming.app_status import AppStatus
from cpmstream.streaming.health import web
from cpmstream.streaming.inputs import Input, lay_out
from cpmstream.streaming.offline import make_testable, pipeline_of
from cpmstream.streaming.serializers import hooks_for
from cpmstream.streaming.settings import Added, added
from cpmstream.streaming.topics import inventory, provisioning
from cpmstream.streaming.warm_up import warm_up
from cpmstream.streaming.watched_topic import BatchChannel, WatchedTopic, apply_batches
from cpmstream.streaming.worker import Worker

logger = logging.getLogger(__name__)

_QUICK_START_SECONDS = 5.0


class _NoIncidents(UserError, AttributeError):
    """`hasattr` and `inspect.getmembers` must not fail on an app that has none."""


def attach(app: faust.App, **settings: Any) -> "Monitors":
    """Let any Faust app that has not started watch topics. Its id is the consumer group.

    It takes the settings that `App` adds to Faust's.
    """
    if not isinstance(app, faust.App):
        raise UserError(f"attach takes a faust.App, not a {type(app).__name__}.")
    monitors = Monitors(app, added(settings))
    internals.adopt(app, monitors)
    return monitors


class Monitors:
    """What `attach` gives. `watch`, `changes`, `incidents` and `pipeline` are public."""

    def __init__(self, app: Any, settings: Added) -> None:
        self._app, self._settings = app, settings
        self._registry, self._incidents = settings.config.registry, settings.config.incidents
        self._mutes = Mutes.of(settings.config.mutes)
        self._serving = contextlib.AsyncExitStack()
        self._faust_topics: dict[str, faust.TopicT] = {}
        self._monitors: dict[str, Monitor] = {}
        self._hooks: dict[str, Callable[[], Hooks]] = {}
        """Asked for late, since codecs and the app's settings can change until it starts."""
        self._inputs: list[Input] = []
        self._parts: dict[str, tuple[faust.Table, BatchChannel]] = {}
        self._running: asyncio.Task[None] | None = None
        self.membership: internals.Membership
        self.runtime: Worker | None = None
        self.recent_events: deque[bytes] = deque(maxlen=50)

    @cached_property
    def kafka(self) -> KafkaConfig:
        brokers = internals.client_arguments(self._app)["bootstrap_servers"]
        place = {"brokers": brokers, "group": self._app.conf.id}
        return build(KafkaConfig, self._settings.kafka | place)

    @cached_property
    def changes(self) -> faust.TopicT:
        """The topic of events, which are `ChangeEvent`s."""
        return self._output(self.kafka.output_name)

    @cached_property
    def incidents(self) -> faust.TopicT:
        """The topic of incident records, which are `Incident`s."""
        if self._incidents is None:
            raise _NoIncidents(
                "This app has no incidents. Give App or attach incidents={...} to have them."
            )
        return self._output(self.kafka.incidents_name)

    def watch(self, topic: str | faust.TopicT, *, name: str, **settings: Any) -> faust.TopicT:
        """Add a monitor, with the settings of a `[[monitor]]` table. Returns the topic of events.

        All monitors of an app publish to that one topic. `value` may be a function of the record.
        A Faust topic is read by its own serializers, unless `format` is given. One with
        `internal=True` is created at the start, if it is missing.
        """
        source = _name_of(topic) if isinstance(topic, faust.ChannelT) else topic
        data, hooks = without_function(settings)
        config = build(MonitorConfig, {"topic": source, "name": name, **data})
        if not isinstance(topic, faust.TopicT):
            self.add_monitor(config, hooks)
        else:
            self.add_monitor(config, lambda: hooks_for(topic, config, hooks, "format" in settings))
            self._faust_topics[source] = topic
        return self._output(self.kafka.output_name)

    def pipeline(self) -> Pipeline:
        """These monitors, with fresh state and no broker."""
        monitors = [each.config for each in self._monitors.values()]
        config = msgspec.structs.replace(self._settings.config, monitors=monitors)
        return pipeline_of(Setup(config, self._all_hooks()), self._faust_topics)

    def add_monitor(self, config: MonitorConfig, given: Hooks | Callable[[], Hooks]) -> None:
        hooks = given if callable(given) else lambda: given
        if self._app.started:
            raise UserError("The app is running already. Call watch before it starts.")
        if config.name in self._monitors:
            raise UserError(f"Two monitors are named {config.name!r}. Give each its own name.")
        monitor = Monitor(config, self._incidents is not None, incidents=self._incidents)
        Decoder([config], self._registry, {config.name: hooks()})  # so that this call raises
        configs = [*(each.config for each in self._monitors.values()), config]
        self._inputs = lay_out(self.kafka, configs, self._incidents)
        self._monitors[config.name], self._hooks[config.name] = monitor, hooks
        for each in self._inputs:
            if each.topic not in self._parts:
                channel = BatchChannel(self._app, topic=each.topic)
                name = "cpmstream-incidents" if each.findings else f"watch-{each.topic}"
                agent = self._app.agent(channel, name=name)(apply_batches)
                make_testable(agent, each.source, self.pipeline)
                self._parts[each.topic] = self._new_table(each), channel

    async def start(self) -> None:
        app, arguments = self._app, internals.client_arguments(self._app)
        inputs = [] if app.client_only or app.producer_only else self._inputs
        changelogs = [each.changelog for each in self._inputs]
        self.membership = internals.Membership(app, [each.topic for each in inputs], changelogs)
        if not inputs:
            self.membership.may_join.set()
            return
        try:
            if self.kafka.hot_standbys:
                self.membership.use_hot_standbys()
            hooks = self._all_hooks()
            if self._incidents:
                check_labels(self._incidents, [each.config for each in self._monitors.values()])
            if bind := self._settings.health_bind:
                serving = web.serve(AppStatus(self), bind, "health_bind")
                await self._serving.enter_async_context(serving)
            async with connected_admin(arguments) as admin:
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
                hooks,
            )
            for each in inputs
        ]
        self.runtime = Worker(self.kafka, arguments, watches, self.membership, self._mutes)
        self.membership.listener = self.runtime
        self._running = asyncio.create_task(self._run(self.runtime, found.existing))

    async def stop(self) -> None:
        if self.runtime and self._running:
            await self.runtime.stop()
            self._running.cancel()
            await asyncio.wait([self._running])
        await self._serving.aclose()

    def _all_hooks(self) -> dict[str, Hooks]:
        return {name: hooks() for name, hooks in self._hooks.items()}

    def _output(self, name: str) -> faust.TopicT:
        # Not the app's own class of schemas, which may read something else than JSON.
        schema: Any = faust.Schema(key_serializer="raw", value_serializer="json")
        topic: faust.TopicT = self._app.topic(name, schema=schema)
        return topic

    async def _declare(self, admin: AIOKafkaAdminClient) -> None:
        """Faust would create its internal topics only after we have looked for them."""
        internal = {name: topic for name, topic in self._faust_topics.items() if topic.internal}
        if internal and self._app.conf.topic_allow_declare:
            for name in internal.keys() - await admin.list_topics():
                await internal[name].maybe_declare()
            await provisioning.appearance(admin, set(internal))

    def _new_table(self, watched: Input) -> Any:
        return self._app.Table(
            watched.table,
            key_type=bytes,
            value_type=bytes,
            store=f"rocksdb:{watched.table}",  # Faust takes a bare "rocksdb://" here for none
            help="The fleet's incidents."
            if watched.findings
            else f"The series of {watched.topic}.",
        )

    async def _run(self, runtime: Worker, topics: set[str]) -> None:
        try:
            # Before joining the group, or partitions would stand still while kernels compile.
            needs = self._monitors.values(), any(each.forwarded for each in self._inputs)
            warming = asyncio.ensure_future(asyncio.to_thread(warm_up, *needs))
            if not (await asyncio.wait([warming], timeout=_QUICK_START_SECONDS))[0]:
                logger.info("Compiling the detectors. Only the first start takes this long")
            await warming
            arguments = internals.client_arguments(self._app)
            warnings, notes = await inventory.review(arguments, self.kafka, self._inputs, topics)
            for line in warnings + notes:
                logger.log(logging.WARNING if line in warnings else logging.INFO, "%s", line)
            await runtime.run()
        except Exception as error:
            self._failing = asyncio.create_task(self._fail(self._as_reason(error)))

    async def _fail(self, reason: BaseException) -> None:
        """Unlike `crash`, this lets the other partitions checkpoint and leaves the group."""
        app = self._app
        root: Any = app.beacon.root.data if app.beacon.root else app
        app.crash_reason = root.crash_reason = reason
        await app.stop()
        await root.stop()

    def _as_reason(self, error: Exception) -> BaseException:
        """Under `faust worker` too, a user's mistake is one message and exit status 2."""
        if isinstance(error, UserError) and self._app.in_worker:
            print(f"cpmstream: {error}", file=sys.__stderr__)
            return SystemExit(2)
        return error


def _name_of(topic: faust.ChannelT) -> str:
    if not isinstance(topic, faust.TopicT):
        raise UserError("watch takes a Kafka topic, not a channel in memory. Use app.topic(...).")
    if topic.pattern or len(topic.topics) != 1:
        raise UserError("watch takes one topic, not several or a pattern. Call it once for each.")
    return topic.topics[0]
