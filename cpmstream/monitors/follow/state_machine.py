"""The state machine of a series.

    NORMAL ── a view is unusual ──▶ SUSPECT ── a change is confirmed ──▶ AWAY ◀─┐ a further
      ▲                                │                                 │ │ └──┘ change
      ├──────── none is any more ──────┘                                 │ │
      ├──────── back at its level from before (recovered) ───────────────┘ │
      └──────── `accept_after` has passed (accepted) ──────────────────────┘

Only a normal series learns. One that is away keeps the past that it left, and is judged by it.
"""

import math

from cpmstream._jit import step
from cpmstream.monitors import points
from cpmstream.monitors.arrays import Record, clip
from cpmstream.monitors.follow import learning
from cpmstream.monitors.test import size
from cpmstream.monitors.test.model import confirm, describe, trend, views
from cpmstream.monitors.test.model import past as pasts
from cpmstream.monitors.test.model import split as splits
from cpmstream.monitors.test.model.constants import LASTING, SCALES, SETTLED
from cpmstream.monitors.test.model.split import SECONDS, VALUES, Split
from cpmstream.monitors.test.model.state import (
    AWAY,
    NORMAL,
    SUSPECT,
    Series,
    is_alarmed,
    is_way_back,
    way_back,
)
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
    VIEWS,
)

LEFT, RETURNED, FOUND = 1, 2, 4
"""What happened at a point, as bits. With `FOUND`, the detection is filled in."""

_LEVEL_9 = LEVELS[2]  # the finest level that outliers do not move
_LEVEL_81 = LEVELS[4]  # the coarsest that keeps up with a drift
_NOT_BACK, _BACK, _LOST = range(3)


@step
def follow(at: Series, detection: Record) -> int:
    """Take the transition that is due at this point, if any."""
    model, excursion = at.model, at.model.excursion
    if is_alarmed(model):  # a change of level goes before one of spread
        happened = _confirm(at, model.alarms[0], detection) or _confirm(
            at, model.alarms[1], detection
        )
        if happened or excursion.state != AWAY:
            return happened
    if excursion.state == SUSPECT:
        brief = 0 < excursion.brief_until < model.count
        if brief:  # or its outliers would stay in the coarse views for long
            _restart(at, LASTING)
        return _normal(at) if brief or model.count > excursion.until else 0
    if model.count % 3:
        return 0
    how, scale = _is_back(at)
    excursion.points_back = excursion.points_back + 3 if how != _NOT_BACK else 0
    if excursion.points_back >= LASTING:
        return _recover(at, how, scale, detection)
    # What has outlasted all that the series has learned from is simply what it does: a drift or a
    # first move at once, and a step later. Its page stays open all the same.
    patience, of_level = at.rules.accept_after, STATISTIC[excursion.watched] < NOISE
    if not model.known_grain or (of_level and excursion.sloped):
        patience = min(patience, model.learned)
    elif of_level:
        patience = min(patience, model.learned * at.c.decisive)
    if model.age - excursion.changed > patience and model.since >= SETTLED:
        _accept(at)
        return 0
    return _release(at, detection) if excursion.withheld else 0


@step
def _confirm(at: Series, alarm: Record, detection: Record) -> int:
    model, excursion = at.model, at.model.excursion
    if not alarm.at or model.count - alarm.at < splits.OUTLIERS:  # which the search would pull in
        return 0
    confirm.attribute(at, alarm)
    view, side = alarm.by, 1 if alarm.distance > 0 else -1
    split = confirm.place(at, alarm, side)
    real = confirm.is_real(at, alarm, split, side)
    if real:
        describe.measure(at, view, side, split, detection)
    # A level that is too small to report is followed. A spread is simply measured again.
    if not real or (STATISTIC[view] == NOISE and not _is_large(at, view, detection)):
        alarm.at = alarm.at if model.count - alarm.at < LASTING else 0
        return 0
    detection.statistic = excursion.statistic = alarm.statistic
    detection.threshold = excursion.threshold = alarm.threshold
    return _change(at, view, alarm.distance, split, detection)


