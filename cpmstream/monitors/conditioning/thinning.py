"""Allows for serial dependence by testing only points far enough apart to be independent.

It suits any method, and costs delay in proportion. For a first-order process with lag-one
correlation r, squared differences two apart are 1 + r times those one apart. A step barely
moves that ratio, so a change is not mistaken for dependence.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record

THINNING = np.dtype(
    [
        ("last", "f8"),
        ("second_last", "f8"),
        ("one_apart", "f8"),  # fading sums of squared differences
        ("two_apart", "f8"),
        ("fourth_powers", "f8"),
        ("weight", "f8"),
        ("count", "i8"),
        ("to_pass", "i8"),  # points to pass over before the next one that is tested
    ]
)

_FADING = 1 - 1 / 16384
_OUTLIER = 25.0  # times the mean squared difference
_STANDARD_ERRORS = 3.0  # taken off the correlation, so that independent data keep every point
_HARMLESS = 0.1  # correlation between the points that are tested
_STRONGEST = 0.96


@kernel
def thin(states: Array, slots: Array, values: Array) -> None:
    for i in range(len(slots)):
        state, value = states[slots[i]], values[i]
        if np.isnan(value):
            continue
        _learn(state, value)
        if state.to_pass:
            state.to_pass -= 1
            values[i] = np.nan
        else:
            state.to_pass = _stride(state) - 1


@step
def _learn(state: Record, value: float) -> None:
    if state.count >= 2:
        most = _OUTLIER * state.one_apart / state.weight if state.one_apart else np.inf
        one, two = min((value - state.last) ** 2, most), min((value - state.second_last) ** 2, most)
        state.one_apart = state.one_apart * _FADING + one
        state.two_apart = state.two_apart * _FADING + two
        state.fourth_powers = state.fourth_powers * _FADING + one * one
        state.weight = state.weight * _FADING + 1
    state.second_last, state.last = state.last, value
    state.count += 1


@step
def _stride(state: Record) -> int:
    if not state.one_apart or not 0 < state.fourth_powers < np.inf:
        return 1
    # For 0/1 data this is one over the root of the number of flips.
    standard_error = np.sqrt(state.fourth_powers) / state.one_apart
    correlation = state.two_apart / state.one_apart - 1
    if correlation - _STANDARD_ERRORS * standard_error <= _HARMLESS:
        return 1
    return int(np.ceil(np.log(_HARMLESS) / np.log(min(correlation, _STRONGEST))))
