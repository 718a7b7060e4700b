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
DEPENDENCE = np.dtype(
    [
        ("average", "f4", (2, 4)),
        ("variance", "f4", (2, 4)),
        ("last", "f4", 2),
        ("lag_one", "f4", 2),  # the mean product of successive scores
        ("count", "i8"),
    ]
)

_KEPT = tuple((scale - 1) / (scale + 1) for scale in SCALES)
_ADDED = tuple(float(np.sqrt(1 - kept**2)) for kept in _KEPT)
_MEMORY = 4096
_ENOUGH = 64  # points. Fewer tell mostly of chance, and of the change that is being tested
_MARGIN = 2.0  # covers the error of the estimates: 1.5 doubles the false alarms on AR(0.5)
_DOUBT = 0.5  # standard errors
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
        product, lag_one = scores[kind] * dependence.last[kind], dependence.lag_one[kind]
        dependence.lag_one[kind] = lag_one + (product - lag_one) * weight
        dependence.last[kind] = scores[kind]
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
    dependence.last[:] = 0.0


@step
def inflations(dependence: Record, kind: int) -> tuple[float, float, float, float]:
    """`f` at each scale. A standard error is taken off, so independent data keep their power."""
    count = dependence.count
    if count < _ENOUGH:
        return 1.0, 1.0, 1.0, 1.0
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
def lag_one_inflation(dependence: Record, kind: int, scores: Array, m: int, t: int) -> float:
    """`f` as the lag-one correlation implies it, which is known long before `f` itself is.

    The window's own correlation counts when it is more than noise. Pooled with the learned one
    it shows a weak dependence too.
    """
    n = len(scores)
    steps = squares = 0.0
    for side in (scores[: n - m], scores[n - m :]):
        mean = side.sum() / len(side)
        for i in range(len(side)):
            squares += (side[i] - mean) ** 2
            steps += (side[i] - side[i - 1]) ** 2 if i else 0.0
    own = (1 + 6 / n) * (1 - steps / (2 * squares)) if squares else 0.0
    count = n + dependence.count
    pooled = (n * own + dependence.count * dependence.lag_one[kind]) / count
    rho = min(0.99, max(own if own >= _NOISE else 0.0, pooled - _DOUBT / np.sqrt(count)))
    q = min(m, t - m)
    return 1 + _MARGIN * (2 * rho / (1 - rho) - 2 * rho * (1 - rho**q) / (q * (1 - rho) ** 2))
