"""The TOML config, as typed and checked sections."""

from cpmstream.config.incidents import IncidentsConfig
from cpmstream.config.loader import Config, load_config
from cpmstream.config.loading.builder import build
from cpmstream.config.monitor import MonitorConfig

__all__ = ["Config", "IncidentsConfig", "MonitorConfig", "build", "load_config"]
