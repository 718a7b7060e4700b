"""Learns by how much serial dependence inflates the rank statistics.

A sum of `m` dependent scores has `f(m)` times the variance that the thresholds assume. `f` is
measured at four scales, as the variance of exponential averages of the scores, and only from
points that leave the window, so that a change cannot mask itself.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record

U, M = 0, 1  # the Mann-Whitney score and the Mood score
SCALES = (2.0, 8.0, 32.0, 128.0)
DEPENDENCE = np.dtype([("average", "f4", (2, 4)), ("variance", "f4", (2, 4)), ("count", "i8")])

_KEPT = tuple((scale - 1) / (scale + 1) for scale in SCALES)
_ADDED = tuple(float(np.sqrt(1 - kept**2)) for kept in _KEPT)
_MEMORY = 4096
_MARGIN = 2.0  # covers the error of the estimates: 1.5 doubles the false alarms on AR(0.5)
_NOISE = 0.15  # a correlation that 128 independent points can show


def scale_places(window: int) -> Array:
    """Where each number of points lies among the scales, which are evenly spaced in its log."""
    return np.maximum(np.log2(np.maximum(np.arange(window + 1), 1) / SCALES[0]) / 2, 0.0)


@step
def learn(dependence: Record, share: float) -> None:
    """Take in a point that `share` of its segment lies below."""
    dependence.count = min(dependence.count + 1, _MEMORY)
    weight, centred = 1 / dependence.count, share - 0.5
    scores = (np.sqrt(12.0) * centred, np.sqrt(180.0) * (centred * centred - 1 / 12))
    for kind in range(2):
        for j in range(4):
            average = _KEPT[j] * dependence.average[kind, j] + _ADDED[j] * scores[kind]
            dependence.average[kind, j] = average
            variance = dependence.variance[kind, j]
            dependence.variance[kind, j] = variance + (average * average - variance) * weight


@step
def end_segment(dependence: Record, ranks: Array, t: int, left_out: int) -> None:
    """Learn from the window before a restart, without its newest `left_out` points."""
    kept = len(ranks) - left_out
    for i in range(kept):
        rank = ranks[i]
        for j in range(kept, len(ranks)):
            rank -= ranks[j] < ranks[i]
        learn(dependence, (rank - 0.5) / (t - left_out))
    dependence.average[:] = 0.0


@step
def inflations(dependence: Record, kind: int) -> tuple[float, float, float, float]:
    """`f` at each scale. A standard error is taken off, so independent data keep their power."""
    count = max(dependence.count, 1)
    variance = dependence.variance[kind]
    f0 = max(1.0, 1 + _MARGIN * (variance[0] - 1 - np.sqrt(SCALES[0] / count)))
    f1 = max(f0, 1 + _MARGIN * (variance[1] - 1 - np.sqrt(SCALES[1] / count)))
    f2 = max(f1, 1 + _MARGIN * (variance[2] - 1 - np.sqrt(SCALES[2] / count)))
    return f0, f1, f2, max(f2, 1 + _MARGIN * (variance[3] - 1 - np.sqrt(SCALES[3] / count)))


@step
def inflation(f: tuple[float, float, float, float], place: float) -> float:
    """`f` at a place among the scales. Past the last it goes on rising as it did."""
    return (
        f[0]
        + (f[1] - f[0]) * min(place, 1.0)
        + (f[2] - f[1]) * min(max(place - 1, 0.0), 1.0)
        + (f[3] - f[2]) * max(place - 2, 0.0)
    )


@step
def window_inflation(scores: Array, m: int, t: int) -> float:
    """`f` as the window's own lag-one correlation implies it, which protects young series."""
    n = len(scores)
    steps = squares = 0.0
    for side in (scores[: n - m], scores[n - m :]):
        mean = side.sum() / len(side)
        for i in range(len(side)):
            squares += (side[i] - mean) ** 2
            steps += (side[i] - side[i - 1]) ** 2 if i else 0.0
    rho = min(0.99, (1 + 6 / n) * (1 - steps / (2 * squares)))
    if not rho >= _NOISE:
        return 1.0
    q = min(m, t - m)
    return 1 + _MARGIN * (2 * rho / (1 - rho) - 2 * rho * (1 - rho**q) / (q * (1 - rho) ** 2))
