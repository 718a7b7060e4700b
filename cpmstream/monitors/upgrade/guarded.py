"""The guarded tracker's parts in format 1."""

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.trackers.guarded.series import forget_earlier
from cpmstream.monitors.upgrade import sizes
from cpmstream.monitors.upgrade.sizes import opaque


def layout(engine: Engine) -> dict[str, np.dtype]:
    return {
        "guards": opaque(528),
        "values": opaque(sizes.rank_window(engine.window, 8, 48)),
        "increments": opaque(sizes.rank_window(engine.window, 4, 24)),
        **sizes.timeline(engine.window),
    }


def convert(config: MonitorConfig, engine: Engine, old: Parts, new: Parts) -> None:
    """Fill in the parts of `new` that were not copied, for all its series."""
    forget_earlier(new["values"], engine.window)
