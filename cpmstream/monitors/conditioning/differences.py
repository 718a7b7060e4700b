"""The transforms that compare an observation with the one before: diff, log-return and rate."""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME

PREVIOUS = np.dtype([("value", "f8"), ("time", "i8"), ("known", "?")], align=True)

_NOISE_BITS = 2.0**-48  # of a value: what rounding alone can put into a difference


@kernel
def differences(states: Array, slots: Array, values: Array) -> None:
    for i in range(len(slots)):
        previous, value = states[slots[i]], values[i]
        values[i] = _difference(value, previous.value) if previous.known else np.nan
        previous.value, previous.known = value, True


@kernel
def rates(states: Array, slots: Array, values: Array, times: Array) -> None:
    """A counter's rise per second, or per observation where there are no times.

    A fall is a reset, and how far the counter rose before it is unknown, so it gives no point.
    A rise that takes no time is added to the next.
    """
    for i in range(len(slots)):
        previous, value, time = states[slots[i]], values[i], times[i]
        untimed = time == NO_TIME or previous.time == NO_TIME
        seconds = 1.0 if untimed else (time - previous.time) / MICROSECONDS
        rose = previous.known and value >= previous.value
        values[i] = _difference(value, previous.value) / seconds if rose and seconds > 0 else np.nan
        if not (rose and seconds == 0):
            previous.value, previous.time, previous.known = value, time, True


@kernel
def _difference(value: float, previous: float) -> float:
    """Without rounding error, which follows a pattern: 0.3 - 0.2 must equal 1000.3 - 1000.2."""
    difference, noise = value - previous, abs(value) * _NOISE_BITS
    if abs(difference) <= noise:
        return 0.0
    single = np.float64(np.float32(difference))
    return single if np.isfinite(single) else difference
