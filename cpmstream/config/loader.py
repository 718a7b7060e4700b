"""Reads a TOML config into typed sections."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect

from cpmstream.config.kafka import KafkaConfig, WebConfig
from cpmstream.config.monitor import MonitorConfig
from cpmstream.config.notify import NotifyConfig
from cpmstream.config.registry import RegistryConfig
from cpmstream.config.section import Section
from cpmstream.errors import UserError, suggestion

S = TypeVar("S", bound=Section)


class Config(Section, frozen=True, kw_only=True):
    kafka: KafkaConfig | None = None
    web: WebConfig = WebConfig()
    registry: RegistryConfig | None = None
    monitors: list[MonitorConfig] = msgspec.field(default_factory=list, name="monitor")
    notify: list[NotifyConfig] = msgspec.field(default_factory=list)

    def __post_init__(self) -> None:
        names = [monitor.name for monitor in self.monitors]
        for name in names:
            if names.count(name) > 1:
                raise UserError(f"Two monitors are named {name!r}. Give each its own name.")


def load_config(path: str | Path) -> Config:
    try:
        return build(Config, _expand(tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))))
    except OSError as error:
        raise UserError(f"Cannot read the config {path}: {error.strerror}.") from None
    except ValueError as error:
        raise UserError(f"{path}: {error}") from None


def build(section: type[S], settings: dict[str, Any]) -> S:
    """Check `settings` and make a section of them."""
    _check_names(settings, msgspec.inspect.type_info(section))
    try:
        return msgspec.convert(settings, section, strict=False)
    except msgspec.ValidationError as error:
        raise UserError(str(error)) from None


def _check_names(value: Any, expected: msgspec.inspect.Type) -> None:
    if isinstance(expected, msgspec.inspect.UnionType):
        for option in expected.types:
            _check_names(value, option)
    elif isinstance(expected, msgspec.inspect.ListType) and isinstance(value, list):
        for item in value:
            _check_names(item, expected.item_type)
    elif isinstance(expected, msgspec.inspect.StructType) and isinstance(value, dict):
        fields = {field.encode_name: field.type for field in expected.fields}
        for name, item in value.items():
            if name not in fields:
                raise UserError(f"Unknown setting {name!r}. {suggestion(name, fields)}")
            _check_names(item, fields[name])


def _expand(value: Any) -> Any:
    """Replace each `${NAME}` in the strings of `value` from the environment."""
    if isinstance(value, dict):
        return {name: _expand(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_expand(item) for item in value]
    return re.sub(r"\$\{(\w+)\}", _variable, value) if isinstance(value, str) else value


def _variable(match: re.Match[str]) -> str:
    if match[1] not in os.environ:
        raise UserError(f"The environment variable {match[1]} is not set. Export it first.")
    return os.environ[match[1]]
