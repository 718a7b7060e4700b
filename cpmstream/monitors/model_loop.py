"""What happens to each point.

1. `trend` takes a steady ramp out of it, and `views` adds it to the ladder.
2. Each view that has a new value is held against its `past`. `judge` weighs those that are outside.
3. `follow` moves the series' state machine. An alarm is placed and confirmed by `split`.
4. `strength` says what the incident stage is to hear.
5. `learning` closes the epoch, if the series is normal.
"""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record, clip, median
from cpmstream.monitors.follow import learning, state_machine, strength
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME
from cpmstream.monitors.points import Points
from cpmstream.monitors.test import timeline
from cpmstream.monitors.test.model import judge, rarity, trend, views
from cpmstream.monitors.test.model import past as pasts
from cpmstream.monitors.test.model import split as splits
from cpmstream.monitors.test.model.constants import (
    DAY,
    GAP,
    LASTING,
    RECENT,
    SCALES,
    UNTIMED,
    WARM_UP,
)
from cpmstream.monitors.test.model.split import SECONDS, SPARE, VALUES
from cpmstream.monitors.test.model.state import AWAY, NORMAL, Rules, Series, is_alarmed
from cpmstream.monitors.test.model.views import FIRST, JUMP, METRIC, REACH, VIEWS

_ALWAYS = 0b11  # the views of single points, which others use
_HIGHEST = 1e15  # height, whose square single precision can still sum


class Outputs(NamedTuple):
    """Room for a row a point. `findings` is empty where none are wanted."""

    detections: Array
    ladders: Array
    findings: Array


@kernel
def advance(
    state: tuple[Array, ...], points: Points, rules: Rules, c: Array, room: Array, out: Outputs
) -> tuple[int, int]:
    """Gives the numbers of detections and of findings."""
    return _advance(state, points, rules, c[0], room, out)


@step
def _advance(
    state: tuple[Array, ...], points: Points, rules: Rules, c: Record, room: Array, out: Outputs
) -> tuple[int, int]:
    models, rings, lines, all_marks = state
    found = told = 0
    for i in range(len(points.slots)):
        slot, time, floor = points.slots[i], points.times[i], points.floors[i]
        model, line = models[slot], lines[slot]
        if not model.count and line.points >= WARM_UP:
            begin(Series(model, rings[slot], line, all_marks[slot], rules, c, floor, room))
        gap = UNTIMED if time == NO_TIME else (time - line.newest_time) / MICROSECONDS
        timeline.note_leaving(line, all_marks[slot], rings[slot, line.cursor], points.left[i])
        rings[slot, line.cursor] = points.values[i]
        timeline.note(line, all_marks[slot], time, points.indices[i])
        model.held += 1
        if not model.count:
            continue
        still = points.plain[i] == model.reading and model.ladder.repeats >= LASTING
        if still and points.exact[i] and model.excursion.state == AWAY:
            model.age, model.clock = model.age + model.pace, model.clock + gap
            continue  # it is the cycle that has come to where the series is stuck
        _take(model, rules, c, gap, points.values[i], points.plain[i])
        model.ladder.repeats *= not points.exact[i]
        _test(model, rules, c, points.log_arl0s[i], floor)
        if model.excursion.state != NORMAL:
            at = Series(model, rings[slot], line, all_marks[slot], rules, c, floor, room)
            detection, further = out.detections[found], model.excursion.state == AWAY
            happened = state_machine.follow(at, detection)
            if happened & state_machine.FOUND:
                detection.position = i
                _keep_ladder(model, out.ladders[found])
                found += 1
            if len(out.findings) and _tell(
                at, happened, further, time, detection, out.findings[told]
            ):
                out.findings[told].position = i
                told += 1
        if learning.is_due(model, c):
            learning.close_epoch(model, c)
    return found, told


@step
def begin(at: Series) -> None:
    """Take an origin, a unit and a trend from the window, and learn from its points untested.

    They are robust, since a first reading can be far off, and heights are single precision.
    """
    model, count = at.model, splits.read_window(at, at.model.held)
    if count < WARM_UP:
        count = splits.read_window(at, WARM_UP)
    values, seconds, spare = at.room[VALUES, :count], at.room[SECONDS, :count], at.room[SPARE]
    model.unit = 1.0
    if at.rules.kind == METRIC:
        for i in range(count):
            trend.add(model.line, -seconds[i], values[i])
        model.slope, model.offset = trend.slope(model.line, at.c.trending), median(values, spare)
        trend.forget(model.line)
        for i in range(count):
            spare[i] = abs(values[i] - model.offset)
        model.unit = median(spare[:count], spare) or spare[count - 1] or abs(model.offset) or 1.0
        model.offset -= model.slope * seconds[-1] / 2
    for view in range(VIEWS):
        pasts.open_epoch(model.pasts[view])
    model.reading, rules = values[-1], at.rules
    for i in range(count - 1, -1, -1):
        gap = seconds[min(i + 1, count - 1)] - seconds[i]
        _take(model, rules, at.c, gap, values[i], values[i])
        _test(model, rules, at.c, np.nan, 0.0)
        if learning.is_due(model, at.c):
            learning.close_epoch(model, at.c)


