"""The outline of a series at one scale, and the ramp through it that dates and sizes a move."""

from typing import NamedTuple

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip
from cpmstream.monitors.history.scales import BLOCKS, TURN

SOFT = 50  # points. A change that takes longer is a drift
OUTLINE = (3, 2 * TURN)
"""The shape of an outline: its blocks' starts, ends and means, the oldest first."""


class Ramp(NamedTuple):
    start: int
    """The position of its first point."""
    before: float
    after: float
    drifts: bool


@step
def outline(ladder: Record, j: int, out: Array) -> int:
    """The last turn of scale `j`, ending in the finer blocks. Returns how many blocks it has."""
    below, n = max(j - 1, 0), 0
    size, fine = BLOCKS[j], BLOCKS[below]
    reached, end = (ladder.count // size - TURN) * size, ladder.count // fine * fine
    for i in range(TURN - 1, -1, -1):
        if reached < end - TURN * fine:
            out[0, n], out[1, n], out[2, n] = reached, reached + size, ladder.scales[j].means[i]
            reached, n = reached + size, n + 1
    for i in range((end - reached) // fine - 1, -1, -1):
        out[0, n], out[1, n], out[2, n] = reached, reached + fine, ladder.scales[below].means[i]
        reached, n = reached + fine, n + 1
    return n


@step
def fit(blocks: Array, n: int) -> Ramp:
    """The least-squares ramp through an outline, from one block's start to another's end."""
    starts, ends, means = blocks[0], blocks[1], blocks[2]
    best, most, low, high = Ramp(0, 0.0, 0.0, False), -1.0, means[0], means[0]
    for mean in means[:n]:
        low, high = min(low, mean), max(high, mean)
    for first in range(1, n):
        for last in range(first - 1, n):
            start, end = starts[first], ends[last]
            weight = xs = ys = squares = products = x = 0.0
            for i in range(n):
                length, y = ends[i] - starts[i], means[i] - means[0]
                x = clip((starts[i] + length / 2 - start) / max(end - start, 1.0), 0.0, 1.0)
                weight, xs, ys = weight + length, xs + length * x, ys + length * y
                squares, products = squares + length * x * x, products + length * x * y
            covariance = products - xs * ys / weight
            size = covariance / (squares - xs * xs / weight)
            if size * covariance > most:
                before, most = means[0] + (ys - size * xs) / weight, size * covariance
                after = clip(before + size * x, low, high)
                # A sharp step looks like a ramp through the one or two blocks around it.
                drifts = last > first + 1 and end - start > SOFT
                best = Ramp(int(start), clip(before, low, high), after, drifts)
    return best