@step
def _change(at: Series, view: int, distance: float, split: Split, detection: Record) -> int:
    """A confirmed change takes the series away, further, or back."""
    model, excursion, undo = at.model, at.model.excursion, at.model.undo
    move, stayed, large = (
        split.after - split.before,
        model.held - split.points,
        _is_large(at, view, detection),
    )
    returned = is_way_back(model, at.c, move) or is_way_back(model, at.c, distance)
    if excursion.state == AWAY and STATISTIC[view] == JUMP:
        if STATISTIC[excursion.watched] < NOISE:
            left = min(abs(excursion.move + move), abs(split.after - excursion.baseline))
            usual, off = model.pasts[_LEVEL_9], split.after - model.pasts[_LEVEL_9].mean
            inside = abs(off) <= usual.edges[int(off > 0)] and move * excursion.move < 0
            undone = at.c.decisive * left < abs(excursion.move) and not _is_far(at, split.after)
            detection.back = inside or undone
            excursion.move += move
        elif _is_far(at, split.after):  # it is now the level that must come back
            excursion.watched, excursion.baseline = _LEVEL_9, model.pasts[_LEVEL_9].mean
            excursion.move = split.after - excursion.baseline
        excursion.sloped |= split.sloped
        excursion.left = excursion.left if split.sloped else model.count - split.points
        large &= not detection.back or (stayed >= SETTLED and not excursion.withheld)
        learning.close_epoch(model, at.c)
    elif STATISTIC[view] < NOISE and returned:
        learning.shift(model, way_back(model) * undo.accepted)
        detection.back, model.slope = True, model.slope - undo.turn
        excursion.first = 1  # which ends all its excursions
    else:
        _leave(at, view, distance, split)
        excursion.withheld = True
    # An accepted drift that levels off is still on its way back.
    gradual = STATISTIC[view] != JUMP or SPAN[SCALE[view]] > LASTING
    levels_off = gradual and undo.turn != 0 and 0 < distance / way_back(model) < 1 and not returned
    undo.until, excursion.changed = undo.until * levels_off, model.age
    if large:
        whole = excursion.withheld and not detection.back
        describe.finish(at, model.count - excursion.left if whole else split.points, detection)
        excursion.withheld = False
    model.held = split.points
    _restart(at, split.points)
    if detection.back:
        return FOUND * large | _normal(at)
    detection.back = points.AWAY
    return (FOUND | LEFT) * large


@step
def _leave(at: Series, view: int, distance: float, split: Split) -> None:
    """Watch a level at a scale that is steadier than the one which found the change."""
    model, excursion = at.model, at.model.excursion
    watched, moved, side = view, split.after - split.before, 1 if distance > 0 else -1
    if STATISTIC[view] <= LEVEL:
        scale = min(max(SCALE[view] + (STATISTIC[view] == LEVEL), 2), SCALES - 1)
        watched = LEVELS[scale]
    if excursion.state != AWAY or excursion.move * moved < 0:
        excursion.left = model.count - split.points
    if STATISTIC[view] == JUMP or not model.pasts[watched].weight:
        # On a slope, the means of the two sides hide part of a jump.
        excursion.baseline, excursion.move = split.before, max(abs(moved), abs(distance)) * side
    else:
        excursion.baseline, excursion.move = model.pasts[watched].mean, distance
    excursion.state, excursion.watched, excursion.sloped = AWAY, watched, split.sloped


@step
def _is_back(at: Series) -> tuple[int, int]:
    """Ask the finest scale that can tell the new level from the usual ones. Gives that too.

    Where none can, the series is `_LOST` in its usual swing once it has crossed its old level.
    """
    model, excursion = at.model, at.model.excursion
    watched = model.pasts[excursion.watched]
    if confirm.is_stuck(at):  # though a season may bring its cycle past that reading
        return _NOT_BACK, 2
    if STATISTIC[excursion.watched] == REPEAT:
        return _NOT_BACK if _is_far(at, model.pasts[_LEVEL_9].last) else _BACK, 2
    for scale in range(2, SCALES):
        decisive = False
        for view in range(LEVELS[scale], FIRST[scale + 1]):
            past = model.pasts[view]
            if not (past.count and past.weight and at.rules.views >> view & 1):
                continue
            least = views.least_noise(at.rules.kind, view, model.grain, past.mean)
            apart = least * at.c.decisive
            if at.rules.kind != METRIC:  # that is a deviation, so each level needs its margin
                least, apart = apart, 2 * apart
            away = math.copysign(math.sqrt(past.squares / past.count), past.sum)
            distance = past.last - past.mean
            if abs(away) > max(at.c.decisive * past.edges[int(away > 0)], apart):
                decisive = True
                near = max(past.edges[int(distance > 0)], least, abs(away) / at.c.decisive**2)
                if abs(distance) > near:
                    return _NOT_BACK, scale
        if decisive:
            return _BACK, scale
    scale, left = SCALE[excursion.watched], (watched.last - excursion.baseline) / excursion.move
    if watched.count and abs(watched.sum / watched.count) > at.c.decisive * _usual(
        at, excursion.watched
    ):
        return _NOT_BACK, scale
    crossed = model.since >= SPAN[scale] and -1 < left < 1 / (1 + at.c.decisive)
    return _LOST if crossed else _NOT_BACK, scale


@step
def _is_far(at: Series, height: float) -> bool:
    """Whether single points never come near that level. No series is back while it is there."""
    single, metric = at.model.pasts[LEVEL], at.rules.kind == METRIC
    edge = max(single.edges[int(height > single.mean)], at.model.grain / 2)
    return bool(metric and single.weight and abs(height - single.mean) > 2 * edge)