@step
def _take(model: Record, rules: Rules, c: Record, gap: float, value: float, plain: float) -> None:
    """`plain` is the value with its season in it."""
    model.count, model.since = model.count + 1, model.since + 1
    longest = GAP * model.pace
    if model.slope and abs(gap) > longest > 0:  # a ramp that has not moved on shows a wrong clock
        model.missed = 1.0  # unless the gap is believed
        risen = value - model.offset - model.ladder.lows[0, 0] * model.unit
        gap = gap if risen / (model.slope * gap) > 0.5 else model.pace
    # Gaps keep their sign, so that a wild time and the one after it cancel out.
    model.clock, model.age = model.clock + gap, model.age + clip(gap, -DAY - longest, DAY + longest)
    usual = clip(gap, 0.0, longest or np.inf) - model.pace
    model.pace += usual / min(model.count, RECENT) if model.pace else usual
    outlier = np.inf
    if rules.kind == METRIC:
        model.offset += model.slope * gap
        if abs(gap) <= longest:
            trend.add(model.line, model.clock, value)
        elif longest:
            model.gap_at, model.missed = model.count, abs(gap) / model.pace
        if model.excursion.state != AWAY and not is_alarmed(model) and model.count > WARM_UP:
            model.slope = trend.followed(model, c)
        move = abs(plain - model.reading) / model.unit
        if move > 1e-9 and (move < model.grain or not model.grain):
            model.grain = min(move, _HIGHEST)
        if model.pasts[JUMP].weight:
            outlier = max(model.pasts[JUMP].edges[0], model.pasts[JUMP].edges[1], model.grain)
    height = clip((value - model.offset) / model.unit, -_HIGHEST, _HIGHEST)
    views.add(model.ladder, model.count == 1, height, plain == model.reading, outlier)
    model.reading = plain


@step
def _test(model: Record, rules: Rules, c: Record, log_arl0: float, floor: float) -> None:
    """With a `log_arl0` of NaN the views only learn."""
    learns, rest = model.excursion.state != AWAY, model.count
    move = max(model.pasts[views.USUAL_MOVE].mean, 0.0)
    for scale in range(SCALES):
        for view in range(FIRST[scale], FIRST[scale + 1]):
            if model.count < REACH[view] or not (rules.views | _ALWAYS) >> view & 1:
                continue
            past, value = (
                model.pasts[view],
                views.value_of(model.ladder, rules.kind, view, move),
            )
            distance = value - past.mean
            if distance > past.edges[1] or -distance > past.edges[0]:
                tested = rules.views >> view & 1 and not np.isnan(log_arl0)
                if tested and judge.is_tested(model, rules, c, view, 1 if distance > 0 else -1):
                    last, past.last = past.last, value
                    excess = judge.judge(model, rules, c, view, log_arl0)
                    if excess > c.noticed:
                        strength.note(model, rules, c, view, excess, floor)
                    past.last = last
            pasts.note(past, value, c, judge.is_fresh(model, view), learns)
        if scale:
            if rest % 3 or scale == SCALES - 1:
                return
            views.close_block(model.ladder, rules.kind, scale)
            rest //= 3


@step
def _tell(
    at: Series, happened: int, further: bool, time: int, detection: Record, finding: Record
) -> bool:
    model = at.model
    if happened & state_machine.RETURNED:
        return strength.tell_back(model, finding)
    left = happened & state_machine.LEFT > 0 and at.rules.reported != -detection.direction
    if left and further:  # which is an excursion of its own
        model.excursion.began, model.excursion.gross = detection.changed_at, False
        model.strength.told_lasting = 0.0
    return model.excursion.state != NORMAL and strength.tell(at, time, left, finding)


@step
def _keep_ladder(model: Record, ladder: Record) -> None:
    ladder.count, ladder.pace = model.count, model.pace
    ladder.offset, ladder.unit = model.offset, model.unit
    for rung in range(SCALES - 1):
        for i in range(views.KEPT):
            ladder.means[rung, i] = model.ladder.means[rung, i]


@kernel
def nearest(
    models: Array, slot: int, rules: Rules, c: Array, log_arl0: float
) -> tuple[float, float]:
    """The statistic and the threshold of the view that is nearest to an alarm."""
    model, best = models[slot], (0.0, c[0].certain)
    for view in range(VIEWS):
        past = model.pasts[view]
        distance = past.last - past.mean
        tested = judge.is_tested(model, rules, c[0], view, 1 if distance > 0 else -1)
        if tested and rules.views >> view & 1 and model.since >= REACH[view]:
            threshold = rarity.threshold(past, view, c[0], log_arl0, rules.kind)
            # Past its threshold, it has yet to last or to be confirmed.
            pair = min(judge.deviations(model, rules, c[0], view), threshold), threshold
            best = pair if pair[0] / pair[1] > best[0] / best[1] else best
    return best
