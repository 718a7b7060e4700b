"""Allows for serial dependence by testing only points far enough apart to be independent.

It suits any method, and costs delay in proportion. For a first-order process with lag-one
correlation r, squared differences two apart are 1 + r times those one apart. A step barely
moves that ratio, so a change is not mistaken for dependence. Few series are first-order, so r is
also measured between every second point, every fourth, and so on.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record

_LAGS = 6  # 1, 2, 4 ... 32
LAG = np.dtype(
    [
        ("last", "f8"),
        ("second_last", "f8"),
        ("one_apart", "f8"),  # fading sums of squared differences
        ("two_apart", "f8"),
        ("fourth_powers", "f8"),
        ("weight", "f8"),
    ]
)
THINNING = np.dtype([("lags", LAG, _LAGS), ("count", "i8"), ("stride", "i4"), ("to_pass", "i4")])

_FADING = 1 - 1 / 16384
_OUTLIER = 25.0  # times the mean squared difference
_STANDARD_ERRORS = 3.0  # taken off the correlation, so that independent data keep every point
_LARGEST_ERROR = 0.25
_HARMLESS = 0.1  # correlation between the points that are tested
_LONGEST_STRIDE = 64
_REFRESH = 16  # points


@kernel
def thin(states: Array, slots: Array, values: Array) -> None:
    for i in range(len(slots)):
        state, value = states[slots[i]], values[i]
        if np.isnan(value):
            continue
        for j in range(_LAGS):
            if state.count % 2**j:
                break
            _learn(state.lags[j], value, state.count >> j)
        if state.count % _REFRESH == 0:
            state.stride = _stride(state.lags)
        state.count += 1
        if state.to_pass:
            state.to_pass -= 1
            values[i] = np.nan
        else:
            state.to_pass = state.stride - 1


@step
def _learn(lag: Record, value: float, earlier: int) -> None:
    if earlier >= 2:
        most = _OUTLIER * lag.one_apart / lag.weight if lag.one_apart else np.inf
        one, two = min((value - lag.last) ** 2, most), min((value - lag.second_last) ** 2, most)
        lag.one_apart = lag.one_apart * _FADING + one
        lag.two_apart = lag.two_apart * _FADING + two
        lag.fourth_powers = lag.fourth_powers * _FADING + one * one
        lag.weight = lag.weight * _FADING + 1
    lag.second_last, lag.last = lag.last, value


@step
def _stride(lags: Array) -> int:
    stride = 1
    for j in range(_LAGS):
        lag = lags[j]
        # For 0/1 data this is one over the root of the number of flips.
        error = np.sqrt(lag.fourth_powers) / lag.one_apart
        correlation = min(lag.two_apart / lag.one_apart - 1, 0.99)
        # Once there is dependence at shorter lags, less evidence is asked of a longer one.
        doubt = error * (_STANDARD_ERRORS if stride == 1 else 1.0)
        if error < _LARGEST_ERROR and correlation - doubt > _HARMLESS:
            stride = max(stride, 2**j * int(np.ceil(np.log(_HARMLESS) / np.log(correlation))))
    return min(stride, _LONGEST_STRIDE)
