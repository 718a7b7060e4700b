"""A series at six time scales: the newest blocks of each, and how far they usually range.

A scale keeps the means of its last eight blocks. In each turn of eight blocks it notes the widest
and the narrowest that they have ranged, and it keeps the most extreme turns. Ranges, unlike
levels, mean the same after a step, on a ramp and in a series that wanders.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip

METRIC, EVENTS, ARRIVALS = range(3)
BLOCKS = (3, 9, 27, 108, 432, 1728)  # points
TURN = 8  # blocks
YOUNG = 8  # turns
CALM = 6  # blocks, over which the narrowest range is taken

SCALE = np.dtype(
    [
        ("means", "f4", TURN),  # the newest first
        ("wide", "f4", 4),  # the widest turns, falling
        ("narrow", "f4", 3),  # the narrowest, rising
        ("widest", "f4"),  # in this turn
        ("narrowest", "f4"),
    ]
)
LADDER = np.dtype(
    [
        ("count", "i8"),
        ("origin", "f8"),  # of a metric's means, which are single precision
        ("scales", SCALE, len(BLOCKS)),
        ("points", "f4", 3),  # the newest first
        ("been", "f4", 2),  # the lowest and highest block to have left the second scale
        ("noise", "f4"),  # a deviation, from the moves between points. For gaps, as a share
        ("epochs", "u1", len(BLOCKS)),  # in which each scale last forgot
    ]
)

_ROBUST = 2  # scales whose blocks leave outliers out
_SURENESS = 1.4  # how fast the margin falls. Faster, young random walks raise more events
_WANDERING = 1.7  # a random walk's range at one scale, over that at the one below
_REMEMBERED = 32  # turns, at the least, before a scale forgets one
_NOISE_MEMORY = 128
_SINGLE = 1e36
_PRECISION = 2.0**-20  # of a mean


@step
def take(ladder: Record, kind: int, value: float, epoch: int) -> int:
    """Add a point. Returns how many scales it completed a block of."""
    if kind == METRIC and not ladder.count:
        ladder.origin = value
    _push(ladder.points, clip(value - ladder.origin, -_SINGLE, _SINGLE))
    if ladder.count:
        new, old = ladder.points[0], ladder.points[1]
        move = np.sqrt(np.pi) / 2 * abs(new - old) / ((new + old) / 2 if kind == ARRIVALS else 1)
        ladder.noise += (move - ladder.noise) / min(ladder.count, _NOISE_MEMORY)
    ladder.count += 1
    if ladder.count % BLOCKS[0]:
        return 0
    _close(ladder, kind, 0, ladder.points, epoch)
    for j in range(1, len(BLOCKS)):
        if ladder.count % BLOCKS[j]:
            return j
        _close(ladder, kind, j, ladder.scales[j - 1].means[: parts(j)], epoch)
    return len(BLOCKS)


@step
def parts(j: int) -> int:
    """How many blocks of the scale below make one of scale `j`."""
    return BLOCKS[j] // BLOCKS[j - 1] if j else BLOCKS[0]


@step
def turns(ladder: Record, j: int) -> int:
    return ladder.count // (TURN * BLOCKS[j])


@step
def height(kind: int, mean: float) -> float:
    """A mean on the axis that is tested, where noise is much the same at any level."""
    if kind == METRIC:
        return np.float64(mean)
    return np.arcsin(np.sqrt(np.float64(mean))) if kind == EVENTS else -np.log(np.float64(mean))


@step
def level(ladder: Record, kind: int, mean: float) -> float:
    """A mean in the units of findings."""
    return 1 / np.float64(mean) if kind == ARRIVALS else ladder.origin + mean


@step
def extent(kind: int, means: Array) -> float:
    low = high = means[0]
    for mean in means:
        low, high = min(low, mean), max(high, mean)
    return abs(height(kind, high) - height(kind, low))


@step
def usual_range(ladder: Record, kind: int, j: int) -> float:
    """That of the third widest turn, so that a change hides neither itself nor the next one."""
    scale = ladder.scales[j]
    usual = np.float64(scale.wide[min(turns(ladder, j), 3) - 1])
    if kind == EVENTS:  # four standard deviations of a share
        return max(usual, 2 / np.sqrt(BLOCKS[j]))
    return max(usual, _PRECISION * (abs(scale.means[0]) if kind == METRIC else 1.0))


@step
def safe_range(ladder: Record, kind: int, j: int) -> float:
    """The usual range, with a margin while the scale has seen too few turns to be sure of it.

    Until then it is also held to what the two scales below lead one to expect.
    """
    seen, usual = turns(ladder, j), usual_range(ladder, kind, j)
    if seen >= YOUNG:
        return usual
    if kind == METRIC and j <= 1 and not ladder.scales[j].wide[min(seen, 3) - 1]:
        return np.inf  # it has yet to show how it moves
    if j == 0:
        return usual * (1 + 2 / seen)
    finer, finest = ladder.scales[j - 1].wide[2], ladder.scales[max(j - 2, 0)].wide[2]
    expected = finer * min(finer / finest, _WANDERING) if finest else finer
    return max(usual, expected) * (1 + seen**-_SURENESS)


@step
def cap(ladder: Record, j: int, usual: float) -> None:
    """Forget the turns of scale `j` that were wider than `usual`."""
    wide = ladder.scales[j].wide
    for i in range(len(wide)):
        wide[i] = min(wide[i], usual)


@step
def middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@step
def _close(ladder: Record, kind: int, j: int, of: Array, epoch: int) -> None:
    scale, blocks, total = ladder.scales[j], ladder.count // BLOCKS[j], 0.0
    for part in of:
        total += part
    # Where values repeat, as in sparse or rounded series, a median would lose the level.
    robust = kind == METRIC and j < _ROBUST and of[0] != of[1] != of[2] != of[0]
    if j == 1 and blocks > TURN:
        leaving, been = scale.means[-1], ladder.been
        been[0] = min(been[0], leaving) if blocks > TURN + 1 else leaving
        been[1] = max(been[1], leaving) if blocks > TURN + 1 else leaving
    _push(scale.means, middle(of[0], of[1], of[2]) if robust else total / len(of))
    if blocks == 1:
        scale.narrow[:] = scale.narrowest = np.inf
    if blocks >= CALM:
        scale.narrowest = min(scale.narrowest, extent(kind, scale.means[:CALM]))
    if blocks >= TURN:
        scale.widest = max(scale.widest, extent(kind, scale.means))
    if blocks % TURN:
        return
    # One extreme turn is forgotten in each epoch, so what happens more often is kept.
    if blocks % (TURN * _REMEMBERED) == 0 and ladder.epochs[j] != epoch:
        ladder.epochs[j] = epoch
        _forget(scale.wide, 0.0)
        _forget(scale.narrow, np.inf)
    _file(scale.wide, scale.widest, 1.0)
    _file(scale.narrow, scale.narrowest, -1.0)
    scale.widest, scale.narrowest = 0.0, np.inf


@step
def _push(newest_first: Array, value: float) -> None:
    for i in range(len(newest_first) - 1, 0, -1):
        newest_first[i] = newest_first[i - 1]
    newest_first[0] = value


@step
def _file(extremes: Array, value: float, sign: float) -> None:
    for i in range(len(extremes)):
        if sign * value > sign * extremes[i]:
            extremes[i], value = value, extremes[i]


@step
def _forget(extremes: Array, nothing: float) -> None:
    for i in range(len(extremes) - 1):
        extremes[i] = extremes[i + 1]
    extremes[-1] = nothing
