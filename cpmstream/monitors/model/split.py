"""The change point model proper: where did the change begin, and do the points bear it out?

It tries each split of the newest points, and takes the one with the largest likelihood ratio:
normal for a metric, binomial for events and exponential for gaps. Points that have left the window
take part as the ladder's blocks. A rank test, or Fisher's exact test, then checks that split.
"""

import math
from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.detectors.kernels.hypergeometric import upper_tail
from cpmstream.monitors.arrays import Array, clip, sort
from cpmstream.monitors.model import views
from cpmstream.monitors.model.constants import LASTING, SCALES, UNTIMED, WARM_UP
from cpmstream.monitors.model.state import AWAY, Series
from cpmstream.monitors.model.views import (
    ARRIVALS,
    CEILING,
    EVENTS,
    FLOOR,
    JUMP,
    KEPT,
    LEVEL,
    METRIC,
    NOISE,
    SPAN,
    STATISTIC,
)
from cpmstream.monitors.trackers import timeline

VALUES, WEIGHTS, SECONDS, SPARE = range(4)
"""The rows of `Series.room`. Each has the newest point first."""
OUTLIERS = LASTING // 2  # on each side, which are pulled in to the next value


class Split(NamedTuple):
    points: int
    """The points after it, or 0 if no split leads that way."""
    sloped: bool
    """Whether a turn into a slope fits better than a step."""
    before: float
    after: float
    recent: float
    """The mean of the last third of the points after it. All three are heights."""
    rows: int
    """How much of the room is filled."""


def room_for(window: int) -> Array:
    return np.empty((4, 2 * window + KEPT * SCALES))


@step
def read_window(at: Series, count: int) -> int:
    """Put the newest values in the room, with the seconds since each. Gives how many there are."""
    count = min(count, at.timeline.points, len(at.ring))
    timeline.seconds_back(at.timeline, at.marks, at.room[SECONDS, :count], UNTIMED)
    for i in range(count):
        at.room[VALUES, i] = at.ring[at.timeline.cursor - 1 - i]
    return count


