"""How much an excursion weighs in an incident, and when that is worth a sign.

Two sums over the scales answer two questions. The *sudden* strength is that of the last few
points, and mostly of the finest scales: it adds up with that of the group's other series. The
*lasting* strength is that of the level over the whole excursion, and says whether it is gross.
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.model import describe, views
from cpmstream.monitors.model.constants import HOLD, SCALES
from cpmstream.monitors.model.state import AWAY, Rules, Series
from cpmstream.monitors.model.views import (
    FIRST,
    JUMP,
    LEVEL,
    METRIC,
    NOISE,
    REPEAT,
    SCALE,
    SPAN,
    STATISTIC,
    STRIDE,
)
from cpmstream.monitors.observations import MICROSECONDS
from cpmstream.monitors.signs.sign import BACK, ODD, WORTH_A_PAGE
from cpmstream.monitors.trackers import size

SIGN = np.dtype(
    [
        ("position", "i8"),
        ("began", "i8"),
        ("pace", "i8"),
        ("strength", "f8"),
        ("value", "f8"),  # of the strongest view, and its usual extreme, in the tested units
        ("edge", "f8"),
        ("kind", "i1"),
        ("statistic", "i1"),
        ("side", "i1"),
        ("gross", "?"),
    ]
)

_GROWTH = 1.25  # of a strength, that is worth another sign
_WEAKEST = WORTH_A_PAGE / 8
_HOUR = 3600.0
_BITS = 0xFFFFFFFF


@step
def forget(model: Record) -> None:
    strength = model.strength
    for scale in range(SCALES):
        strength.sudden[scale] = strength.lasting[scale] = 0.0
    strength.told = strength.told_lasting = 0.0
    model.excursion.lasted = model.excursion.gross = False


@step
def note(model: Record, rules: Rules, c: Record, view: int, excess: float, floor: float) -> None:
    """Count an unusual view, unless it is one that the user does not want to hear of."""
    strength, excursion, scale = model.strength, model.excursion, SCALE[view]
    if not _is_news(model, rules, view, floor):
        return
    if view == FIRST[0] + LEVEL:  # where points are far apart, two of them have lasted
        run = excursion.outside + 1 if model.count == excursion.outside_at + 1 else 1
        excursion.outside, excursion.outside_at = min(run, HOLD), model.count
        if not excursion.lasted and (run - 1) * model.pace >= 0.9 * _HOUR:
            excursion.lasted = strength.risen = True
    if STATISTIC[view] != JUMP and strength.lasting[scale] < min(excess, c.lasting_cap):
        strength.lasting[scale], strength.risen = excess, True
        strength.strongest = view if not strength.sudden[scale] else strength.strongest
    # While a series is away its levels stay unusual, and only its jumps are sudden.
    recent = _recent(model, scale)
    if excess > recent and (excursion.state != AWAY or STATISTIC[view] == JUMP or not recent):
        if excursion.state == AWAY and STATISTIC[view] != JUMP and strength.sudden[scale]:
            return
        strength.sudden[scale], strength.raised[scale] = excess, model.count & _BITS
        strength.strongest, strength.risen = view, True


@step
def leave(at: Series, time: int, further: bool) -> None:
    """The series has an event. A further one begins an excursion of its own."""
    excursion, strength = at.model.excursion, at.model.strength
    if further:
        excursion.began, strength.told_lasting = time, 0.0
    excursion.lasted = strength.risen = True
    strength.told = 0.0


@step
def tell(at: Series, time: int, sign: Record) -> bool:
    """Fill in a sign, if the excursion has grown by enough since its last."""
    model, c = at.model, at.c
    strength, excursion = model.strength, model.excursion
    sudden = lasting = 0.0
    for scale in range(SCALES):
        weight = c.decay**scale if scale else c.spike
        sudden += weight * _graded(min(_recent(model, scale), c.sudden_cap))
        lasting += _graded(min(strength.lasting[scale], c.lasting_cap)) * excursion.lasted
    if excursion.state == AWAY and model.ladder.repeats + 1 >= model.held and lasting:
        lasting = max(lasting, c.gross * (STATISTIC[excursion.watched] == REPEAT))

    # A young series has yet to show its habits. What would be gross in an older one is still
    # worth a page, if there is one to spare.
    maturity = min(model.learned / c.adult, 1.0)
    gross = lasting * maturity >= c.gross
    lasting *= 2 * WORTH_A_PAGE / c.gross
    lasting = max(lasting * maturity, min(lasting, WORTH_A_PAGE))
    sudden *= maturity * c.scale

    told = strength.told if (model.count - strength.told_at) & _BITS <= HOLD else 0.0
    grown = lasting > _GROWTH * strength.told_lasting and not excursion.gross
    crossed = gross > excursion.gross or strength.told_lasting < WORTH_A_PAGE <= lasting
    value = max(sudden, lasting * (grown or crossed))
    if not (crossed or value >= max(_GROWTH * told, _WEAKEST)):
        return False
    strength.told, strength.told_at = value, model.count & _BITS
    strength.told_lasting = lasting if grown or crossed else strength.told_lasting
    excursion.gross |= gross
    _fill(at, time, sign)
    sign.strength = np.floor(64 * value) / 64  # exact in any sum
    return True


@step
def tell_back(model: Record, sign: Record) -> bool:
    """A series that has never told of an excursion need not tell of its end."""
    first, model.excursion.first = model.excursion.first, 0
    sign.kind, sign.began = BACK, first
    return first != 0


@step
def _fill(at: Series, time: int, sign: Record) -> None:
    model, excursion, view = at.model, at.model.excursion, at.model.strength.strongest
    past = model.pasts[view]
    if not excursion.began:
        excursion.began = time - int((SPAN[SCALE[view]] - 1) * model.pace * MICROSECONDS)
    excursion.first = min(excursion.first or excursion.began, excursion.began)
    sign.kind, sign.began, sign.gross = ODD, excursion.began, excursion.gross
    sign.pace, sign.statistic = int(model.pace * MICROSECONDS), STATISTIC[view]
    sign.side = 1 if past.last > past.mean else -1
    sign.value = describe.level_of(model, past.last)
    sign.edge = describe.level_of(model, past.mean + sign.side * past.edges[int(sign.side > 0)])


@step
def _is_news(model: Record, rules: Rules, view: int, floor: float) -> bool:
    """Not a move the other way than is reported, a small one, or one back to where it was."""
    past, statistic, undo = model.pasts[view], STATISTIC[view], model.undo
    distance = np.float64(past.last) - past.mean
    if statistic >= REPEAT:
        level = model.pasts[FIRST[0] + LEVEL]
        distance, floor = -np.float64(level.edges[0] + level.edges[1] + model.grain), 0.0
    if rules.reported * distance < 0:
        return False
    if statistic == JUMP and model.excursion.state == AWAY and distance * model.excursion.move < 0:
        return False
    if statistic < NOISE and model.age < undo.until and 0 < distance / undo.move < 1.5:
        return False
    usual = np.float64(model.pasts[FIRST[2] + LEVEL].mean)
    if rules.kind == METRIC:
        level, move = describe.level_of(model, usual), distance * model.unit
        move = move if statistic != views.SWING else (past.last**2 - past.mean**2) * model.unit
    else:
        level, moved = views.unlink(rules.kind, usual), views.unlink(rules.kind, usual + distance)
        level, moved = (level, moved) if rules.kind == views.EVENTS else (1 / level, 1 / moved)
        move = moved - level
    return size.is_large_move(level, move, size.above(rules.least, floor))


@step
def _recent(model: Record, scale: int) -> float:
    age = (model.count - model.strength.raised[scale]) & _BITS
    return model.strength.sudden[scale] if age <= HOLD + STRIDE[scale] else 0.0


@step
def _graded(excess: float) -> float:
    return math.log1p(2 * excess)
