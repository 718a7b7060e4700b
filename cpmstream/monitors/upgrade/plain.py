"""Series of the methods that the model does not serve."""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.series.slots import Parts


def convert(config: MonitorConfig, engine: Engine, old: Parts, new: Parts) -> None:
    """Fill in the parts of `new` that were not copied, for all its series.

    Against a known baseline, a series of format 1 is at home, at the level that it has had since
    its last change. Thinning, where it is new, starts by passing over no point.
    """
    if "stay" not in new or "stay" in old:
        return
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
