"""Gives each view a past, from the window and from what an earlier release had learned.

Single points have their usual extremes, and coarser means their usual ranges. A range is shared
between the two sides as the extremes are. Swings, and any view that the series has seen too little
of, learn anew, as in a new series.
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip, to_half
from cpmstream.monitors.test.model import past as pasts
from cpmstream.monitors.test.model import views
from cpmstream.monitors.test.model.constants import DAY, SCALES
from cpmstream.monitors.test.model.state import Series
from cpmstream.monitors.test.model.views import (
    ARRIVALS,
    CEILING,
    EVENTS,
    FINER,
    FIRST,
    FLOOR,
    JUMP,
    LEVEL,
    LEVELS,
    METRIC,
    NOISE,
    REPEAT,
    SCALE,
    SPAN,
    STATISTIC,
    STRIDE,
    VIEWS,
)
from cpmstream.monitors.upgrade.learned import HABIT

SEEN = np.dtype([(name, "f8") for name in ("count", "below", "above", "squares", "moves")])
"""What a view showed in the window, as distances from its mean."""

MOVE = 2 / math.sqrt(math.pi)  # between two independent values, in deviations
_EXTREME = 2.7  # deviations: the usual extreme of independent noise
_NARROWING = 1 / math.sqrt(3)  # of independent noise, from one scale to the next
_UNSEEN = 1.3  # how much further a series ranges than it happened to in one window
_MEDIANS = 1.1  # a margin on the jumps of medians, which stand in for those of means
_RANGE = 3.5  # of independent noise at the finest scale, in mean moves
_FEWEST_SPANS = 3
_SURE = 256.0  # values, past which a view's margins hardly shrink
_WEEK = 7  # epochs
_HIGHEST = 1e15


@step
def forget(seen: Array) -> None:
    for each in seen:
        each.count = each.below = each.above = each.squares = each.moves = 0.0


@step
def note(seen: Record, distance: float, move: float) -> None:
    seen.below, seen.above = max(seen.below, -distance), max(seen.above, distance)
    seen.count, seen.squares = seen.count + 1, seen.squares + distance**2
    seen.moves += abs(move)


@step
def reach(learned: Record) -> float:
    """The furthest that single points of a metric usually go, or 0 if that is unknown."""
    extremes, quantiles = learned.extremes, learned.quantiles
    known = max(extremes[0], extremes[1], quantiles[0], quantiles[1])
    return max(known, learned.ranges[0]) if known else 0.0


@step
def seed(
    at: Series, learned: Record, history: Record, baseline: float, departed: bool, seen: Array
) -> None:
    """`baseline` is a height. The points since a series `departed` say nothing of its past."""
    model = at.model
    for view in range(VIEWS):
        pasts.open_epoch(model.pasts[view])
        model.pasts[view].mean = baseline if STATISTIC[view] == LEVEL else 0.0
    if at.rules.kind == METRIC and reach(learned):  # an outlier in the window is no habit
        _cap(seen[LEVEL], _UNSEEN * reach(learned) / model.unit)
        _cap(seen[JUMP], 2 * _UNSEEN * reach(learned) / model.unit)
    below, above = _extremes(at, learned, history, baseline, departed, seen[LEVEL])
    _seed_levels(at, learned, baseline, below, above, seen)
    for view in range(VIEWS if at.rules.kind == METRIC else 0):
        if STATISTIC[view] == NOISE:
            _seed_noise(at, learned, view, seen[view])
        elif STATISTIC[view] in (FLOOR, CEILING):
            _seed_bound(at, view, departed, seen[view])
        elif STATISTIC[view] == REPEAT:
            longest = max(
                views.run_height(max(learned.longest_run - 1, 0)), _UNSEEN * seen[view].above
            )
            _seed(at, view, 0.0, 0.0, longest, seen[view])


@step
def _cap(seen: Record, most: float) -> None:
    if max(seen.below, seen.above) > most:
        seen.count = seen.below = seen.above = 0.0


@step
def _extremes(
    at: Series, learned: Record, history: Record, baseline: float, departed: bool, seen: Record
) -> tuple[float, float]:
    """Of single points. Those of events and gaps are only to make the coarser scales' of."""
    if at.rules.kind == EVENTS:
        return _EXTREME / 2, _EXTREME / 2
    if at.rules.kind == ARRIVALS:
        deviation = _shown(seen) or learned.move
        return _EXTREME * min(deviation, 1.0), _EXTREME * min(deviation, 1.0)
    model, widest = at.model, _level_range(at, learned, 0)
    below, above = learned.extremes[0] / model.unit, learned.extremes[1] / model.unit
    if not departed:
        below = max(below, learned.quantiles[0] / model.unit, seen.below)
        above = max(above, learned.quantiles[1] / model.unit, seen.above)
    if widest > below + above:  # `been` includes faults, so it only shows on which side
        origin = (history.origin - model.offset) / model.unit - baseline
        below = max(below, min(-origin - history.been[0] / model.unit, widest))
        above = max(above, min(origin + history.been[1] / model.unit, widest))
    least = 0.0 if below + above and not departed else _EXTREME * learned.move / MOVE / model.unit
    return max(below, least), max(above, least)


@step
def _level_range(at: Series, learned: Record, scale: int) -> float:
    """A range is of a few blocks in a row, and the coarser scales move those as a whole."""
    coarser = 0.0
    for each in range(scale + 1, SCALES):
        coarser = max(
            coarser, learned.ranges[each] * (learned.ranges[each] != learned.ranges[scale])
        )
    return math.hypot(learned.ranges[scale], coarser) / at.model.unit


