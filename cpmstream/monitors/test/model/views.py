"""A series seen at seven scales: a ladder of block summaries, and the views that are read from it.

Each rung has blocks three times as long as the one below. A view of a span is made of the newest
three blocks of the rung below that span, so it has a new value three times in each span.
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip
from cpmstream.monitors.test.model.constants import HOLD, SCALES

METRIC, EVENTS, ARRIVALS = range(3)

JUMP, LEVEL, FLOOR, CEILING, NOISE, SWING, REPEAT = range(7)
_SCALES_OF = {
    JUMP: range(SCALES - 1),  # the mean, less that of the span before
    LEVEL: range(SCALES),  # the mean
    FLOOR: (4, 5),  # the typical low, which bursts do not move
    CEILING: (4, 5),
    NOISE: (2, 3, 4),  # the mean move from point to point
    SWING: (4, 5),  # the log of the range of block means, which falls when a cycle goes flat
    REPEAT: (0,),  # the log of the number of points for which the reading has been the same
}
_TABLE = sorted((scale, kind) for kind, scales in _SCALES_OF.items() for scale in scales)
VIEWS = len(_TABLE)
SCALE, STATISTIC = (np.array(column) for column in zip(*_TABLE, strict=True))
FIRST = np.searchsorted(SCALE, np.arange(SCALES + 1))
"""Each scale's first view. The `JUMP` and the `LEVEL` of single points are views 0 and 1."""
LEVELS = np.flatnonzero(STATISTIC == LEVEL)
"""Each scale's `LEVEL`. Its other views follow that, but for its `JUMP`."""
SPAN = 3 ** np.arange(SCALES)
STRIDE = np.maximum(SPAN // 3, 1)
REACH = SPAN[SCALE] * np.where(np.isin(STATISTIC, (JUMP, SWING)), 2, 1)
"""How many points each view looks at."""
SIDE = np.select(
    [np.isin(STATISTIC, (FLOOR, REPEAT)), np.isin(STATISTIC, (CEILING, SWING))], [1, -1]
)
"""The side on which a view shows what the others cannot, or 0 for both."""
USUAL_MOVE = _TABLE.index((min(_SCALES_OF[NOISE]), NOISE))
REPEATS = _TABLE.index((0, REPEAT))
TWO_SIDED = min(_SCALES_OF[FLOOR])
"""Up to this scale a floor may fall too. Above it, sparse series would seem to now and then."""
FINER = np.array(
    [
        _TABLE.index(
            (scale - (kind in (JUMP, LEVEL, NOISE) and scale > min(_SCALES_OF[kind])), kind)
        )
        for scale, kind in _TABLE
    ]
)
"""The view whose variance each starts with, or itself."""

KEPT = 9  # blocks of each rung
_PRECISION = 2.0**-20  # of a sum of heights
_MEDIANS = 3  # the rung from which floors and ceilings are medians of those below
LADDER = np.dtype(
    [
        ("means", "f4", (SCALES - 1, KEPT)),  # the newest first
        ("lows", "f4", (max(_SCALES_OF[FLOOR]), 3)),
        ("highs", "f4", (max(_SCALES_OF[FLOOR]), 3)),
        ("moves", "f4", (max(_SCALES_OF[NOISE]), 3)),
        ("last_moves", "f4", 2),  # as they were, before they were clipped
        ("jump", "f4"),
        ("repeats", "f4"),
    ]
)


def chosen(kind: int, method: str) -> int:
    """The views that a monitor tests, as bits. Single ones and gaps say too little to test."""
    wanted = np.greater_equal(STATISTIC, NOISE if method == "mood" else JUMP)
    if method == "mann-whitney":
        wanted &= STATISTIC != NOISE
    if kind != METRIC:
        wanted = (STATISTIC <= FLOOR) & np.greater_equal(SCALE, 2 if kind == EVENTS else 1)
    return sum(1 << view for view in np.flatnonzero(wanted).tolist())


@step
def add(ladder: Record, first: bool, value: float, repeated: bool, outlier: float) -> None:
    """Take a point. A move past `outlier` reaches the means only once the next point shares it."""
    last, before = np.float64(ladder.lows[0, 0]), np.float64(ladder.lows[0, 1])
    if first:
        last = before = np.float64(value)
        ladder.lows[0, 0] = value
    move = abs(value - last)
    # From the nearer of the last two, so that the way back from a spike is no second jump.
    ladder.jump = value - (last if move < abs(value - before) else before)
    ladder.repeats = ladder.repeats + 1 if repeated else 0
    _push(ladder.means[0], clip(value, min(last, before) - outlier, max(last, before) + outlier))
    _push(ladder.moves[0], min(move, 2 * max(outlier, ladder.last_moves[1])))
    _push(ladder.last_moves, move)
    _push(ladder.lows[0], value)


@step
def close_block(ladder: Record, kind: int, rung: int) -> None:
    """The newest three blocks of the rung below make one of this."""
    _push(ladder.means[rung], _mean(ladder.means[rung - 1], 0))
    if rung < len(ladder.moves):
        _push(ladder.moves[rung], _mean(ladder.moves[rung - 1], 0))
    if kind != METRIC and rung == _MEDIANS:  # the floor of a rate is that between its bursts
        _push(ladder.lows[rung], ladder.means[rung, 0])
    elif kind != METRIC and rung == _MEDIANS + 1:
        a, b, c = ladder.lows[_MEDIANS, 0], ladder.lows[_MEDIANS, 1], ladder.lows[_MEDIANS, 2]
        _push(ladder.lows[rung], min(a, b, c) if kind == EVENTS else max(a, b, c))
    elif rung == 1:  # which leaves out lone outliers
        _push(ladder.lows[1], _median(ladder.lows[0]))
        _push(ladder.highs[1], ladder.lows[1, 0])
    elif rung < len(ladder.lows):
        lows, highs, middle = ladder.lows[rung - 1], ladder.highs[rung - 1], rung > _MEDIANS
        _push(ladder.lows[rung], _median(lows) if middle else min(lows[0], lows[1], lows[2]))
        _push(ladder.highs[rung], _median(highs) if middle else max(highs[0], highs[1], highs[2]))


@step
def value_of(ladder: Record, kind: int, view: int, move: float) -> float:
    """`move` is the usual one from point to point. A swing that it explains is none."""
    statistic, rung = STATISTIC[view], SCALE[view] - 1
    if rung < 0:
        if statistic == REPEAT:
            return run_height(ladder.repeats)
        return np.float64(ladder.jump if statistic == JUMP else ladder.lows[0, 0])
    mean, span = _mean(ladder.means[rung], 0), SPAN[rung + 1]
    if statistic == JUMP:
        return _steady(kind, mean, span) - _steady(kind, _mean(ladder.means[rung], 3), span)
    if statistic == LEVEL:
        return _steady(kind, mean, span)
    if statistic == NOISE:
        return _mean(ladder.moves[rung], 0)
    if statistic == SWING:
        by_noise = move / math.sqrt(SPAN[rung]) + _PRECISION
        return math.log(_inner_range(ladder.means[rung, :6]) + by_noise)
    edge = _median(ladder.lows[rung] if statistic == FLOOR else ladder.highs[rung])
    return _steady(kind, edge, SPAN[_MEDIANS])


@step
def run_height(repeats: float) -> float:
    """Three times no repeats at all is `HOLD` of them."""
    return math.log1p(2 * repeats / HOLD) if repeats else 0.0


@step
def repeats_of(height: float) -> float:
    return math.expm1(max(height, 0.0)) * HOLD / 2


@step
def link(kind: int, mean: float) -> float:
    """A mean on the axis where its noise is the same at any level. More arrivals are higher."""
    if kind == METRIC:
        return mean
    if kind == EVENTS:
        return math.asin(math.sqrt(clip(mean, 0.0, 1.0)))
    return -math.log(max(mean, 1e-12))


@step
def _steady(kind: int, mean: float, span: int) -> float:
    """`link`, with Anscombe's correction: or in a share of few ones, the first would be a step."""
    return link(kind, (mean * span + 3 / 8) / (span + 3 / 4) if kind == EVENTS else mean)


@step
def unlink(kind: int, height: float) -> float:
    if kind == METRIC:
        return height
    return math.sin(clip(height, 0.0, math.pi / 2)) ** 2 if kind == EVENTS else math.exp(-height)


@step
def least_noise(kind: int, view: int, grain: float, level: float) -> float:
    """What rounding or counting alone gives a view. `grain` is the series' least move."""
    statistic, span = STATISTIC[view], SPAN[SCALE[view]]
    if kind != METRIC:  # that of a binomial share, and a hundredth of a heartbeat
        return 0.5 / math.sqrt(span if statistic <= LEVEL else span / 3) if kind == EVENTS else 0.01
    if statistic >= SWING:  # a tenth, since these are logarithms
        return 0.1
    # A floor is a reading, so it moves by whole grains.
    share = grain / (span if statistic <= LEVEL else math.sqrt(span) if statistic == NOISE else 3)
    return max(share, abs(level) * _PRECISION, 1e-15)


@step
def _mean(blocks: Array, start: int) -> float:
    return (np.float64(blocks[start]) + blocks[start + 1] + blocks[start + 2]) / 3


@step
def _median(blocks: Array) -> float:
    a, b, c = np.float64(blocks[0]), np.float64(blocks[1]), np.float64(blocks[2])
    return max(min(a, b), min(max(a, b), c))


@step
def _push(newest_first: Array, value: float) -> None:
    for i in range(len(newest_first) - 1, 0, -1):
        newest_first[i] = newest_first[i - 1]
    newest_first[0] = value


@step
def _inner_range(blocks: Array) -> float:
    """From the second lowest to the second highest, so that a lone burst is no swing."""
    lowest = low = np.inf
    highest = high = -np.inf
    for block in blocks:
        lowest, low = min(lowest, block), min(low, max(lowest, block))
        highest, high = max(highest, block), max(high, min(highest, block))
    return high - low
