"""Judges a view that is past its usual extreme. It may raise a suspicion, and then an alarm."""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.model import past as pasts
from cpmstream.monitors.model import strength, views
from cpmstream.monitors.model.constants import HOLD, LASTING
from cpmstream.monitors.model.state import AWAY, NORMAL, SUSPECT, Rules
from cpmstream.monitors.model.views import (
    EVENTS,
    JUMP,
    NOISE,
    REACH,
    SCALE,
    STATISTIC,
    STRIDE,
    SWING,
)


@step
def is_fresh(model: Record, view: int) -> bool:
    """Not if it reaches back past a change, nor a jump across a gap longer than its span."""
    across = model.count - model.gap_at < REACH[view] - 1 and views.SPAN[SCALE[view]] < model.missed
    return model.since >= REACH[view] and not (across and STATISTIC[view] == JUMP)


@step
def is_tested(model: Record, rules: Rules, c: Record, view: int, side: int) -> bool:
    """While a series is away, its levels are still held against those that it left."""
    statistic = STATISTIC[view]
    fresh = is_fresh(model, view) or (model.excursion.state == AWAY and statistic != JUMP)
    one_sided = side == -views.SIDE[view] and (statistic >= SWING or SCALE[view] > views.TWO_SIDED)
    needed = c.evidence / 2 if views.FINER[view] == view else c.prior
    known = pasts.spans(model.pasts[view], view) > needed and model.count >= rules.startup
    known &= statistic < NOISE or model.grain > 0  # a constant has no spread to lose
    return fresh and known and not one_sided and rules.tested != -side


@step
def excess_of(model: Record, rules: Rules, c: Record, view: int) -> float:
    """How far the view's last value is past its usual extreme."""
    past = model.pasts[view]
    distance, own = np.float64(past.last) - past.mean, _own_jumps(model, c, view)
    least = views.least_noise(rules.kind, view, model.grain, past.last)
    edge = max(past.edges[int(distance > 0)], least * (2 if rules.kind == EVENTS else 1))
    edge = max(edge, c.decisive * own) if own > past.deviation else edge
    return pasts.excess(past, view, c, distance, edge, least)


@step
def deviations(model: Record, rules: Rules, c: Record, view: int) -> float:
    """The last value's distance from the mean in deviations, or for a logarithm a ratio."""
    past = model.pasts[view]
    distance, side = abs(np.float64(past.last) - past.mean), int(past.last > past.mean)
    if STATISTIC[view] >= SWING:
        return math.exp(distance - past.edges[side])
    # A series that has never moved has no grain yet, so its first move is beyond doubt.
    least = views.least_noise(rules.kind, view, model.known_grain, past.last)
    noise = max(pasts.noise(model.pasts, view, c, side, rules.kind), least)
    if views.SIDE[view] == 1 - 2 * side:  # a few dips in a row are no fall of the floor
        noise = max(noise, model.pasts[views.USUAL_MOVE].mean / c.decisive)
    if STATISTIC[view] in (JUMP, NOISE) and rules.kind == views.METRIC and model.known_pace:
        # At another sampling rate, a series that wanders moves by the root of the ratio.
        noise *= math.sqrt(max(model.pace / model.known_pace, model.known_pace / model.pace))
    return distance / max(noise, _own_jumps(model, c, view))


@step
def judge(model: Record, rules: Rules, c: Record, view: int, log_arl0: float, floor: float) -> None:
    past, excursion, alarm = model.pasts[view], model.excursion, model.alarm
    excess = excess_of(model, rules, c, view)
    if excess <= c.noticed:
        return
    if excursion.state == NORMAL:
        excursion.state, excursion.start, excursion.began = SUSPECT, model.count, 0
        strength.forget(model)
    excursion.until = max(excursion.until, model.count + STRIDE[SCALE[view]] + HOLD)
    if SCALE[view] <= 1 and (excursion.brief_until or (SCALE[view] and excess > c.decisive)):
        excursion.brief_until = model.count + LASTING
    strength.note(model, rules, c, view, excess, floor)

    # Only a jump can take a series further, unless it is away by too little to report. A change
    # of level goes before one of spread.
    other = excursion.withheld and STATISTIC[view] != STATISTIC[excursion.watched]
    may_alarm = excursion.state != AWAY or STATISTIC[view] == JUMP or other
    may_alarm &= model.since >= REACH[view]
    free = not alarm.at or STATISTIC[view] < NOISE <= STATISTIC[alarm.by]
    if may_alarm and free:
        threshold = pasts.threshold(past, view, c, log_arl0, rules.kind)
        found = deviations(model, rules, c, view)
        if found >= threshold:
            alarm.at, alarm.by, alarm.distance = model.count, view, past.last - past.mean
            alarm.statistic, alarm.threshold = min(found, 1e30), threshold


@step
def _own_jumps(model: Record, c: Record, view: int) -> float:
    """While a series is away, a jump must be unusual for the excursion too. On a slope it is not.

    Until the excursion has shown its jumps, the move that began it stands in for them.
    """
    past, excursion = model.pasts[view], model.excursion
    if excursion.state != AWAY or STATISTIC[view] != JUMP:
        return 0.0
    own = math.sqrt(past.squares / past.count) if past.count else 0.0
    if past.count >= LASTING - 1:
        return own
    of_level = STATISTIC[excursion.watched] < NOISE
    single = model.pasts[views.FIRST[0] + views.LEVEL]
    move = max(abs(excursion.move), abs(single.sum) / max(single.count, 1))
    return max(own, move / c.decisive) if of_level else np.inf
