"""Whether an alarm is a change: it must have lasted, still be there, and show in most points."""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.detectors.kernels.hypergeometric import upper_tail
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.test.model import rarity, trend, views
from cpmstream.monitors.test.model import split as splits
from cpmstream.monitors.test.model.constants import HOLD, LASTING
from cpmstream.monitors.test.model.split import VALUES, WEIGHTS, Split
from cpmstream.monitors.test.model.state import AWAY, Series
from cpmstream.monitors.test.model.views import (
    ARRIVALS,
    CEILING,
    EVENTS,
    FLOOR,
    JUMP,
    LEVEL,
    LEVELS,
    METRIC,
    NOISE,
    REPEAT,
    REPEATS,
    SCALE,
    SPAN,
    STATISTIC,
)

_FURTHEST = 3 * SPAN[-1]  # points that the ladder holds
_NEARER = 0.87  # of a walk's step: its move from the nearer of its last two points


@step
def attribute(at: Series, alarm: Record) -> None:
    """Give the alarm to the view that explains it: a level that has long been taking its floor
    along, or a reading that has stood still so long that what has moved must be the season.
    """
    model, rests = at.model, at.model.pasts[REPEATS]
    view, side = LEVELS[SCALE[alarm.by]], 1 if alarm.distance > 0 else -1
    inward = STATISTIC[alarm.by] in (FLOOR, CEILING) and side == views.SIDE[alarm.by]
    if inward and at.rules.kind == METRIC:
        level, edge = model.pasts[view], model.pasts[alarm.by]
        before = splits.best(at, alarm.by, side, min(len(at.ring), model.since)).before
        earlier = min((before - level.mean) * side, (before - edge.mean) * side)
        if at.c.decisive * earlier > abs(alarm.distance) and (level.last - level.mean) * side > 0:
            alarm.by, alarm.distance = view, level.last - level.mean
    if model.excursion.state != AWAY and is_stuck(at):
        alarm.by, alarm.distance = REPEATS, rests.last - rests.mean


@step
def is_stuck(at: Series) -> bool:
    """Whether the reading has stood still for longer than it usually does."""
    rests = at.model.pasts[REPEATS]
    unusual = rests.weight > 0 and rests.last > rests.mean + rests.edges[1]
    return bool(unusual and at.rules.views >> REPEATS & 1 and at.model.ladder.repeats >= LASTING)


@step
def place(at: Series, alarm: Record, side: int) -> Split:
    """A run of one value needs no search, and a coarse floor or a swing has no points for one."""
    view, past = alarm.by, at.model.pasts[alarm.by]
    if STATISTIC[view] in (FLOOR, CEILING) and at.rules.kind == METRIC:
        if SPAN[SCALE[view]] < len(at.ring):  # the ladder's means have the bursts in them
            return splits.best(at, view, side, min(len(at.ring), at.model.since))
    elif STATISTIC[view] <= NOISE:
        points, most = length(at, SCALE[view]), min(at.model.since, _FURTHEST)
        split = splits.best(at, view, side, min(points, most))
        # Look further back until the points before the split are as they used to be.
        while STATISTIC[view] == LEVEL and points < most:
            if at.c.decisive * (split.before - past.mean) * side < abs(alarm.distance):
                break
            points *= 3
            split = splits.best(at, view, side, min(points, most))
        return split
    count = int(at.model.ladder.repeats) + 1 if STATISTIC[view] == REPEAT else views.REACH[view]
    count = (
        max(count, int(at.model.ladder.repeats) + 1) if STATISTIC[view] == views.SWING else count
    )
    now = past.last + 0.0
    return Split(min(count, at.model.held), False, past.mean + 0.0, now, now, 0)


@step
def length(at: Series, scale: int) -> int:
    """The points to search. Few, or a wandering series would split elsewhere; more for a rate."""
    points = 6 * SPAN[scale] + 2 * HOLD
    if at.rules.kind == METRIC and 3 * SPAN[scale] < len(at.ring):
        return min(points, len(at.ring))
    return points if at.rules.kind == METRIC else 3 * points + len(at.ring)


