"""Series of the methods that the model does not serve."""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.series.slots import Parts


def convert(config: MonitorConfig, engine: Engine, old: Parts, new: Parts) -> None:
    """Fill in the parts of `new` that were not copied, for all its series.

    Against a known baseline, a series of format 1 is normal, at the level that it has had since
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
    _sum_baselines(new["stay"], segments, rings, cursors.copy(), origins)


@kernel
def _sum_baselines(
    excursions: Array, segments: Array, rings: Array, cursors: Array, origins: Array
) -> None:
    for i in range(len(excursions)):
        segment, baseline = segments[i], excursions[i].baseline
        away = segment.mean - origins[i]
        baseline[0], baseline[1] = segment.left, segment.left * away
        baseline[2] = segment.squares + segment.left * away**2
        for age in range(segment.held):
            value = rings[i, cursors[i] - 1 - age] - origins[i]
            baseline[0], baseline[1], baseline[2] = (
                baseline[0] + 1,
                baseline[1] + value,
                baseline[2] + value**2,
            )
        excursions[i].points_back = min(baseline[0], 2**30)
