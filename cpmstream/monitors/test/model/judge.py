"""Judges a view that is past its usual extreme. It may raise a suspicion, and then an alarm."""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record, clip
from cpmstream.monitors.test.model import rarity, trend, views
from cpmstream.monitors.test.model.constants import GROWTH, HOLD, LASTING, ORDINARY
from cpmstream.monitors.test.model.state import AWAY, NORMAL, SUSPECT, Rules, is_way_back
from cpmstream.monitors.test.model.views import (
    EVENTS,
    JUMP,
    METRIC,
    NOISE,
    REACH,
    SCALE,
    STATISTIC,
    STRIDE,
    SWING,
)


@step
def is_fresh(model: Record, view: int) -> bool:
    """Not if it reaches back past a change, nor a jump across a gap of a ninth of its span."""
    across = model.count - model.gap_at < REACH[view] and STRIDE[SCALE[view]] < 3 * model.missed
    return model.since >= REACH[view] and not (across and STATISTIC[view] == JUMP)


@step
def is_tested(model: Record, rules: Rules, c: Record, view: int, side: int) -> bool:
    """While a series is away, its levels are still held against those that it left."""
    statistic = STATISTIC[view]
    fresh = is_fresh(model, view) or (model.excursion.state == AWAY and statistic != JUMP)
    one_sided = side == -views.SIDE[view] and (statistic >= SWING or SCALE[view] > views.TWO_SIDED)
    known = model.count >= rules.startup and rarity.is_known(model.pasts, view, c, rules.kind)
    known &= statistic < NOISE or model.grain > 0  # a constant has no spread to lose
    return fresh and known and not one_sided and rules.tested != -side


@step
def excess_of(model: Record, rules: Rules, c: Record, view: int) -> float:
    """How far the view's last value is past its usual extreme."""
    past = model.pasts[view]
    distance, own = np.float64(past.last) - past.mean, _own_jumps(model, c, view)
    least = views.least_noise(rules.kind, view, model.grain, past.last)
    edge = rarity.extreme(model.pasts, view, c, int(distance > 0), rules.kind)
    edge = max(edge, least * (2 if rules.kind == EVENTS else 1))
    edge = max(edge, c.decisive * own) if own > past.deviation else edge
    return rarity.excess(past, view, c, distance, edge, least, False)


@step
def deviations(model: Record, rules: Rules, c: Record, view: int) -> float:
    """The last value's distance from the mean in deviations, or for a logarithm a ratio."""
    past = model.pasts[view]
    distance, side = abs(np.float64(past.last) - past.mean), int(past.last > past.mean)
    if STATISTIC[view] >= SWING:
        return math.exp(distance - past.edges[side])
    # A series that has never moved has no grain yet, so its first move is beyond doubt.
    grain = min(model.known_grain, model.grain or np.inf)
    least = views.least_noise(rules.kind, view, grain, past.last)
    noise = max(rarity.noise(model.pasts, view, c, side, rules.kind), least)
    if views.SIDE[view] == 1 - 2 * side:  # a few dips in a row are no fall of the floor
        noise = max(noise, model.pasts[views.USUAL_MOVE].mean / ORDINARY)
    if STATISTIC[view] in (JUMP, NOISE) and rules.kind == views.METRIC and model.known_pace:
        # At another sampling rate, a series that wanders moves by the root of the ratio.
        ratio = math.sqrt(max(model.pace / model.known_pace, model.known_pace / model.pace))
        noise, distance = noise * ratio, distance - abs(past.mean) * (ratio - 1)
    return distance / max(noise, _own_jumps(model, c, view))


@step
def judge(model: Record, rules: Rules, c: Record, view: int, log_arl0: float) -> float:
    """Gives the view's excess."""
    past, excursion = model.pasts[view], model.excursion
    excess, found = excess_of(model, rules, c, view), deviations(model, rules, c, view)
    if excess <= c.noticed and found < c.decisive:
        return excess
    _suspect(model, rules, c, view, excess, found)

    # Only a jump, a turn or sticking takes a series further, unless its change was withheld.
    away, distance = excursion.state == AWAY, past.last - past.mean
    turned = STATISTIC[view] == views.LEVEL and _has_turned(model, c, distance)
    other = STATISTIC[view] != STATISTIC[excursion.watched]
    other &= excursion.withheld or view == views.REPEATS
    may_alarm = not away or STATISTIC[view] == JUMP or turned or other
    alarm = model.alarms[int(STATISTIC[view] >= NOISE)]
    free = not alarm.at or (STATISTIC[view] == NOISE and view > alarm.by)  # which is surer
    if may_alarm and free and model.since >= REACH[view]:
        threshold = rarity.threshold(past, view, c, log_arl0, rules.kind)
        if turned and excess > (c.noticed if away else 1):  # it is one test, and not one of many
            threshold = clip(found, 1.0, threshold)
        if found >= threshold:
            alarm.at, alarm.by, alarm.distance = model.count, view, distance
            alarm.statistic, alarm.threshold = min(found, 1e30), threshold
    return excess


@step
def _suspect(
    model: Record, rules: Rules, c: Record, view: int, excess: float, found: float
) -> None:
    """Begin a suspicion, or keep it up. While it grows, the series waits to learn."""
    excursion = model.excursion
    if excursion.state == NORMAL:
        excursion.state, excursion.start, excursion.began = SUSPECT, model.count, 0
        excursion.grew, excursion.furthest = model.count, c.decisive
        excursion.gross, strength = False, model.strength
        strength.told = strength.told_lasting = 0.0
        for scale in range(len(strength.sudden)):
            strength.sudden[scale] = 0.0
    # A rate's evidence comes too unevenly to grow. A ramp's grows for ever.
    enough = GROWTH * excursion.furthest if rules.kind == METRIC else c.decisive
    if found > enough and not trend.slope(model.line, c.trending / 2):
        excursion.grew, excursion.furthest = model.count, min(found, 1e30)
    excursion.until = max(excursion.until, model.count + STRIDE[SCALE[view]] + HOLD)
    if SCALE[view] <= 1 and (excursion.brief_until or (SCALE[view] and excess > c.decisive)):
        excursion.brief_until = model.count + LASTING


@step
def _has_turned(model: Record, c: Record, distance: float) -> bool:
    """Whether a level is where the series came from, or on the far side of that."""
    excursion = model.excursion
    if excursion.state != AWAY:
        return is_way_back(model, c, distance)
    return STATISTIC[excursion.watched] < NOISE and distance * excursion.move < 0


@step
def _own_jumps(model: Record, c: Record, view: int) -> float:
    """While a series is away, a jump must be unusual for the excursion too. On a slope it is not.

    Until the excursion has shown its jumps, the move that began it stands in for them.
    """
    past, excursion = model.pasts[view], model.excursion
    if excursion.state != AWAY or STATISTIC[view] != JUMP:
        return 0.0
    if STATISTIC[excursion.watched] == views.REPEAT and model.ladder.repeats:
        return np.inf  # it is the season that moves
    own = math.sqrt(past.squares / past.count) if past.count else 0.0
    if past.count >= LASTING - 1:
        return own
    of_level = STATISTIC[excursion.watched] < NOISE
    single = model.pasts[views.LEVEL]
    move = max(abs(excursion.move), abs(single.sum) / max(single.count, 1))
    return max(own, move / c.decisive) if of_level else np.inf
