"""How much an excursion weighs in an incident, and when that is worth a finding.

Two sums over the scales answer two questions. The *sudden* strength is that of the last few
points, and mostly of the finest scales: it adds up with that of the group's other series. The
*lasting* strength is that of the level over the whole excursion, and says whether it is gross.
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.finding import BACK, ODD, WORTH_A_PAGE
from cpmstream.monitors.observations import MICROSECONDS
from cpmstream.monitors.test import size
from cpmstream.monitors.test.model import describe, rarity, views
from cpmstream.monitors.test.model.constants import (
    GROWTH,
    HOLD,
    LASTING,
    NEVER_MOVED,
    SCALES,
    SETTLED,
    SUDDEN_SCALES,
    UNTIMED,
)
from cpmstream.monitors.test.model.state import AWAY, Rules, Series, is_alarmed, way_back
from cpmstream.monitors.test.model.views import (
    FIRST,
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
)

FINDING = np.dtype(
    [
        ("position", "i8"),
        ("began", "i8"),
        ("pace", "i8"),
        ("strength", "f8"),
        ("sudden", "f8"),
        ("value", "f8"),  # of the strongest view, and its usual extreme, in the tested units
        ("edge", "f8"),
        ("reading", "f8"),  # with its season in it
        ("kind", "i1"),
        ("statistic", "i1"),
        ("side", "i1"),
        ("gross", "?"),
    ]
)

_BITS = 0xFFFFFFFF


@step
def note(model: Record, rules: Rules, c: Record, view: int, excess: float, floor: float) -> None:
    """Count an unusual view. While a series is away its levels stay so, and are no news again."""
    strength, past, scale = model.strength, model.pasts[view], SCALE[view]
    stale = model.excursion.state == AWAY and STATISTIC[view] != JUMP
    if scale >= SUDDEN_SCALES or (stale and strength.sudden[scale]):
        return
    excess = min(excess, c.decisive)
    distance = np.float64(past.last) - past.mean
    side = 1 if distance > 0 else -1
    if STATISTIC[view] == JUMP and side == -strength.side and _recent(model, 0):
        return  # the end of a burst
    if excess > _recent(model, scale) and _is_news(model, rules, view, distance, floor):
        strength.side = side if not scale and STATISTIC[view] <= LEVEL else strength.side
        strength.sudden[scale], strength.raised[scale] = excess, model.count & _BITS
        if not strength.risen or scale == SCALE[strength.strongest]:  # the finest weighs most
            strength.strongest, strength.risen = view, True
            strength.reading, strength.value = model.reading, past.last


@step
def tell(at: Series, time: int, left: bool, finding: Record) -> bool:
    """Fill in a finding, if the series has just `left` or its excursion has grown by enough."""
    model, c = at.model, at.c
    strength, excursion = model.strength, model.excursion
    risen, strength.risen = strength.risen, False
    growing = excursion.state == AWAY and not (excursion.gross or excursion.withheld)
    lasting, stuck = _lasting(at) if growing and (left or model.count % 3 == 0) else (0.0, False)
    # A series of few points has yet to show its habits. What would be gross in an older one is
    # still just worth a page, if there is one to spare.
    evidence = min(excursion.start * UNTIMED / c.adult, 1.0)
    weight = 1 / (c.decisive - (c.decisive - 1) * evidence)
    # Rests come by the calendar, so a week shows them at any pace.
    gross = lasting * weight >= c.gross or (stuck and (model.age >= c.adult or evidence == 1))
    lasting = max(lasting, stuck * c.gross) * WORTH_A_PAGE / c.gross
    lasting = min(lasting, WORTH_A_PAGE + (lasting - WORTH_A_PAGE) * weight * evidence)
    crossed = gross or strength.told_lasting < WORTH_A_PAGE <= lasting
    grown = crossed or lasting > max(GROWTH * strength.told_lasting, c.weakest)
    sudden = 0.0
    for scale in range(SUDDEN_SCALES):
        sudden += c.sudden / SPAN[scale] * math.log1p(c.decisive * _recent(model, scale))
    if not (left or risen or grown):
        lapsed = excursion.state != AWAY and not (is_alarmed(model) or sudden)
        return lapsed and tell_back(model, finding)

    sudden *= min(2 * model.learned / c.adult, 1.0)
    told = strength.told if (model.count - strength.told_at) & _BITS <= HOLD else 0.0
    if not (left or grown or sudden >= max(GROWTH * told, c.weakest)):
        return False
    strength.told, strength.told_at = sudden, model.count & _BITS
    strength.told_lasting = max(strength.told_lasting, lasting)
    excursion.gross |= gross
    _fill(at, time, finding)
    lasting = np.floor(64 * strength.told_lasting) / 64  # exact in any sum
    finding.strength = max(np.floor(64 * sudden) / 64, lasting)
    finding.sudden = finding.strength - lasting
    return True


@step
def _lasting(at: Series) -> tuple[float, bool]:
    """Each scale that the change has outlasted adds the excess of its mean distance since then.

    Also gives whether the sensor is stuck.
    """
    model, c, total, stuck = at.model, at.c, 0.0, False
    single = model.pasts[LEVEL]
    # A slow series would be accepted before its coarse scales. One that it reaches stands for them.
    slower = math.log(max(model.pace / UNTIMED, 1.0)) / math.log(3)
    settled = SETTLED if SETTLED * model.pace < at.rules.accept_after else SETTLED // 3
    for scale in range(SCALES):
        most = 0.0
        for view in range(LEVELS[scale], FIRST[scale + 1]):
            past, statistic = model.pasts[view], STATISTIC[view]
            if not (past.weight and model.since >= SPAN[scale] and at.rules.views >> view & 1):
                continue
            whole = past.count and statistic != REPEAT
            distance = past.sum / past.count if whole else past.last - past.mean
            wrong_side = distance * views.SIDE[view] < 0
            if wrong_side or not _is_news(model, at.rules, view, distance, at.floor):
                continue
            least = views.least_noise(at.rules.kind, view, model.grain, past.mean)
            if not model.known_grain and statistic < NOISE and at.rules.kind == METRIC:
                least = NEVER_MOVED * abs(describe.level_of(model, past.mean)) / model.unit + 1e-9
            edge = max(
                rarity.extreme(model.pasts, view, c, int(distance > 0), at.rules.kind), least
            )
            if statistic == LEVEL and at.rules.kind == METRIC:
                # A chart shows it against the range of single points
                least = max(least, c.visible * (single.edges[0] + single.edges[1]))
            excess = rarity.excess(past, view, c, distance, edge, least, True)
            # The longer a sensor's usual rests, the more times as long it must rest to be stuck.
            stuck |= statistic == REPEAT and distance >= math.log(c.decisive) + 2 * edge
            most = max(most, excess)
        weight = 1 + slower * (SPAN[scale] == settled)
        if LASTING < SPAN[scale] < model.since < SETTLED:
            # It stands in for the next scale as it goes on, or a plain fault would wait for that.
            weight += min(model.since / SPAN[scale] - 1, 1.0)
        total += weight * math.log1p(2 * min(most, c.lasting_cap))
    return total * (1 if at.rules.kind == METRIC else 2), stuck  # a rate shows at half the scales


@step
def tell_back(model: Record, finding: Record) -> bool:
    """A series that has never told of an excursion need not tell of its end."""
    first, model.excursion.first, model.excursion.began = model.excursion.first, 0, 0
    finding.kind, finding.began = BACK, first
    return first != 0


@step
def _fill(at: Series, time: int, finding: Record) -> None:
    model, excursion, view = at.model, at.model.excursion, at.model.strength.strongest
    past = model.pasts[view]
    if not excursion.began:
        earlier = model.ladder.repeats if STATISTIC[view] == REPEAT else SPAN[SCALE[view]] - 1
        excursion.began = time - int(np.float64(earlier) * model.pace * MICROSECONDS)
    excursion.first = min(excursion.first or excursion.began, excursion.began)
    finding.kind, finding.began, finding.gross = ODD, excursion.began, excursion.gross
    finding.pace, finding.statistic = int(model.pace * MICROSECONDS), STATISTIC[view]
    value, finding.reading = model.strength.value, model.strength.reading
    finding.side = side = 1 if value > past.mean else -1
    if STATISTIC[view] != JUMP and side * (past.last - past.mean) > past.edges[int(side > 0)]:
        value, finding.reading = past.last, model.reading  # it is still out there
    finding.value = describe.level_of(model, value)
    finding.edge = describe.level_of(model, past.mean + side * past.edges[int(side > 0)])


@step
def _is_news(model: Record, rules: Rules, view: int, distance: float, floor: float) -> bool:
    """Not a move the other way than is reported, a small one, or one back to where it was."""
    past, statistic, undo = model.pasts[view], STATISTIC[view], model.undo
    if statistic == REPEAT:
        level = model.pasts[LEVEL]
        distance, floor = -np.float64(level.edges[0] + level.edges[1] + model.grain), 0.0
    if rules.reported * distance < 0:
        return False
    if statistic == JUMP and model.excursion.state == AWAY and distance * model.excursion.move < 0:
        return False
    if statistic < NOISE and model.age < undo.until and 0 < distance / way_back(model) < 2:
        return False
    usual = np.float64(model.pasts[LEVELS[2]].mean)
    if rules.kind == METRIC:
        level, move = describe.level_of(model, usual), distance * model.unit
        move = (
            move
            if statistic != views.SWING
            else math.exp(past.mean) * math.expm1(distance) * model.unit
        )
    else:
        level, moved = views.unlink(rules.kind, usual), views.unlink(rules.kind, usual + distance)
        level, moved = (level, moved) if rules.kind == views.EVENTS else (1 / level, 1 / moved)
        move = moved - level
    return size.is_large_move(level, move, size.above(rules.least, floor))


@step
def _recent(model: Record, scale: int) -> float:
    age = (model.count - model.strength.raised[scale]) & _BITS
    return model.strength.sudden[scale] if age <= HOLD + STRIDE[scale] else 0.0
