"""The transforms that compare an observation with the one before: diff, log-return and rate."""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME

PREVIOUS = np.dtype([("value", "f8"), ("time", "i8"), ("known", "?")], align=True)
# A counter's last total before it fell, until it is back there.
FALL = np.dtype([("total", "f8"), ("time", "i8"), ("still", "i4"), ("open", "?")], align=True)

_LONGEST_DROPOUT = 256  # readings. A counter that lies still for longer was reset, and has stopped
_MOVED = -1
_ROUNDING = 1e-3  # seconds. A start at the very time of the reading before is no new one
_NOISE_BITS = 2.0**-48  # of a value: what rounding alone can put into a difference


@kernel
def differences(states: Array, slots: Array, values: Array) -> None:
    for i in range(len(slots)):
        previous, value = states[slots[i]], values[i]
        if np.isnan(value):
            continue
        values[i] = _difference(value, previous.value) if previous.known else np.nan
        previous.value, previous.known = value, True


@kernel
def rates(
    states: Array, falls: Array, slots: Array, values: Array, times: Array, uptimes: Array
) -> None:
    """A counter's rise per second, or per observation where there are no times.

    A fall is a reset, and how far the counter rose before it is unknown, so it gives no point.
    So is a start since the reading before, whatever the total, where `uptimes` are not NaN.
    A rise that takes no time is added to the next.
    """
    for i in range(len(slots)):
        previous, value, time = states[slots[i]], values[i], times[i]
        if _has_restarted(previous, value, time, uptimes[i]):
            previous.known = falls[slots[i]].open = False
        if np.isnan(value) or _has_dropped_out(previous, falls[slots[i]], value):
            values[i] = np.nan
            continue
        untimed = time == NO_TIME or previous.time == NO_TIME
        seconds = 1.0 if untimed else (time - previous.time) / MICROSECONDS
        rose = previous.known and value >= previous.value
        values[i] = _difference(value, previous.value) / seconds if rose and seconds > 0 else np.nan
        if not (rose and seconds == 0):
            previous.value, previous.time, previous.known = value, time, True


@step
def _has_restarted(previous: Record, value: float, time: int, uptime: float) -> bool:
    """An uptime of 0 stands for an unknown start. Some send it always, so it takes a fall too."""
    if time == NO_TIME or previous.time == NO_TIME or (uptime == 0 and value >= previous.value):
        return False
    return bool(uptime < (time - previous.time) / MICROSECONDS - _ROUNDING)


@step
def _has_dropped_out(previous: Record, fall: Record, value: float) -> bool:
    """Whether the counter lies where it fell. When it comes back, the fall is undone."""
    if previous.known and value < previous.value:
        if not (fall.open and fall.still != _MOVED):
            fall.total, fall.time, fall.still, fall.open = previous.value, previous.time, 0, True
    elif fall.open and value >= fall.total:
        fall.open = False
        if fall.still != _MOVED or previous.value < fall.total / 2:  # it did not climb back
            previous.value, previous.time = fall.total, fall.time
    elif fall.open and fall.still != _MOVED:
        waiting = value == previous.value and fall.still < _LONGEST_DROPOUT
        fall.still = fall.still + 1 if waiting else _MOVED
        return bool(waiting)
    return False


@kernel
def _difference(value: float, previous: float) -> float:
    """Without rounding error, which follows a pattern: 0.3 - 0.2 must equal 1000.3 - 1000.2."""
    difference, noise = value - previous, abs(value) * _NOISE_BITS
    if abs(difference) <= noise:
        return 0.0
    single = np.float64(np.float32(difference))
    return single if np.isfinite(single) else difference
