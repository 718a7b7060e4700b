"""Makes the model's state of what an earlier release had learned.

The ladder is filled from the old block means and then the window. `usual` gives the views their
pasts. A series that had lately left its level, and is still outside that past, is away.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record, clip, median
from cpmstream.monitors.model_tracker import ModelTracker
from cpmstream.monitors.observations import MICROSECONDS
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.test.model import split as splits
from cpmstream.monitors.test.model import views
from cpmstream.monitors.test.model.constants import HOLD, LASTING, SCALES, SETTLED, UNTIMED, WARM_UP
from cpmstream.monitors.test.model.split import SECONDS, SPARE, VALUES
from cpmstream.monitors.test.model.state import AWAY, NORMAL, SUSPECT, Rules, Series
from cpmstream.monitors.test.model.views import (
    ARRIVALS,
    FIRST,
    JUMP,
    KEPT,
    LEVEL,
    METRIC,
    NOISE,
    REACH,
    REPEAT,
    SCALE,
    SPAN,
    STATISTIC,
    STRIDE,
    VIEWS,
)
from cpmstream.monitors.upgrade import layouts, usual
from cpmstream.monitors.upgrade.layouts import BLOCKS, OF_LEVEL, OF_SPREAD, OF_STUCK, TURN
from cpmstream.monitors.upgrade.learned import HABIT, gather, part

_STEADY = TURN * BLOCKS[3]  # points since a change, from which their mean is the series' level
_HIGHEST = 1e15  # height
_SLIGHT = 1e-6  # an excess that adds nothing, but shows that a scale has been told of


def convert(model: ModelTracker, old: Parts, new: Parts) -> None:
    """Fill in `new["model"]` for all series, whose rings and timelines are in place."""
    stored = (
        gather(model.rules.kind, old, new),
        part(old, "history", layouts.HISTORY),
        part(old, "watch", layouts.WATCH),
        part(old, "standing", layouts.STANDING),
    )
    state, room = tuple(new[name] for name in model.layout), splits.room_for(new["ring"].shape[1])
    _convert(state, stored, model.rules, model.constants, room, np.zeros(VIEWS, usual.SEEN))


@kernel
def _convert(
    state: tuple[Array, ...],
    stored: tuple[Array, ...],
    rules: Rules,
    c: Array,
    room: Array,
    seen: Array,
) -> None:
    (models, rings, lines, marks), (learned, histories, watches, standing) = state, stored
    for i in range(len(models)):
        at = Series(models[i], rings[i], lines[i], marks[i], rules, c[0], 0.0, room)
        _series(at, learned[i], histories[i], watches[i], standing[i, 0], seen)


@step
def _series(
    at: Series, learned: Record, history: Record, watch: Record, standing: Record, seen: Array
) -> None:
    model, excursion, points = at.model, at.model.excursion, at.timeline.points
    model.held = learned.held
    if learned.told:  # any `BACK` is then early enough for the incident
        excursion.first, excursion.state = 1, SUSPECT
    if points < WARM_UP:
        return
    count = splits.read_window(at, points)
    while np.isnan(at.room[VALUES, count - 1]):
        count -= 1
    pace = _pace(at, count)

    # An event stands until it is undone, so one from long ago is of a level that is accepted.
    reported = standing.what > 0 and learned.held * pace < at.rules.accept_after
    seconds_away = (watch.time - watch.began) / MICROSECONDS
    told = watch.away and watch.by > 0 and seconds_away < at.rules.accept_after
    departed = reported or told
    if learned.trending or (points <= len(at.ring) and not departed):
        # The window has all that matters, and `loop.begin` learns from it at the next point.
        model.age = model.epoch_age = model.learned = (points - count) * pace
        return

    since = learned.held if reported else int(seconds_away / pace) if told else 0
    level = _baseline(at, learned, history, standing, reported, since)
    _set_axis(at, learned, count, level, pace)
    baseline = views.link(at.rules.kind, (level - model.offset) / model.unit)
    if reported and standing.what == OF_SPREAD:
        learned.move = usual.MOVE * standing.before
    _fill_ladder(at, history, count, level, learned.move / model.unit)
    outlier = usual.reach(learned) / model.unit or np.inf
    _replay(at, count, 0 if departed else min(learned.held, count), baseline, outlier, seen)
    if history.count and at.rules.kind == METRIC:
        model.ladder.repeats = max(history.run - 1, 0)
    usual.seed(at, learned, history, baseline, departed, seen)

    model.since, model.epoch_start = min(learned.held, count), points
    model.age = model.epoch_age = model.learned = points * pace
    model.baseline_since = 0.0 if departed else model.age - learned.held * pace
    _level_line(at, max(learned.held, min(points, _STEADY)), level)
    excursion.start, excursion.until = points, points + HOLD * (excursion.state == SUSPECT)
    if departed:
        excursion.changed = model.age - since * pace
        excursion.began = watch.began if watch.away else 0
        _leave(at, standing.what if reported else OF_LEVEL, reported)
        # What the stage has already judged does not grow into a page.
        judged = learned.told and watch.told >= layouts.WORTH_A_PAGE
        excursion.gross = judged and since >= SETTLED
        if excursion.withheld:  # its event is yet to come, and is dated by `held`
            model.held = min(model.held, max(since, LASTING))
            model.since = min(model.since, model.held)
        if excursion.state == AWAY:
            _sum_excursion(model, min(since, model.held))
    elif standing.what and learned.held * pace > at.rules.accept_after:
        _keep_accepted(at, standing, _baseline(at, learned, history, standing, True, learned.held))


@step
def _pace(at: Series, count: int) -> float:
    """The mean gap of arrivals, and otherwise the median, which an outage does not move."""
    seconds, spare = at.room[SECONDS], at.room[SPARE]
    for i in range(count - 1):
        spare[i] = seconds[i + 1] - seconds[i]
    pace = 0.0 if at.rules.kind == ARRIVALS else median(spare[: count - 1], spare)
    pace = pace if pace > 0 else seconds[count - 1] / (count - 1)
    return pace if pace > 0 else UNTIMED


@step
def _baseline(
    at: Series, learned: Record, history: Record, standing: Record, reported: bool, since: int
) -> float:
    """The usual level, in tested units, of a series that left it `since` points ago.

    A few points can lie anywhere in the series' swing, so the older blocks correct their level.
    """
    level = learned.level
    if reported and standing.what != OF_SPREAD:
        level = 1 / standing.before if at.rules.kind == ARRIVALS else standing.before
    if not since and learned.held >= _STEADY:
        return level
    spare, swing = at.room[SPARE], 0.0
    for scale in range(2, SCALES):
        swing = max(swing, learned.ranges[scale])
    for j in (3, 4, 2):
        found = 0
        for i in range(min(history.count // BLOCKS[j], TURN)):
            if history.count % BLOCKS[j] + i * BLOCKS[j] >= since:
                spare[found], found = history.origin + history.scales[j].means[i], found + 1
        if found >= HABIT:
            older, kind = median(spare[:found], spare), at.rules.kind
            near = abs(views.link(kind, older) - views.link(kind, level)) <= swing
            return older if near or (since and not reported) else level
    return level


@step
def _set_axis(at: Series, learned: Record, count: int, level: float, pace: float) -> None:
    model, values = at.model, at.room[VALUES]
    model.pace, model.reading, model.unit = pace, values[0], 1.0
    if at.rules.kind != METRIC:
        return
    moves, grain, reach = 0.0, learned.grain or np.inf, usual.reach(learned) or np.inf
    for i in range(count - 1):
        move = abs(values[i + 1] - values[i])
        moves, grain = moves + min(move, reach), min(grain, move or np.inf)
    if not 0 < learned.move < reach:  # one wild reading stays in a mean for long
        learned.move = moves / (count - 1)
    model.offset, model.unit = level, learned.move or abs(level) or 1.0
    model.grain = model.known_grain = min(grain / model.unit, _HIGHEST) if grain < np.inf else 0.0


@step
def _fill_ladder(at: Series, history: Record, count: int, level: float, move: float) -> None:
    """As it stood before the newest `count` points."""
    model, ladder = at.model, at.model.ladder
    model.count = at.timeline.points - count
    for rung in range(SCALES - 1):
        for i in range(KEPT):
            age = count + model.count % SPAN[rung] + i * SPAN[rung] + SPAN[rung] // 2
            ladder.means[rung, i] = _height(model, _block_at(history, age, level))
    for i in range(3):
        for rung in range(len(ladder.lows)):
            ladder.lows[rung, i] = ladder.highs[rung, i] = ladder.means[rung, i]
        for rung in range(len(ladder.moves)):
            ladder.moves[rung, i] = move


@step
def _block_at(history: Record, age: int, otherwise: float) -> float:
    """The mean of the finest block that holds the point of that age."""
    for j in range(len(BLOCKS)):
        i = max(age - history.count % BLOCKS[j], 0) // BLOCKS[j]
        if i < min(history.count // BLOCKS[j], TURN):
            return np.float64(history.origin + history.scales[j].means[i])
    return otherwise


@step
def _replay(
    at: Series, count: int, usual_points: int, baseline: float, outlier: float, seen: Array
) -> None:
    """Add the window to the ladder. `seen` takes what the views make of its `usual_points`.

    The newest few are left out of that, since they may be the start of a change.
    """
    model, values = at.model, at.room[VALUES]
    usual.forget(seen)
    for age in range(count - 1, -1, -1):
        model.count += 1
        repeated = age < count - 1 and values[age] == values[age + 1]
        views.add(model.ladder, age == count - 1, _height(model, values[age]), repeated, outlier)
        for scale in range(SCALES):
            if model.count % STRIDE[scale]:
                break
            if scale > 1:
                views.close_block(model.ladder, at.rules.kind, scale - 1)
            for view in range(FIRST[scale], FIRST[scale + 1]):
                past, value = (
                    model.pasts[view],
                    views.value_of(model.ladder, at.rules.kind, view, model.grain),
                )
                if LASTING <= age < usual_points - REACH[view]:
                    centre = baseline if STATISTIC[view] == LEVEL else 0.0
                    usual.note(seen[view], value - centre, value - past.last)
                past.last = value
    for view in range(VIEWS):
        model.pasts[view].last = views.value_of(model.ladder, at.rules.kind, view, model.grain)


@step
def _level_line(at: Series, count: int, level: float) -> None:
    """A level line through so many points, so that the next few do not pass for a trend."""
    model, line = at.model, at.model.line
    if at.rules.kind == METRIC:
        seconds, deviation = count * np.float64(model.pace), model.pasts[LEVEL].deviation
        line.count, line.time, line.value = count, -seconds / 2, level
        line.tt, line.vv = count * seconds**2 / 12, count * (deviation * model.unit) ** 2


@step
def _leave(at: Series, what: int, reported: bool) -> None:
    """Watch the finest steady view that is outside its past. With none, the series is back."""
    model, excursion = at.model, at.model.excursion
    statistic = REPEAT if what == OF_STUCK else NOISE if what == OF_SPREAD else LEVEL
    for view in range(VIEWS):
        past = model.pasts[view]
        steady = statistic == REPEAT or (SCALE[view] >= 2 and SPAN[SCALE[view]] <= 3 * model.held)
        distance = past.last - past.mean
        outside = past.weight > 0 and abs(distance) > past.edges[int(distance > 0)]
        if STATISTIC[view] == statistic and steady and outside:
            excursion.state, excursion.watched, excursion.withheld = AWAY, view, not reported
            excursion.baseline, excursion.move, excursion.first = past.mean, distance, 1
            model.excursion.statistic = model.excursion.threshold = at.c.certain
            model.strength.strongest, model.strength.value = view, past.last
            for scale in range(len(model.strength.sudden)):
                model.strength.sudden[scale] = _SLIGHT
            return


@step
def _sum_excursion(model: Record, points: int) -> None:
    """As if each view had been where it is now for the newest `points`."""
    for view in range(VIEWS):
        past = model.pasts[view]
        if past.weight and STATISTIC[view] != REPEAT:
            distance = 0.0 if STATISTIC[view] == JUMP else past.last - past.mean
            past.count = max(points - REACH[view], 0) // STRIDE[SCALE[view]]
            past.sum = past.count * distance
            past.squares = past.count * (distance**2 + past.deviation**2)


@step
def _keep_accepted(at: Series, standing: Record, before: float) -> None:
    """A series at an accepted level says that it is back only once it has moved again."""
    model = at.model
    model.excursion.state = NORMAL
    if standing.what == OF_LEVEL and at.rules.kind == METRIC and before != model.offset:
        model.undo.move, model.undo.accepted = _height(model, before), True
        model.undo.until = model.baseline_since + at.rules.accept_after + at.c.adult


@step
def _height(model: Record, value: float) -> float:
    return clip((value - model.offset) / model.unit, -_HIGHEST, _HIGHEST)
