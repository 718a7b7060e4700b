"""Increments, in which a change of slope is a step.

An increment is a point's distance from the point before, or from a line through the segment
while that is the better guide. Differences suit a wandering series, and the line a noisy one.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record, clip

LINE = np.dtype(
    [
        ("weight", "f8"),
        ("mean_age", "f8"),  # of the fitted points, where the newest has age 0
        ("mean", "f8"),
        ("age_squares", "f8"),
        ("products", "f8"),
        ("mean_error", "f8"),
        ("wins", "f8"),  # the share of increments for which the line was the better guide
    ]
)

_FADING = 1 - 1 / 1024
_MEMORY = 128
_CLIP = 4.0  # mean errors. Unclipped, spikes on a ramp bend the line and raise false alarms
_SINGLE = 1e38


@step
def increment(line: Record, t: int, previous: float, value: float) -> float:
    """Fit the `t`th point of the segment, and return its increment, which needs `t >= 2`."""
    slope = line.products / line.age_squares if line.age_squares > 0 else 0.0
    fitted = line.mean + slope * line.mean_age
    difference, from_line = value - previous, value - fitted
    result = from_line if line.wins > 0.5 else difference

    weight, error = 1 / min(t, _MEMORY), from_line - slope
    if t >= 9:
        line.wins += ((abs(error) < abs(difference - slope)) - line.wins) * weight
    if t >= 5 and line.mean_error > 0:
        bound = _CLIP * line.mean_error
        value = fitted + slope + clip(error, -bound, bound)
    if t >= 3:
        line.mean_error += (abs(error) - line.mean_error) / min(t - 2, _MEMORY)
    _fit(line, value)
    return clip(result, -_SINGLE, _SINGLE)


@step
def forget(line: Record) -> None:
    line.weight = line.mean_age = line.mean = line.age_squares = 0.0
    line.products = line.mean_error = line.wins = 0.0


@step
def _fit(line: Record, value: float) -> None:
    ahead, above, old = line.mean_age + 1, value - line.mean, line.weight * _FADING
    line.weight = old + 1
    kept = old / line.weight
    line.mean_age = ahead * kept
    line.mean += above / line.weight
    line.age_squares = line.age_squares * _FADING + ahead * ahead * kept
    line.products = line.products * _FADING + ahead * above * kept
