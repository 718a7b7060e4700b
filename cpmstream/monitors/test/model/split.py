"""The change point model proper: where did the change begin, and do the points bear it out?

It tries each split of the newest points, and takes the one with the largest likelihood ratio:
normal for a metric, binomial for events and exponential for gaps. Points that have left the window
take part as the ladder's blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, clip, sort
from cpmstream.monitors.test import size, timeline
from cpmstream.monitors.test.model import rarity, views
from cpmstream.monitors.test.model.constants import GAP, GROWTH, LASTING, SCALES, UNTIMED, WARM_UP
from cpmstream.monitors.test.model.state import AWAY, Series
from cpmstream.monitors.test.model.views import (
    ARRIVALS,
    CEILING,
    FLOOR,
    JUMP,
    KEPT,
    LEVEL,
    METRIC,
    NOISE,
    SPAN,
    STATISTIC,
)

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
    seconds, last, model = at.room[SECONDS], 0.0, at.model
    longest = max(GAP, model.missed) * model.pace or np.inf
    for i in range(count):
        at.room[VALUES, i] = at.ring[at.timeline.cursor - 1 - i]
        if i:  # a gap longer than the model believed was a wrong clock
            gap, last = seconds[i] - last, seconds[i]
            seconds[i] = seconds[i - 1] + (gap if abs(gap) <= 2 * longest else model.pace)
    return count


@step
def best(at: Series, view: int, side: int, length: int) -> Split:
    """The best split of the newest `length` points that moves the view's statistic to that side."""
    statistic = STATISTIC[view]
    kind, rows = at.rules.kind, _gather(at, view, length)
    values, weights = at.room[VALUES, :rows], at.room[WEIGHTS, :rows]
    if kind == METRIC:
        found, sloped, before, after = _regress(at, values, weights, side, statistic <= LEVEL)
    else:
        (found, before, after), sloped = _likeliest(kind, values, weights, side), False
    count = summed = 0.0
    for i in range(rows):
        if count < max(found // 3, 1):
            count, summed = count + weights[i], summed + weights[i] * values[i]
    before, after = views.link(kind, before), views.link(kind, after)
    return Split(found, sloped, before, after, views.link(kind, summed / count), rows)


@step
def _likeliest(kind: int, values: Array, weights: Array, side: int) -> tuple[int, float, float]:
    """The points after a rate's split, and its mean on either side."""
    points = total = count = summed = most = before = after = 0.0
    for i in range(len(values)):
        points, total = points + weights[i], total + weights[i] * values[i]
    found = 0
    for i in range(len(values) - 1):
        count, summed = count + weights[i], summed + weights[i] * values[i]
        if points - count < OUTLIERS:
            break
        old, new = (total - summed) / (points - count), summed / count
        gain = _gain(kind, old, points - count, new, count)
        if gain > most and (new - old) * side * (-1 if kind == ARRIVALS else 1) > 0:
            most, found, before, after = gain, int(count), old, new
    return found, before, after


@step
def _regress(
    at: Series, values: Array, weights: Array, side: int, may_turn: bool
) -> tuple[int, bool, float, float]:
    """The same for a metric, and whether it turned there. It is least squares on what each point's
    predecessor does not explain, so that a series that wanders is not split at an earlier swing.
    """
    origin, rho, variance = values[0], 0.0, 0.0
    if may_turn and weights[-1] == 1:  # blocks of the ladder are near enough to independent
        rho, variance = dependence(at, values[len(values) // 2 :])
    points = total = all_news = 0.0
    for i in range(len(values)):
        points, total = points + weights[i], total + weights[i] * (values[i] - origin)
        all_news += weights[i] * _innovation(values, i, origin, rho)

    count = summed = news = ages = squares = aged_news = aged = most = before = after = 0.0
    found, sloped, rest = 0, False, 1 - rho
    for i in range(len(values) - 1):
        weight, value, age = weights[i], values[i] - origin, count + weights[i] / 2
        innovation = _innovation(values, i, origin, rho)
        count, summed, news = count + weight, summed + weight * value, news + weight * innovation
        if points - count < OUTLIERS:
            break
        old, new = (total - summed) / (points - count), summed / count
        shape = rest * count + rho, rest * rest * (count - 1) + 1
        gain = _explained(shape, rest * news + rho * innovation, points, all_news, side)
        if gain > most and (new - old) * side > 0:
            most, found, sloped, before, after = gain, int(count), False, old, new

        # A turn's regressor is each point's distance past the split.
        ages, squares, knee = ages + weight * age, squares + weight * age * age, count + 0.5
        aged_news, aged = aged_news + weight * age * innovation, aged + weight * age * value
        run, run_squares = knee * count - ages, knee * knee * count - 2 * knee * ages + squares
        shape = (
            rest * run + rho * count,
            rest * (rest * run_squares + 2 * rho * run) + rho**2 * count,
        )
        product = rest * (knee * news - aged_news) + rho * news
        gain = _explained(shape, product, points, all_news, side)
        # A near tie goes to the step, unless the change has taken longer than the window to show.
        gain = gain * GROWTH if count > len(at.ring) else gain - at.c.decisive * variance
        if may_turn and count >= OUTLIERS and gain > most:
            most, found, sloped = gain, int(count), True
            slope = (knee * summed - aged - run * total / points) / (run_squares - run**2 / points)
            before = (total - slope * run) / points
            after = before + slope * count
    return found, sloped, before + origin, after + origin


@step
def dependence(at: Series, values: Array) -> tuple[float, float]:
    """The most that their correlation from one to the next can be, and the variance it leaves."""
    _, deviation = size.moments(values)
    moves = 0.0
    for i in range(1, len(values)):
        moves += (values[i] - values[i - 1]) ** 2 / (len(values) - 1)
    if not deviation:
        return 0.0, 0.0
    lately = 1 - moves / (2 * deviation**2) + at.c.unit_root / 2 / len(values)
    ever = 1 - rarity.returns(at.model.pasts, at.c) / max(at.model.pasts[LEVEL].weight, 1)
    rho = clip(min(lately, ever), 0.0, 1.0)
    return rho, moves * (1 + rho) / 2


@step
def _innovation(values: Array, i: int, origin: float, rho: float) -> float:
    """What the point before does not explain."""
    return float(values[i] - origin - rho * (values[min(i + 1, len(values) - 1)] - origin))


@step
def _explained(
    shape: tuple[float, float], product: float, points: float, total: float, side: int
) -> float:
    """The squares that a regression explains, from its regressor's sum and sum of squares."""
    moved = product - shape[0] * total / points
    return moved * moved / (shape[1] - shape[0] ** 2 / points) if moved * side > 0 else 0.0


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
        blocks, span = model.ladder.moves[rung] if moves else model.ladder.means[rung], SPAN[rung]
        for i in range(min(len(blocks), model.count // span)):
            end = model.count % span + (i + 1) * span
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
    both = (old * before + new * after) / (before + after)
    if kind == ARRIVALS:
        return before * math.log(both / old) + after * math.log(both / new)
    return before * _divergence(old, both) + after * _divergence(new, both)


@step
def _divergence(share: float, pooled: float) -> float:
    ones = share * math.log(share / pooled) if share > 1e-9 else 0.0
    return ones + ((1 - share) * math.log((1 - share) / (1 - pooled)) if share < 1 - 1e-9 else 0.0)
