"""The conditioning's parts in format 1."""

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.conditioning.season.noise import cells_of
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.upgrade.sizes import opaque


def layout(config: MonitorConfig, thinned: bool) -> dict[str, np.dtype]:
    parts = {"accepted": np.dtype("i8"), "pace": opaque(24)}
    if config.kind == "arrivals":
        parts["gaps"] = opaque(56)
    if config.transform in ("diff", "log-return", "rate"):
        parts["previous"] = opaque(24)
    if period := round((config.duration("season") or 0) * 10**6):
        knots = 96 if period % (7 * 86_400 * 10**6) else 168
        parts |= {"season": opaque(80), "profile": opaque(6 * knots)}
    if thinned:
        parts["thinning"] = opaque(304)
    return parts


def convert(config: MonitorConfig, engine: Engine, old: Parts, new: Parts) -> None:
    """Fill in the parts of `new` that were not copied, for all its series."""
    if config.season:  # heights filled the bytes that hold the noise, which is yet to be learned
        cells_of(new["profile"])[:] = 0
