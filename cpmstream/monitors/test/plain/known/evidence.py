"""The evidence that some points do not come from a given level, as a log likelihood ratio."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, clip

Sums = tuple[float, float, float]
"""Of some points: their number, their total, and the total of their squares."""

_PRIOR = 2.0  # points' worth of a level's own variance, in that of the points compared with it


class Level(NamedTuple):
    """A share of ones if `binary`, and otherwise a normal distribution."""

    mean: float
    variance: float
    binary: bool
    narrowest: float
    """With `widest`, the multiples of the variance that a change may lead to."""
    widest: float


@step
def load(stored: Array) -> Sums:
    return stored[0], stored[1], stored[2]


@step
def store(stored: Array, sums: Sums) -> None:
    stored[0], stored[1], stored[2] = sums


@step
def one(value: float) -> Sums:
    return 1.0, value, value * value


@step
def total(values: Array) -> Sums:
    sums = 0.0, 0.0, 0.0
    for value in values:
        sums = plus(sums, one(value))
    return sums


@step
def plus(a: Sums, b: Sums) -> Sums:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@step
def minus(a: Sums, b: Sums) -> Sums:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@step
def moments(sums: Sums) -> tuple[float, float]:
    """The mean and the variance."""
    count = max(sums[0], 1.0)
    mean = sums[1] / count
    return mean, max(sums[2] / count - mean * mean, 0.0)


@step
def share(sums: Sums) -> float:
    """Of ones. It is never 0 or 1, against which one point would be endless evidence."""
    return (sums[1] + 0.5) / (sums[0] + 1)


@step
def widening(sums: Sums, level: Level) -> float:
    """The variance of the points, as a multiple of the level's."""
    own = (sums[0] * moments(sums)[1] / level.variance + _PRIOR) / (sums[0] + _PRIOR)
    return clip(own, level.narrowest, level.widest)


@step
def against(level: Level, sums: Sums) -> float:
    """How much better the points fit a level of their own than this one."""
    mean, variance = moments(sums)
    if level.binary:
        return sums[0] * (_surprise(mean, level.mean) + _surprise(1 - mean, 1 - level.mean))
    of_mean, ratio = (mean - level.mean) ** 2 / level.variance, widening(sums, level)
    of_spread = variance / level.variance * (1 - 1 / ratio) - np.log(ratio) if ratio != 1 else 0.0
    return sums[0] * (of_mean + max(of_spread, 0.0)) / 2


@step
def _surprise(found: float, expected: float) -> float:
    return found * np.log(found / expected) if found > 0 else 0.0