@step
def best(at: Series, view: int, side: int, length: int) -> Split:
    """The best split of the newest `length` points that moves the view's statistic to that side."""
    statistic = STATISTIC[view]
    kind, rows = at.rules.kind, _gather(at, view, length)
    values, weights = at.room[VALUES, :rows], at.room[WEIGHTS, :rows]
    origin = values[0] if kind == METRIC else 0.0
    points = total = 0.0
    for i in range(rows):
        points, total = points + weights[i], total + weights[i] * (values[i] - origin)

    count = summed = ages = squares = moment = most = before = after = 0.0
    found, sloped = 0, False
    for i in range(rows - 1):
        weight, value, age = weights[i], values[i] - origin, count + weights[i] / 2
        count, summed = count + weight, summed + weight * value
        if points - count < OUTLIERS:
            break
        old, new = (total - summed) / (points - count), summed / count
        gain = _gain(kind, old, points - count, new, count)
        if gain > most and (new - old) * side * (-1 if kind == ARRIVALS else 1) > 0:
            most, found, sloped, before, after = gain, int(count), False, old, new
        # A regression on the points' distance past the split.
        ages, squares = ages + weight * age, squares + weight * age * age
        moment, knee = moment + weight * age * value, count + 0.5
        run = knee * count - ages
        spread = knee * knee * count - 2 * knee * ages + squares - run * run / points
        slope = (knee * summed - moment - run * total / points) / spread
        turns = kind == METRIC and statistic <= LEVEL and count >= OUTLIERS and slope * side > 0
        if turns and slope * slope * spread > most:
            most, found, sloped = slope * slope * spread, int(count), True
            before = (total - slope * run) / points
            after = before + slope * count

    count = summed = 0.0
    for i in range(rows):
        if count < max(found // 3, 1):
            count, summed = count + weights[i], summed + weights[i] * values[i]
    before, after = views.link(kind, before + origin), views.link(kind, after + origin)
    return Split(found, sloped, before, after, views.link(kind, summed / count), rows)


@step
def is_confirmed(at: Series, split: Split, side: int, statistic: int) -> bool:
    """Whether most of the points have moved, and not just a few of them far."""
    values, weights, bar = at.room[VALUES], at.room[WEIGHTS], at.c.confirmed
    bar = bar - (statistic == NOISE)
    if at.rules.kind == EVENTS:
        points = ones = late_ones = 0.0
        for i in range(split.rows):
            ones += weights[i] * (values[i] if side > 0 else 1 - values[i])
            points += weights[i]
            late_ones = ones if points <= split.points else late_ones
        chance = upper_tail(int(points), round(ones), split.points, round(late_ones))
        return chance <= math.erfc(bar / math.sqrt(2)) / 2
    n, m = min(split.rows, len(at.ring), at.timeline.points), split.points
    if n - m < min(n // 2, 3 * LASTING):  # it began before the window, so it has lasted
        return True
    late = squares = 0.0
    for i in range(n):
        rank = 0.0
        for j in range(n):
            rank += (values[i] > values[j]) - np.float64(values[i] < values[j])
        late, squares = late + rank * (i < m), squares + rank * rank
    late *= -side if at.rules.kind == ARRIVALS else side
    # In a short window, a near complete parting of the two sides has to do.
    bar = min(bar, 0.9 * math.sqrt(3 * m * (n - m) / (n + 1)))
    return late > 0 and late >= bar * math.sqrt(squares * m * (n - m) / (n * (n - 1)))


@step
def _gather(at: Series, view: int, length: int) -> int:
    """Fill the room with heights, or for `NOISE` with their moves. Gives the number of rows."""
    model, values, weights = at.model, at.room[VALUES], at.room[WEIGHTS]
    moves = STATISTIC[view] == NOISE
    rows = read_window(at, length + moves)
    for i in range(rows):
        values[i] = (values[i] + model.slope * at.room[SECONDS, i] - model.offset) / model.unit
        weights[i] = 1.0
    if moves:
        rows -= 1
        for i in range(rows):
            values[i] = abs(values[i] - values[i + 1])
    elif (
        STATISTIC[view] == JUMP
        and at.rules.kind == METRIC
        and length <= rows
        and not (model.excursion.state == AWAY and model.excursion.sloped)
    ):
        _level_out(at, rows, 3 * views.REACH[view] + LASTING)
    _pull_in(at, view, rows)
    covered = rows
    for rung in range(1, len(model.ladder.moves) if moves else SCALES - 1):
        blocks, size = model.ladder.moves[rung] if moves else model.ladder.means[rung], SPAN[rung]
        for i in range(min(len(blocks), model.count // size)):
            end = model.count % size + (i + 1) * size
            if covered < end <= length:
                values[rows], weights[rows] = blocks[i], end - covered
                rows, covered = rows + 1, end
    return rows


@step
def _level_out(at: Series, rows: int, recent: int) -> None:
    """Take out the slope that the older points lie on, as on the side of a daily cycle."""
    values, count = at.room[VALUES], rows - recent
    if count < WARM_UP:
        return
    total = moment = squares = 0.0
    for i in range(count):
        value = values[recent + i] - values[recent]
        total, squares = total + value, squares + value * value
        moment += (i - (count - 1) / 2) * value
    slope = moment * 12 / (count * (count * count - 1))
    if slope * moment > at.c.trending * (squares - total * total / count):
        for i in range(rows):
            values[i] -= slope * i


@step
def _pull_in(at: Series, view: int, rows: int) -> None:
    """So that outliers do not place a change, nor bursts that of a floor."""
    values, past = at.room[VALUES, :rows], at.model.pasts[view]
    low, high, margin = -np.inf, np.inf, abs(past.last - past.mean) / 2
    if at.rules.kind != METRIC:
        return
    if STATISTIC[view] == FLOOR:
        high = max(past.last, past.mean) + margin
    elif STATISTIC[view] == CEILING:
        low = min(past.last, past.mean) - margin
    elif rows >= 2 * LASTING:
        ordered = at.room[SPARE, :rows]
        for i in range(rows):
            ordered[i] = values[i]
        sort(ordered)
        low, high = ordered[OUTLIERS], ordered[-1 - OUTLIERS]
    for i in range(rows):
        values[i] = clip(values[i], low, high)


@step
def _gain(kind: int, old: float, before: float, new: float, after: float) -> float:
    """Grows with the likelihood ratio of two means, of so many points each, against one."""
    if kind == METRIC:
        return (new - old) ** 2 * before * after / (before + after)
    both = (old * before + new * after) / (before + after)
    if kind == ARRIVALS:
        return before * math.log(both / old) + after * math.log(both / new)
    return before * _divergence(old, both) + after * _divergence(new, both)


@step
def _divergence(share: float, pooled: float) -> float:
    ones = share * math.log(share / pooled) if share > 1e-9 else 0.0
    return ones + ((1 - share) * math.log((1 - share) / (1 - pooled)) if share < 1 - 1e-9 else 0.0)
