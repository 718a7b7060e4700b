"""Which window a monitor's settings call for, and what is left to test after it."""

import msgspec

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.read.windows.aggregator import Aggregator
from cpmstream.monitors.read.windows.sorter import Sorter
from cpmstream.monitors.read.windows.window import Window


def window_of(config: MonitorConfig) -> Window | None:
    if config.every is not None:
        return Aggregator(config)
    return Sorter(config) if config.duration("lateness") else None


def as_tested(config: MonitorConfig) -> MonitorConfig:
    """The settings for what comes out of the window. An interval is a reading of a metric."""
    if config.every is None:
        return config
    return msgspec.structs.replace(
        config,
        kind="metric",
        value=config.value if config.reads_value else None,
        transform="none" if config.transform == "rate" else config.transform,
        **dict.fromkeys(("every", "aggregate", "per", "condition", "lateness")),
    )
