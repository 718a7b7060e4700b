"""Finds a lasting step in the level that a bursty series keeps coming back to.

Bursts blind the other tests: they make the ranks dependent, and each is a larger jump than such a
step. But they leave the floor of a series still, as dips leave its ceiling. So each of the last
four blocks gives these two edges, and a step is a gap between the older two and the newer two.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, least_step, median

BLOCK = 32  # points
POINTS = 4 * BLOCK
BASELINE = np.dtype(
    [
        ("widest", "f8", 2),  # of the gaps in the floor and in the ceiling, fading
        ("usual", "f8", 2),  # the usual move of each edge from block to block
        ("count", "i8"),
    ]
)

_ENOUGH, _MEMORY = 8, 128  # blocks
_FLAT = 4.0  # times the edge's move on either side. A ramp's gap is no larger than those
_RECORD = 2.0  # times the widest gap
_USUAL = 2.0  # usual moves that count as a standard deviation, with a margin for a young series
_CLIP = 3.0  # usual moves, so that a burst that fills a block barely counts
# Rounding or a limit can hold an edge still. So a gap must be this many units of rounding, and
# this many times the distance from either side's edge to its median.
_DISTINCT = 2.5
_BULK = 0.5  # of the gap, by which the median must follow. Bursts alone move only an edge
_STRAYS = 0.2  # the share of points past the middle of the gap that tells the two sides apart


@step
def record_block(
    baseline: Record, values: Array, log_arl0: float, room: Array
) -> tuple[int, float]:
    """Take in the newest `POINTS` values, once in each block.

    Returns the points after a step, or 0, and its size as a signed multiple of its bar.
    """
    baseline.count = min(baseline.count + 1, _MEMORY)
    rarity, found = np.log(10 / BLOCK) + log_arl0, (0, 0.0)
    for side in range(2):
        sign = 1.0 - 2 * side
        a, b = _edge(values[:BLOCK], sign), _edge(values[BLOCK : 2 * BLOCK], sign)
        c, d = _edge(values[2 * BLOCK : 3 * BLOCK], sign), _edge(values[3 * BLOCK :], sign)
        gap = max(min(c, d) - max(a, b), min(a, b) - max(c, d))
        bar = max(
            _FLAT * max(abs(a - b), abs(c - d)),
            _RECORD * baseline.widest[side],
            _USUAL * np.sqrt(2 * rarity) * baseline.usual[side],
        )
        _learn(baseline, side, gap, abs(a - b))
        if baseline.count < _ENOUGH or gap <= bar:
            continue
        k, way = _place(values, sign, b, c), np.sign(c - b)
        before, after = median(values[:k], room), median(values[k:], room)
        bar = max(bar, _DISTINCT * max(abs(before - b), abs(after - c), least_step(values)))
        if gap > bar and way * (after - before) > _BULK * gap:
            found = POINTS - k, way * gap / bar
    return found


@step
def _learn(baseline: Record, side: int, gap: float, move: float) -> None:
    usual = baseline.usual[side]
    move = min(move, _CLIP * usual) if usual else move
    baseline.usual[side] = usual + (move - usual) / min(baseline.count, _MEMORY // 4)
    baseline.widest[side] = max(baseline.widest[side] * (1 - 0.5 / _MEMORY), gap)


@step
def _edge(values: Array, sign: float) -> float:
    """The fourth lowest of a block if `sign` is 1, and its fourth highest if it is -1."""
    first = second = third = fourth = np.inf
    for value in values:
        x = sign * value
        first, x = min(first, x), max(first, x)
        second, x = min(second, x), max(second, x)
        third, x = min(third, x), max(third, x)
        fourth = min(fourth, x)
    return sign * fourth


@step
def _place(values: Array, sign: float, before: float, after: float) -> int:
    """Where points stop, or start, lying on the edge's side of the middle of the gap."""
    middle, inward = (before + after) / 2, np.sign(sign * (after - before))
    best, most, total = 0, -np.inf, 0.0
    for k in range(1, POINTS - BLOCK + 1):
        total += inward * ((sign * values[k - 1] < sign * middle) - _STRAYS)
        if k >= BLOCK and total > most:
            best, most = k, total
    return best
