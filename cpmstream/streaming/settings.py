"""The arguments of `App` and `attach`: which there are, and those that a config amounts to."""

import inspect
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import faust
import msgspec
from faust.auth import OAuthCredentials

from cpmstream.config import Config, build
from cpmstream.config.kafka import KafkaConfig, host_and_port, required
from cpmstream.errors import UserError, suggestion
from cpmstream.kafka.connection import ssl_context
from cpmstream.kafka.tokens import tokens

OWN_SETTINGS = (
    "output_topic",
    "rejected_topic",
    "output_partitions",
    "replication_factor",
    "topic_config",
    "start_from",
    "memory_limit",
    "hot_standbys",
    "checkpoint_every",
    "stuck_after",
)
"""The settings of `[kafka]` that Faust has no name for."""

_TABLES = ("registry", "incidents")
ADDED = (*OWN_SETTINGS, *_TABLES, "mute", "health_bind")
"""All that is added to Faust's."""

# Faust reads these though its signatures lack them. All but the first are former names.
_UNLISTED = (
    "env",
    "client_id",
    "commit_interval",
    "create_reply_topic",
    "default_partitions",
    "num_standby_replicas",
)
_ELSEWHERE = {
    "config": "Write App.from_config(path).",
    "notify": "`cpmstream notify` sends pages, from a config. So can an agent on app.incidents.",
    "monitor": "Add each with watch.",
    "monitors": "Add each with watch.",
    "group": "The app's id is the group.",
    "standbys": "Faust's name for it is table_standby_replicas.",
    "session_timeout": "Faust's name for it is broker_session_timeout.",
    "tls": "Faust takes it in broker_credentials.",
    "sasl": "Faust takes it in broker_credentials.",
}


class Added(NamedTuple):
    kafka: dict[str, Any]
    config: Config
    """Has the tables other than `[kafka]`."""
    health_bind: str | None


def added(settings: Mapping[str, Any]) -> Added:
    refuse_unknown("attach", settings, ADDED)
    if (bind := settings.get("health_bind")) is not None:
        host_and_port(str(bind), "health_bind", "127.0.0.1:6067")
    tables = {name: settings[name] for name in (*_TABLES, "mute") if settings.get(name) is not None}
    kafka = {name: settings[name] for name in OWN_SETTINGS if name in settings}
    return Added(kafka, build(Config, tables), bind)


def refuse_unknown(taker: str, given: Collection[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            nearest = suggestion(name, known)
            if name in faust_arguments(faust.App) and name not in _ELSEWHERE:
                nearest = "Give it to the Faust app."
            elif len(known) > len(ADDED) and not nearest.startswith("Did"):
                nearest = f"It takes Faust's settings, and {', '.join(ADDED)}."
            raise UserError(f"{taker} takes no argument {name!r}. {_ELSEWHERE.get(name, nearest)}")


def faust_arguments(kind: type[faust.App]) -> set[str]:
    """With those of a subclass's own `Settings`. Faust itself ignores any other."""
    makers = faust.App.__init__, kind.Settings.on_init
    names = {name for maker in makers for name in inspect.signature(maker).parameters}
    names |= {*kind.Settings.SETTINGS, *_UNLISTED}
    return names - {"self", "id", "args", "kwargs", "options"}


def arguments_of(config: Config, data_dir: Path | str | None = None) -> dict[str, Any]:
    """Those of an `App` for a config. `data_dir` takes the place of the config's."""
    kafka = required(config.kafka)
    session = kafka.duration("session_timeout")
    return {
        **{name: msgspec.to_builtins(getattr(config, name)) for name in _TABLES},
        **{name: getattr(kafka, name) for name in OWN_SETTINGS},
        "mute": config.mutes,
        "env": {},  # Faust would let variables such as BROKER_URL override the config
        "broker": [f"kafka://{broker}" for broker in kafka.brokers],
        "broker_credentials": _credentials(kafka),
        "broker_session_timeout": session,
        "broker_heartbeat_interval": min(1.0, session / 4),
        "broker_rebalance_timeout": max(60.0, session),
        "broker_request_timeout": max(60.0, session) + 10,
        "consumer_metadata_max_age_ms": 10_000,
        "datadir": folder_of(kafka, data_dir),
        "table_standby_replicas": kafka.standbys,
    }


def folder_of(kafka: KafkaConfig, data_dir: Path | str | None) -> Path:
    return Path(data_dir or kafka.data_dir).expanduser().absolute() / kafka.group


def _credentials(kafka: KafkaConfig) -> Any:
    context, sasl = ssl_context(kafka), kafka.sasl
    if sasl is None:
        return context and faust.SSLCredentials(context)
    if sasl.username is None:
        return OAuthCredentials(oauth_cb=tokens(sasl), ssl_context=context)
    return faust.SASLCredentials(
        username=sasl.username,
        password=sasl.password,
        mechanism=sasl.mechanism,
        ssl_context=context,
    )