@step
def _usual(at: Series, view: int) -> float:
    past = at.model.pasts[view]
    least = views.least_noise(at.rules.kind, view, at.model.grain, past.mean)
    return max(past.edges[int(past.sum > 0)], least) if past.weight else math.inf


@step
def _recover(at: Series, how: int, scale: int, detection: Record) -> int:
    model, excursion = at.model, at.model.excursion
    view, side = excursion.watched, -1 if excursion.move > 0 else 1
    if STATISTIC[view] > NOISE:  # what it does again is move
        view, side = views.USUAL_MOVE, 1
    split = splits.best(at, view, side, min(confirm.length(at, scale), model.held))
    usual, was = model.pasts[_LEVEL_9], split.before - model.pasts[_LEVEL_9].mean
    was_outside = STATISTIC[view] < NOISE and -side * was > usual.edges[int(was > 0)]
    found = (
        (how == _BACK or was_outside)
        and not excursion.withheld
        and LASTING <= split.points <= model.held - SETTLED
    )
    if found:
        describe.measure(at, view, side, split, detection)
        detection.shape = (
            points.MOVING if STATISTIC[excursion.watched] == REPEAT else detection.shape
        )
        detection.statistic = detection.threshold = excursion.threshold
        detection.back = True
        describe.finish(at, split.points, detection)
        model.held = split.points
    if how == _LOST:
        _allow_undo(at, 0.0, at.rules.accept_after)
    _restart(at, max(min(split.points, SETTLED), LASTING))
    return FOUND * found | _normal(at)


@step
def _release(at: Series, detection: Record) -> int:
    """Report a change that was too small, once the series has gone on as far as `min_change`."""
    model, excursion = at.model, at.model.excursion
    view, side = excursion.watched, 1 if excursion.move > 0 else -1
    if STATISTIC[view] >= NOISE or model.since < SPAN[SCALE[view]]:
        return 0
    now = model.pasts[min(view, _LEVEL_81) if STATISTIC[view] == LEVEL else view].last
    count = model.count - excursion.left
    describe.measure(at, view, side, Split(count, True, excursion.baseline, now, now, 0), detection)
    if not _is_large(at, view, detection):
        return 0
    detection.statistic, detection.threshold = excursion.statistic, excursion.threshold
    describe.finish(at, count, detection)
    excursion.withheld, excursion.move = False, now - excursion.baseline
    return FOUND | LEFT


@step
def _accept(at: Series) -> None:
    """Learn what the series has been since its last change. The stage keeps its own time."""
    model, slope = at.model, at.model.slope
    shift = learning.accept(model, at.rules.kind, at.c)
    # Going back is no news for as long as the series had been there.
    _allow_undo(
        at, -shift, clip(model.epoch_age - model.baseline_since, at.rules.accept_after, at.c.adult)
    )
    model.undo.turn, model.undo.clock = model.slope - slope, model.clock
    model.baseline_since = model.epoch_age = model.age
    model.epoch_start, model.excursion.first = model.count, 0
    _normal(at)


@step
def _allow_undo(at: Series, shift: float, seconds: float) -> None:
    undo, excursion = at.model.undo, at.model.excursion
    if STATISTIC[excursion.watched] < NOISE:
        undo.move, undo.accepted, undo.turn = shift or -excursion.move, shift != 0, 0.0
        undo.until = at.model.age + seconds


@step
def _normal(at: Series) -> int:
    excursion = at.model.excursion
    excursion.state, excursion.until, excursion.brief_until = NORMAL, 0, 0
    return RETURNED


@step
def _restart(at: Series, count: int) -> None:
    """Test only the newest `count` points from now on."""
    model = at.model
    model.since, model.excursion.points_back = count, 0
    model.alarms[0].at = model.alarms[1].at = 0
    trend.forget(model.line)
    for i in range(splits.read_window(at, count) if at.rules.kind == METRIC else 0):
        trend.add(model.line, model.clock - at.room[SECONDS, i], at.room[VALUES, i])
    for view in range(VIEWS):
        pasts.forget_sums(model.pasts[view])


@step
def _is_large(at: Series, view: int, detection: Record) -> bool:
    least = size.above(at.rules.least, 0.0 if detection.shape == points.STUCK else at.floor)
    if STATISTIC[view] in (views.FLOOR, views.CEILING):  # the spread is that of the bursts
        least = size.LeastChange(least.absolute, least.of_level, 0.0, least.logged, least.floor)
    if detection.shape == points.STUCK:  # it is enough that it has ranged that far
        past = at.model.pasts[LEVEL]
        extent = (past.edges[0] + past.edges[1]) * at.model.unit
        return size.is_large_move(detection.after_level, extent, least) or size.is_large(
            detection, least
        )
    return size.is_large(detection, least)
