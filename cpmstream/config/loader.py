"""Reads a TOML config into typed sections."""

from collections import Counter
from pathlib import Path

import msgspec

from cpmstream.config.console import ConsoleConfig
from cpmstream.config.incidents import IncidentsConfig
from cpmstream.config.kafka import KafkaConfig, WebConfig
from cpmstream.config.loading.builder import build
from cpmstream.config.loading.toml_file import read_toml
from cpmstream.config.monitor import MonitorConfig
from cpmstream.config.mute import MuteConfig, check_mutes
from cpmstream.config.notify import NotifyConfig, check_receivers
from cpmstream.config.registry import RegistryConfig
from cpmstream.config.section import Section
from cpmstream.errors import UserError


class Config(Section, frozen=True, kw_only=True):
    kafka: KafkaConfig | None = None
    web: WebConfig = WebConfig()
    console: ConsoleConfig = ConsoleConfig()
    registry: RegistryConfig | None = None
    monitors: list[MonitorConfig] = msgspec.field(default_factory=list, name="monitor")
    incidents: IncidentsConfig | None = None
    mutes: list[MuteConfig] = msgspec.field(default_factory=list, name="mute")
    notify: list[NotifyConfig] = msgspec.field(default_factory=list)

    def __post_init__(self) -> None:
        names = [monitor.name for monitor in self.monitors]
        for name, count in Counter(names).items():
            if count > 1:
                raise UserError(f"Two monitors are named {name!r}. Give each its own name.")
        check_mutes(self.mutes, names)
        check_receivers(self.notify, names, incidents=self.incidents is not None)


def load_config(path: str | Path) -> Config:
    try:
        return _beside(Path(path).parent, build(Config, read_toml(path)))
    except OSError as error:
        raise UserError(f"Cannot read the config {path}: {error.strerror}.") from None
    except UserError as error:
        raise UserError(f"{path}: {error}") from None


def _beside(folder: Path, config: Config) -> Config:
    """With the paths of calendars taken from the config's own folder."""
    replace = msgspec.structs.replace
    mutes = [
        replace(m, calendar=str(folder / m.calendar)) if m.calendar else m for m in config.mutes
    ]
    return replace(config, mutes=mutes)
