"""A fleet's false alarms per day, as each series' `arl0`, from its own rate of observations."""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array, clip
from cpmstream.monitors.observations import MICROSECONDS

PACE = np.dtype([("time", "i8"), ("count", "i8"), ("mean_gap", "f8")])

_DAY = 86_400.0 * MICROSECONDS
_MEMORY = 1024
_LEAST_ARL0, _MOST_ARL0 = 100.0, 1e12


@kernel
def log_arl0s(states: Array, slots: Array, times: Array, days_per_alarm: float) -> Array:
    """The log of `arl0` at each point, when a series may alarm once in `days_per_alarm`."""
    result = np.empty(len(slots))
    for i in range(len(slots)):
        pace = states[slots[i]]
        if pace.count:
            # Gaps keep their sign, so that disorder and a wild time cancel out. The bound keeps
            # an outage from making the series look slow, which would loosen its threshold.
            bound = max(100 * pace.mean_gap, MICROSECONDS) if pace.count > 1 else _DAY
            gap = clip(times[i] - pace.time, -bound, bound)
            pace.mean_gap += (gap - pace.mean_gap) / min(pace.count, _MEMORY)
        pace.time = times[i]
        pace.count += 1
        result[i] = log_arl0(pace.mean_gap, days_per_alarm)
    return result


@kernel
def log_arl0(mean_gap: float, days_per_alarm: float) -> float:
    arl0 = days_per_alarm * _DAY / mean_gap if mean_gap > 0 else _MOST_ARL0
    return np.log(clip(arl0, _LEAST_ARL0, _MOST_ARL0))
