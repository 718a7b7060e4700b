"""Series of the methods that the model does not serve."""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.series.slots import Parts


def convert(config: MonitorConfig, engine: Engine, old: Parts, new: Parts) -> None:
    """Fill in the parts of `new` that were not copied, for all its series."""
    if "values" in old:
        new["segment"]["held"] = np.minimum(old["values"]["count"], engine.window)
    if "values" in old or "ranks" in old:
        _restart_detectors(engine, new)
    if "stay" in new and "stay" not in old:
        _find_homes(config, engine, new)


def _restart_detectors(engine: Engine, new: Parts) -> None:
    """Where the method had not been given the points themselves, it takes those of the window."""
    new["detector"][:] = 0
    ages = np.arange(engine.window)[::-1]
    slots, places = np.nonzero(ages < new["segment"]["held"][:, None])
    values = new["ring"][slots, new["timeline"]["cursor"][slots] - 1 - ages[places]]
    engine.advance(new["detector"], np.ascontiguousarray(slots), values, None)


def _find_homes(config: MonitorConfig, engine: Engine, new: Parts) -> None:
    """Each series is at home, at the level that it has had since its last change."""
    assert engine.baseline is not None
    segments, rings, cursors = new["segment"], new["ring"], new["timeline"]["cursor"]
    origins = np.zeros(len(rings))
    if config.kind != "events":
        mean, newest = engine.baseline[0], rings[np.arange(len(rings)), cursors - 1]
        new["known"]["origin"] = origins[:] = newest if np.isnan(mean) else mean
    _sum_homes(new["stay"], segments, rings, cursors.copy(), origins)


@kernel
def _sum_homes(stays: Array, segments: Array, rings: Array, cursors: Array, origins: Array) -> None:
    for i in range(len(stays)):
        segment, home = segments[i], stays[i].home
        away = segment.mean - origins[i]
        home[0], home[1] = segment.left, segment.left * away
        home[2] = segment.squares + segment.left * away**2
        for age in range(segment.held):
            value = rings[i, cursors[i] - 1 - age] - origins[i]
            home[0], home[1], home[2] = home[0] + 1, home[1] + value, home[2] + value**2
        stays[i].at_home = min(home[0], 2**30)