@step
def is_real(at: Series, alarm: Record, split: Split, side: int) -> bool:
    model, statistic = at.model, STATISTIC[alarm.by]
    moved = (split.recent - split.before) * side
    seen = moved if statistic == JUMP else (split.recent - model.pasts[alarm.by].mean) * side
    still_there = 2 * moved >= abs(split.after - split.before)
    still_there &= 2 * seen >= abs(alarm.distance) or statistic in (FLOOR, CEILING)
    if split.points < LASTING or not still_there or _goes_on(at, split, side, statistic):
        return False
    if at.rules.kind == EVENTS:
        return _passes_fisher(at, split, side)
    if statistic > NOISE:
        return True
    return not _is_a_walks(at, split, statistic) and passes_ranks(at, split, side, statistic)


@step
def _goes_on(at: Series, split: Split, side: int, statistic: int) -> bool:
    """Whether it is more of the last change, or of a ramp that the series was born on."""
    model, excursion = at.model, at.model.excursion
    if excursion.state == AWAY:
        if excursion.withheld and statistic == REPEAT:  # which is news, however small the move was
            return False
        return model.held - split.points < LASTING or (split.sloped and side * excursion.move > 0)
    unchanged = model.since == model.count and not model.slope
    return unchanged and side * trend.slope(model.line, at.c.trending) > 0


@step
def _is_a_walks(at: Series, split: Split, statistic: int) -> bool:
    """A series that may have no usual level must move faster than its steps would add up to."""
    pasts = at.model.pasts
    if at.rules.kind != METRIC or statistic in (JUMP, NOISE) or rarity.returns(pasts, at.c):
        return False
    by_chance = pasts[JUMP].deviation / _NEARER * math.sqrt(split.points)
    return bool(abs(split.after - split.before) < at.c.confirmed * by_chance)


@step
def _passes_fisher(at: Series, split: Split, side: int) -> bool:
    values, weights = at.room[VALUES], at.room[WEIGHTS]
    points = ones = late_ones = 0.0
    for i in range(split.rows):
        ones += weights[i] * (values[i] if side > 0 else 1 - values[i])
        points += weights[i]
        late_ones = ones if points <= split.points else late_ones
    chance = upper_tail(int(points), round(ones), split.points, round(late_ones))
    return chance <= math.erfc(at.c.confirmed / math.sqrt(2)) / 2


@step
def passes_ranks(at: Series, split: Split, side: int, statistic: int) -> bool:
    """Mann and Whitney's test: whether most of the points have moved, and not just a few far."""
    values, bar = at.room[VALUES], at.c.confirmed - (statistic == NOISE)
    n, m = min(split.rows, len(at.ring), at.timeline.points), split.points
    if n <= m or (n == len(at.ring) and n - m < min(n // 2, 3 * LASTING)):
        # It began before the window, so it has lasted. But two bursts can seem to move an edge out.
        return statistic != (CEILING if side > 0 else FLOOR)
    late = squares = late_squares = 0.0
    for i in range(n):
        rank = 0.0
        for j in range(n):
            rank += (values[i] > values[j]) - np.float64(values[i] < values[j])
        late, squares = late + rank * (i < m), squares + rank * rank
        late_squares += rank * rank * (i < m)
    # A wider spread alone puts the late points at both ends.
    squares = max(squares, n * (late_squares / m - (late / m) ** 2))
    late *= -side if at.rules.kind == ARRIVALS else side
    # In a short window, a near complete parting of the two sides has to do.
    bar = min(bar, 0.9 * math.sqrt(3 * m * (n - m) / (n + 1)))
    return late > 0 and late >= bar * math.sqrt(squares * m * (n - m) / (n * (n - 1)))
