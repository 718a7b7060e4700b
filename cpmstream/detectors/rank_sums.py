"""The Mann-Whitney statistic U and the Mood statistic M of every split of a rank window.

Both are standardised, and signed so that a rise in level or in spread is positive. Lepage's
statistic is U² + M² (Ross, Tasoulis and Adams, 2011). Entry `i` is the split after window point
`i`, which leaves `len(ranks) - 1 - i` observations on its right.
"""

from typing import Any

import numpy as np

from cpmstream._jit import step
from cpmstream.detectors.family import Floats, tested


@step
def rank_sum_maximum(ranks: Any, t: int, level: float, spread: float, bar: float) -> float:
    """The largest `level * U² + spread * M²` of the tested splits, or `bar` if that is larger."""
    n = len(ranks)
    first, stop = tested(t, n)
    if first >= stop:
        return bar
    centre, mean_square = (t + 1) / 2, (t * t - 1) / 12
    level, spread = level * _level_scale(t), spread * _spread_scale(t)
    total = ranks[n - 1] - centre
    squares = total * total - mean_square
    pairs, growth = t - 1.0, t - 3.0  # m * k, and what the next split adds to it
    for i in range(stop, first, -1):
        score = ranks[np.uint64(i)] - centre
        total += score
        squares += score * score - mean_square
        pairs += growth
        growth -= 2.0
        scaled = level * total * total + spread * squares * squares
        if scaled > bar * pairs:
            bar = scaled / pairs
    return bar


@step
def rank_sums(ranks: Any, t: int, u: Floats, m: Floats) -> None:
    """Fill `u` and `m` from ranks without ties. The last entry, which is no split, is 0."""
    _accumulate(ranks, t, u, m)
    _standardise(len(ranks), t, u, m)


@step
def tied_rank_sums(midranks: Floats, sizes: Floats, t: int, u: Floats, m: Floats) -> None:
    """The same with each score averaged over its ties, so that tie-breaking noise counts for 0."""
    _accumulate(midranks, t, u, m)
    within = 0.0
    for i in range(len(midranks) - 1, 0, -1):
        within += (sizes[i] * sizes[i] - 1) / 12
        m[i - 1] += within
    _standardise(len(midranks), t, u, m)


@step
def _accumulate(ranks: Any, t: int, u: Floats, m: Floats) -> None:
    centre, mean_square = (t + 1) / 2, (t * t - 1) / 12
    total = squares = 0.0
    for i in range(len(ranks) - 1, -1, -1):
        u[i], m[i] = total, squares
        score = ranks[i] - centre
        total += score
        squares += score * score - mean_square


@step
def _standardise(n: int, t: int, u: Floats, m: Floats) -> None:
    level, spread = np.sqrt(_level_scale(t)), np.sqrt(_spread_scale(t))
    for i in range(n - 1):
        right = np.float64(n - 1 - i)
        scale = 1 / np.sqrt(right * (t - right))
        u[i] *= level * scale
        m[i] *= spread * scale


@step
def _level_scale(t: int) -> float:
    return 12 / (t + 1)


@step
def _spread_scale(t: int) -> float:
    return 180 / ((t + 1.0) * (t * t - 4.0)) if t > 2 else 0.0
