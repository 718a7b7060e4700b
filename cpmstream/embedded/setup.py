"""A config as Python code gives it: a path, or a dict that may hold functions."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from cpmstream.config import Config, build, load_config
from cpmstream.errors import UserError
from cpmstream.formats.hooks import NO_HOOKS, Hooks, without_function

Settings = str | os.PathLike[str] | Mapping[str, Any]


class Setup(NamedTuple):
    config: Config
    hooks: Mapping[str, Hooks]
    """By monitor, for those that have any."""


def set_up(settings: Settings | Setup) -> Setup:
    if isinstance(settings, Setup):
        setup = settings
    elif isinstance(settings, str | os.PathLike):
        setup = Setup(load_config(os.fspath(settings)), {})
    elif isinstance(settings, Mapping):
        setup = _from_tables(settings)
    else:
        raise UserError(f"config must be a path or a dict, not a {type(settings).__name__}.")
    if not setup.config.monitors:
        raise UserError("The config has no monitor. Add a [[monitor]] table.")
    return setup


def _from_tables(settings: Mapping[str, Any]) -> Setup:
    given = settings.get("monitor", [])
    tables = list(given) if isinstance(given, list | tuple) else [given]
    split = [without_function(t) if isinstance(t, Mapping) else (t, NO_HOOKS) for t in tables]
    config = build(Config, {**settings, "monitor": [table for table, _ in split]})
    pairs = zip(config.monitors, split, strict=True)
    return Setup(config, {monitor.name: hooks for monitor, (_, hooks) in pairs if hooks.value})
