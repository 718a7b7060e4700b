"""A change as a `DETECTION`: when it began, and the levels on either side in the tested units."""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors import points
from cpmstream.monitors.arrays import Array, Record, median, spread_about
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME
from cpmstream.monitors.test import size, timeline
from cpmstream.monitors.test.model import split as splits
from cpmstream.monitors.test.model import views
from cpmstream.monitors.test.model.constants import LASTING, SETTLED
from cpmstream.monitors.test.model.split import SECONDS, SPARE, VALUES, Split
from cpmstream.monitors.test.model.state import Series
from cpmstream.monitors.test.model.views import (
    EVENTS,
    LEVEL,
    METRIC,
    NOISE,
    REPEAT,
    STATISTIC,
    SWING,
)

_SOFT = 2 * SETTLED  # points over which a step may rise. A longer slope is a drift
_DEVIATION = math.sqrt(math.pi) / 2  # of independent points whose mean move is 1


@step
def measure(at: Series, view: int, side: int, split: Split, detection: Record) -> None:
    """Fill in what changed, and by how much."""
    model, statistic, count = at.model, STATISTIC[view], split.points
    detection.direction, detection.shape, detection.back = side, points.STEP, False
    detection.aspect = points.SPREAD if statistic >= NOISE else points.LEVEL
    if at.rules.kind != METRIC:
        detection.before_level, detection.before_spread = _rate(at.rules.kind, split.before)
        detection.after_level, detection.after_spread = _rate(at.rules.kind, split.after)
        return
    held = splits.read_window(at, min(count + size.BEFORE, model.held))
    values, spare = at.room[VALUES, :held], at.room[SPARE]
    for i in range(held):  # so that `before` is where the old trend would have led by now
        values[i] += model.slope * at.room[SECONDS, i] * (statistic != REPEAT or i >= count)
    if count + LASTING <= held:
        size.describe(detection, values[count:][::-1], values[:count], spare)
    else:
        detection.before_level = level_of(model, model.pasts[LEVEL].mean)
        detection.before_spread = model.pasts[LEVEL].deviation * model.unit
        detection.after_level = median(values[:count], spare)
        detection.after_spread = spread_about(detection.after_level, values[:count], spare)
        if statistic == NOISE:
            detection.before_spread = _DEVIATION * split.before * model.unit
            detection.after_spread = _DEVIATION * split.after * model.unit
    if statistic < NOISE and (split.sloped or count + LASTING > held):
        detection.before_level = level_of(model, split.before)
        detection.after_level = level_of(model, split.after)
        if split.sloped and split.rows and count <= _SOFT:  # which may have levelled off
            detection.after_level = median(values[:3], spare)
        if split.sloped and (model.slope or count > _SOFT):
            detection.shape = points.DRIFT
            detection.aspect = points.TREND if model.slope else points.LEVEL
    if statistic in (views.FLOOR, views.CEILING) and count + LASTING <= held:
        # The bursts would draw a median along.
        share = 1 if statistic == views.FLOOR else 3
        move = _quartile(values[:count], share, spare) - _quartile(values[count:], share, spare)
        detection.after_level = detection.before_level + move
    if model.ladder.repeats + 1 >= count and detection.before_spread and statistic >= NOISE:
        _stuck(at, detection, values[count : count + 3])
    elif statistic == SWING and side < 0:
        detection.shape = points.FLAT


@step
def finish(at: Series, count: int, detection: Record) -> None:
    """Date a change before the newest `count` points. Past the window, that goes by the pace."""
    line, signed = at.timeline, not at.model.slope
    for i in range(splits.read_window(at, count + size.BEFORE)):
        signed |= at.room[VALUES, i] < 0
    if not signed:  # no fitted line leads a quantity below zero
        detection.before_level = max(detection.before_level, 0.0)
        detection.after_level = max(detection.after_level, 0.0)
    within = min(count, line.points, len(at.marks))
    time, index = timeline.look_back(line, at.marks, within)
    if count > within:
        index = max(index - (count - within) * (line.newest_index + 1) // line.points, 0)
        if time != NO_TIME:
            time -= int((count - within) * at.model.pace * MICROSECONDS)
    timeline.place(detection, line, time, max(index, line.segment_index))


@step
def level_of(model: Record, height: float) -> float:
    return np.float64(model.offset + height * model.unit)


@step
def _stuck(at: Series, detection: Record, before: Array) -> None:
    """Its level has the season in it. It is a change of level too, if it lies outside the noise."""
    detection.shape, detection.after_level, detection.after_spread = (
        points.STUCK,
        at.model.reading,
        0.0,
    )
    last = median(before, at.room[SPARE]) if len(before) else detection.before_level
    move = detection.after_level - detection.before_level
    if min(abs(move), abs(detection.after_level - last)) > at.c.decisive * detection.before_spread:
        detection.aspect, detection.direction = points.LEVEL, 1 if move > 0 else -1
    else:
        detection.aspect, detection.direction = points.SPREAD, -1


@step
def _quartile(values: Array, which: int, spare: Array) -> float:
    median(values, spare)  # which sorts them there
    return float(spare[which * len(values) // 4])


@step
def _rate(kind: int, height: float) -> tuple[float, float]:
    """A share of ones or arrivals a second, and its spread."""
    mean = views.unlink(kind, height)
    return (mean, math.sqrt(mean * (1 - mean))) if kind == EVENTS else (1 / mean, 1 / mean)
