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
    """Not if it reaches back past a change, nor a jump across a gap that is longer than its span."""
    across = model.count - model.gap_at < REACH[view] - 1 and views.SPAN[SCALE[view]] < model.missed
    return model.since >= REACH[view] and not (across and STATISTIC[view] == JUMP)


@step
def is_tested(model: Record, rules: Rules, c: Record, view: int, side: int) -> bool:
    """While a series is away, its levels are still held against those that it left."""
    statistic = STATISTIC[view]
    fresh = is_fresh(model, view) or (model.excursion.state == AWAY and statistic != JUMP)
    one_sided = side == -views.SIDE[view] and (statistic >= SWING or SCALE[view] > c.wrong)
    needed = c.evidence / 2 if views.FINER[view] == view else c.prior
    known = pasts.spans(model.pasts[view], view) > needed and model.count >= rules.startup
    known &= statistic < NOISE or model.grain > 0  # a constant has no spread to lose
    return fresh and known and not one_sided and rules.tested != -side


@step
def deviations(model: Record, rules: Rules, c: Record, view: int) -> tuple[float, float]:
    """Of the view's last value: its excess, and its distance from the mean in deviations."""
    past = model.pasts[view]
    distance = np.float64(past.last) - past.mean
    least = views.least_noise(rules.kind, view, model.grain, past.last)
    edge = max(past.edges[int(distance > 0)], least * (2 if rules.kind == EVENTS else 1))
    own = _own_jumps(model, c, view) if STATISTIC[view] == JUMP else 0.0
    edge = max(edge, own * (c.decisive - 0.5) * (own > past.deviation))
    excess = pasts.excess(past, view, c, distance, edge, least)
    if excess <= c.noticed:
        return excess, 0.0
    # A series that has never moved has no grain yet, so its first move is beyond doubt.
    least = views.least_noise(rules.kind, view, model.known_grain, past.last)
    noise = max(pasts.noise(model.pasts, view, c, int(distance > 0), rules.kind), least, own)
    if STATISTIC[view] in (JUMP, NOISE) and rules.kind == views.METRIC and model.known_pace:
        noise *= math.sqrt(max(model.pace / model.known_pace, model.known_pace / model.pace))
    return excess, abs(distance) / noise


@step
def judge(model: Record, rules: Rules, c: Record, view: int, log_arl0: float, floor: float) -> None:
    past, excursion, alarm = model.pasts[view], model.excursion, model.alarm
    excess, statistic = deviations(model, rules, c, view)
    if excess <= c.noticed:
        return
    if excursion.state == NORMAL:
        excursion.state, excursion.start, excursion.began = SUSPECT, model.count, 0
        strength.forget(model)
    excursion.until = max(excursion.until, model.count + STRIDE[SCALE[view]] + HOLD)
    if SCALE[view] <= 1 and (excursion.brief_until or (SCALE[view] and excess > c.decisive)):
        excursion.brief_until = model.count + LASTING
    strength.note(model, rules, c, view, excess, floor)

    # Only a jump can take a series further. A change of level goes before one of spread.
    may_alarm = model.since >= REACH[view] and (excursion.state != AWAY or STATISTIC[view] == JUMP)
    free = not alarm.at or STATISTIC[view] < NOISE <= STATISTIC[alarm.by]
    if may_alarm and free:
        threshold = pasts.threshold(past, view, c, log_arl0, rules.kind)
        if statistic >= threshold:
            alarm.at, alarm.by, alarm.distance = model.count, view, past.last - past.mean
            alarm.statistic, alarm.threshold = min(statistic, 1e30), threshold


@step
def _own_jumps(model: Record, c: Record, view: int) -> float:
    """While a series is away, a jump must be unusual for the excursion too, as on a slope it is not.

    Until the excursion has shown its jumps, the move that began it stands in for them.
    """
    past, excursion = model.pasts[view], model.excursion
    if excursion.state != AWAY:
        return 0.0
    own = math.sqrt(past.squares / past.count) if past.count else 0.0
    if past.count >= LASTING - 1:
        return own
    of_level = STATISTIC[excursion.watched] < NOISE
    return max(own, abs(excursion.move) / c.decisive) if of_level else np.inf
