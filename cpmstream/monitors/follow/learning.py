"""When a series learns: at the end of an epoch, and only while it is normal."""

import math

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record, clip
from cpmstream.monitors.test.model import past as pasts
from cpmstream.monitors.test.model import trend
from cpmstream.monitors.test.model.constants import DAY, LASTING, SETTLED, UNTIMED, WARM_UP
from cpmstream.monitors.test.model.state import NORMAL, SUSPECT, is_alarmed
from cpmstream.monitors.test.model.views import (
    CEILING,
    FINER,
    JUMP,
    LEVEL,
    LEVELS,
    METRIC,
    NOISE,
    REPEAT,
    STATISTIC,
    VIEWS,
)

_LONGEST = 2**20  # points, which single precision can still sum


@step
def is_due(model: Record, c: Record) -> bool:
    """An epoch waits for the end of an excursion, which so leaves one peak however long it is.

    But a suspicion that has stopped growing holds it up for only half as long as it had lived.
    """
    excursion, waited = model.excursion, model.count - model.excursion.grew
    overdue = 2 * waited > excursion.grew or waited * model.pace > c.adult
    first_move = model.grain and model.epoch_start and not model.known_grain
    if first_move and excursion.state == NORMAL and model.ladder.jump:  # it has yet to be judged
        return False
    return _is_full(model, c) and (
        excursion.state == NORMAL
        or (excursion.state == SUSPECT and overdue and not is_alarmed(model))
    )


@step
def close_epoch(model: Record, c: Record) -> None:
    if not _is_full(model, c):
        return
    excursion = model.excursion.start > model.epoch_start or model.excursion.state != NORMAL
    changed = model.excursion.changed > model.epoch_age
    if model.excursion.state <= SUSPECT:
        points = model.pasts[JUMP].count
        seconds = (model.age - model.epoch_age) * min(points / (model.count - model.epoch_start), 1)
        model.learned += clip(seconds, 0.0, points / c.day_points * DAY)
    habit, memory = _habit(model, c), _memory(model, c)
    for view in range(VIEWS):
        past, is_level = model.pasts[view], STATISTIC[view] == LEVEL
        if model.excursion.state > SUSPECT:
            pasts.forget_sums(past)
        peaked = excursion and (past.weight > 0 or (is_level and changed))
        pasts.close_epoch(past, c, habit, memory, peaked)
        if is_level and not past.weight:
            pasts.recentre(past, model.pasts[FINER[view]].mean)
    weight = 1 / c.epochs if model.known_pace and model.count > c.epochs * SETTLED else 1.0
    model.known_pace += (model.pace - model.known_pace) * weight
    model.epoch_start, model.epoch_age, model.known_grain = model.count, model.age, model.grain


@step
def accept(model: Record, kind: int, c: Record) -> float:
    """Take what the series has been since its last change as usual. Gives the level's move."""
    level, slope = model.pasts[LEVELS[2]], model.slope
    shift, most = level.sum / level.count if level.count else 0.0, math.inf
    # A trend that turns again within a day or two was part of a cycle.
    swings = slope != 0 and model.excursion.sloped and not trend.is_long(model)
    if kind == METRIC and model.line.count:
        model.slope = 0.0 if swings else trend.slope(model.line, trend.needed(model, c, True))
        now, deviation = trend.at(model.line, model.slope, model.clock)
        shift, most = (now - model.offset) / model.unit - level.mean, deviation / model.unit
    # With another trend, what the views showed was partly the slope.
    turned = abs(model.slope - slope) > abs(slope) / 2
    still, habit, memory = model.ladder.repeats >= SETTLED, _habit(model, c), _memory(model, c)
    for view in range(VIEWS):
        past, statistic = model.pasts[view], STATISTIC[view]
        seen = past.count >= SETTLED / 3
        own = past.sum / past.count if past.count else past.last - past.mean
        explained = 0.0 if swings else own * own
        deviation = math.sqrt(max(past.squares / past.count - explained, 0.0)) if seen else 0.0
        deviation = min(deviation, most if statistic < NOISE else math.inf)
        if deviation > past.deviation and statistic != REPEAT:
            pasts.widen(past, deviation)
        past.weight = max(past.weight, past.count * (seen and statistic != REPEAT))
        pasts.forget_sums(past)  # but its peaks count, so that what recurs becomes usual
        pasts.close_epoch(past, c, habit, memory, past.weight > 0)
        if LEVEL < statistic < REPEAT and not seen:
            pasts.forget(past)
        elif LEVEL <= statistic < NOISE:
            past.mean += own if seen and not (turned or model.slope or still) else shift
        elif NOISE <= statistic < REPEAT and not turned:
            past.mean += own
        pasts.open_epoch(past)
    model.since = LASTING if turned else model.since
    if still:  # it is now a series that never moves
        model.grain = 0.0
    return shift


@step
def _habit(model: Record, c: Record) -> int:
    """How many peaks make one."""
    return int(c.habit) - (min(model.age, model.count / c.day_points * DAY) < c.adult)


@step
def _memory(model: Record, c: Record) -> int:
    """The epochs for which a peak counts. They are more where each has few points."""
    points = max(DAY / max(model.pace, UNTIMED), c.day_points)
    return int(min(c.memory * DAY / UNTIMED / points, c.longest_memory))


@step
def shift(model: Record, height: float) -> None:
    """Move what is usual for the levels."""
    for view in range(VIEWS):
        if LEVEL <= STATISTIC[view] <= CEILING and height:
            model.pasts[view].mean += height
            pasts.open_epoch(model.pasts[view])


@step
def _is_full(model: Record, c: Record) -> bool:
    points = model.count - model.epoch_start
    if points * c.epochs >= model.count or points >= _LONGEST:
        return points >= c.epochs and model.count >= WARM_UP
    return points >= c.day_points and model.age - model.epoch_age >= DAY
