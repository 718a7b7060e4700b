"""The parts of the direct tracker in format 1, and those that ranked arrivals added."""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.upgrade import sizes
from cpmstream.monitors.upgrade.sizes import opaque


def layout(engine: Engine, ranked: bool) -> dict[str, np.dtype]:
    window = engine.window
    parts = {
        "detector": opaque(engine.state_bytes),
        "segment": opaque(40),
        "ring": np.dtype((np.float64, window)),
        **sizes.timeline(window),
    }
    if ranked:
        parts["ranks"] = opaque(sizes.rank_window(window, 4, 48))
        parts["local_ranks"] = np.dtype((np.min_scalar_type(window), window))
        parts["dependence"] = opaque(176)
    return parts


def convert(config: MonitorConfig, engine: Engine, old: Parts, new: Parts) -> None:
    """Fill in the parts of `new` that were not copied, for all its series.

    Each series is at home, at the level that it has had since its last change.
    """
    if "stay" not in new:
        return
    segments, rings, cursors = new["segment"], new["ring"], new["timeline"]["cursor"]
    origins = np.zeros(len(rings))
    if engine.baseline is not None and config.kind != "events":
        mean, newest = engine.baseline[0], rings[np.arange(len(rings)), cursors - 1]
        new["known"]["origin"] = origins[:] = newest if np.isnan(mean) else mean
    logged = config.kind == "arrivals" and engine.baseline is None
    _sum_homes(new["stay"], segments, rings, cursors.copy(), origins, logged)


@kernel
def _sum_homes(
    stays: Array, segments: Array, rings: Array, cursors: Array, origins: Array, logged: bool
) -> None:
    for i in range(len(stays)):
        segment, home = segments[i], stays[i].home
        if not logged:  # of the points that have left the window, only plain sums are kept
            away = segment.mean - origins[i]
            home[0], home[1] = segment.left, segment.left * away
            home[2] = segment.squares + segment.left * away**2
        for age in range(segment.held):
            value = rings[i, cursors[i] - 1 - age]
            value = np.log(value) if logged else value - origins[i]
            home[0], home[1], home[2] = home[0] + 1, home[1] + value, home[2] + value**2
        stays[i].at_home = min(home[0], 2**30)