@step
def _seed_levels(
    at: Series, learned: Record, baseline: float, below: float, above: float, seen: Array
) -> None:
    """Where no range is known, what the window has not shown is taken to last."""
    metric, narrowing, single = at.rules.kind == METRIC, _NARROWING, above
    share = above / (below + above) if below + above else 0.5
    lasting_below = max(below - _UNSEEN * seen[LEVEL].below, 0.0) * metric
    lasting_above = max(above - _UNSEEN * seen[LEVEL].above, 0.0) * metric
    for scale in range(SCALES - 1):
        level, jump = LEVELS[scale], FIRST[scale] + JUMP
        known, extent = learned.ranges[scale] / at.model.unit, _level_range(at, learned, scale)
        if scale:
            finer = below + above
            if known and metric:
                low, high = min(extent * (1 - share), below), min(extent * share, above)
                low, high = max(low, below / 3), max(high, above / 3)
            elif known:
                low = high = extent / 2
            elif not (metric or learned.ranges[0]):  # as if they were independent
                low = high = single / math.sqrt(SPAN[scale])
            else:
                low, high = below * narrowing, above * narrowing
                if not learned.ranges[0]:
                    low, high = max(low, lasting_below), max(high, lasting_above)
            below, above = max(low, seen[level].below), max(high, seen[level].above)
            if known and finer:
                narrowing = clip((below + above) / finer, _NARROWING, 1.0)
            elif seen[level].count >= at.c.evidence and _shown(seen[FINER[level]]):
                narrowing = clip(_shown(seen[level]) / _shown(seen[FINER[level]]), _NARROWING, 1.0)
        if at.rules.kind == EVENTS and scale > 1 and below > baseline:  # no share is under zero
            below, above = baseline, max(above, min(below + above, known) - baseline)
        _seed(at, level, baseline, below, above, seen[level])

        edge = math.hypot(below, above)
        if 1 <= scale <= len(learned.jumps) and learned.jumps[scale - 1]:
            known = min(known, _MEDIANS * learned.jumps[scale - 1] / at.model.unit)
        if known and metric:  # its blocks left out spikes, which are what the range lacks
            edge = min(edge, known + max(below + above - extent, 0.0))
        edge = max(edge, seen[jump].below, seen[jump].above, known * (scale > 0))
        _seed(at, jump, 0.0, edge, edge, seen[jump])
        if not (metric or learned.ranges[0]):  # whose deviations follow from the rate alone
            for view in (jump, level):
                past = at.model.pasts[view]
                past.weight = max(past.weight, _SURE * (past.weight > 0))


@step
def _seed_noise(at: Series, learned: Record, view: int, seen: Record) -> None:
    """A burst adds its way up and down to a span's moves. What has been loud may be as quiet."""
    model, span = at.model, SPAN[SCALE[view]]
    mean = learned.move / model.unit
    chance = _EXTREME * mean / math.sqrt(span)
    loudness = learned.loudness[int(span >= SPAN[4])] / model.unit
    burst = 2 * model.pasts[JUMP].edges[1] / span
    loudest = max(_UNSEEN * max(loudness, seen.above), learned.ranges[1] / model.unit / _RANGE)
    above = max(chance, burst, loudest - mean)
    below = max(_UNSEEN * chance, mean * above / (mean + above) if above else 0.0)
    seen.squares = 0.0  # which were not about its mean
    _seed(at, view, mean, min(below, mean), above, seen)


@step
def _seed_bound(at: Series, view: int, departed: bool, seen: Record) -> None:
    """A floor or a ceiling is where the window has it. Bursts move only that on their own side."""
    model, span = at.model, SPAN[SCALE[view]]
    single, level = model.pasts[LEVEL].edges, model.pasts[LEVELS[SCALE[view]]].edges
    if not (level[0] + level[1] and single[0] + single[1]):
        return
    side, extent = int(STATISTIC[view] == CEILING), level[0] + level[1]
    lasting = extent * min(extent / (single[0] + single[1]), 1.0) + min(level[0], level[1])
    edge = lasting + min(single[0], single[1]) / 2 + max(single[side] - single[1 - side], 0.0)
    seen.count = 0.0  # whose distances were not from its mean
    mean = model.pasts[view].last
    if departed or span > min(model.held, len(at.ring)):
        half = min(single[0], single[1]) / 2
        mean = model.pasts[LEVEL].mean + (half if side else -half)
    _seed(at, view, mean, edge, edge, seen)


@step
def _shown(seen: Record) -> float:
    """The deviation in the window, or 0."""
    return math.sqrt(seen.squares / seen.count) if seen.count else 0.0


@step
def _seed(at: Series, view: int, mean: float, below: float, above: float, seen: Record) -> None:
    """The extremes are filed as a weekly habit's, so what does not recur is forgotten in a week."""
    past, c, points = at.model.pasts[view], at.c, at.timeline.points
    if points < _FEWEST_SPANS * SPAN[SCALE[view]]:
        return
    below, above = min(below, _HIGHEST), min(above, _HIGHEST)
    remembered = c.epochs * max(DAY / at.model.pace, c.day_points)
    past.mean, past.weight = mean, min(points, remembered) / STRIDE[SCALE[view]]
    past.deviation = max(_shown(seen), (below + above) / (2 * _EXTREME))
    past.pace = seen.moves / seen.count if seen.count >= _FEWEST_SPANS else past.deviation / 2
    for side, edge in enumerate((below, above)):
        past.edges[side], past.typical[side] = edge, to_half(edge * c.tail)
        for i in range(pasts.PEAKS):
            past.peaks[side, i] = to_half(edge) if i < HABIT else past.typical[side]
            past.ages[side, i] = 1 + _WEEK * i if i < HABIT else 1
