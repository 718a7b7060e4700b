"""A Faust app that can watch topics for changes, beside any agents of its own."""

import os
from functools import cached_property
from typing import Any, Self

import faust

from cpmstream.config.kafka import host_and_port, required
from cpmstream.embedded.pipeline import Pipeline
from cpmstream.embedded.setup import Settings, Setup, set_up
from cpmstream.formats.hooks import NO_HOOKS
from cpmstream.streaming import internals
from cpmstream.streaming.attachment import Monitors
from cpmstream.streaming.settings import ADDED, added, arguments_of, faust_arguments, refuse_unknown

# Faust's own would serve the contents of every table to the whole network.
_DEFAULTS: dict[str, Any] = {
    "web_bind": "127.0.0.1",
    "web_tables_enabled": False,
    "web_router_enabled": False,
}
_FAUST_PORT = 6066


class App(internals.Host):
    """Takes Faust's settings, and those of `ADDED`. `registry` and `incidents` are dicts.

    Its id is the consumer group. Its own agents read only committed records. With
    `health_bind`, it serves the health checks, metrics and status page on that address.
    """

    cpmstream: Monitors

    def __init__(self, id: str, **options: Any) -> None:
        refuse_unknown("App", options, {*ADDED, *faust_arguments(type(self))})
        settings = added({name: options.pop(name) for name in ADDED if name in options})
        self.cpmstream = Monitors(self, settings)
        super().__init__(id, **_DEFAULTS | options)

    @classmethod
    def from_config(cls, config: Settings | Setup, **options: Any) -> Self:
        """The app that `cpmstream run` makes of a config: a path, or a dict of the same shape.

        `options` are further arguments of `App`, and take the place of the config's.
        """
        settings, hooks = set_up(config)
        # The variable is how `faust --datadir` reaches an app.
        arguments = arguments_of(settings, os.environ.get("FAUST_DATADIR"))
        arguments["health_bind"] = bind = options.get("health_bind", settings.web.bind)
        if bind and host_and_port(str(bind), "health_bind", "127.0.0.1:6067")[1] == _FAUST_PORT:
            arguments["web_port"] = _FAUST_PORT + 1
        app = cls(required(settings.kafka).group, **arguments | options)
        for monitor in settings.monitors:
            app.cpmstream.add_monitor(monitor, hooks.get(monitor.name, NO_HOOKS))
        return app

    async def on_first_start(self) -> None:
        self.conf.datadir.mkdir(parents=True, exist_ok=True)  # Faust makes only the last folder.
        await super().on_first_start()

    @cached_property
    def changes(self) -> faust.TopicT:
        """The topic of events, which are `ChangeEvent`s."""
        return self.cpmstream.changes

    @cached_property
    def incidents(self) -> faust.TopicT:
        """The topic of incident records, which are `Incident`s."""
        return self.cpmstream.incidents

    def watch(self, topic: str | faust.TopicT, *, name: str, **settings: Any) -> faust.TopicT:
        """Add a monitor, as `Monitors.watch` does. Returns the topic of events."""
        return self.cpmstream.watch(topic, name=name, **settings)

    def pipeline(self) -> Pipeline:
        """Its monitors, with fresh state and no broker."""
        return self.cpmstream.pipeline()
