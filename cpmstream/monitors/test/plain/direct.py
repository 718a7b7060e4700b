"""The tracker that reports a method's own alarms."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME
from cpmstream.monitors.points import DETECTION, LEVEL, SPREAD, Points, Reading
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.test import size, timeline

# The segment since the last change. Its newest points are in a ring, and the rest are summed.
SEGMENT = np.dtype(
    [("held", "i8"), ("left", "i8"), ("mean", "f8"), ("squares", "f8"), ("start_time", "i8")]
)

METRIC, EVENTS, ARRIVALS = range(3)
UNDATED = (NO_TIME, -1)
"""The time and index of a change, where nothing has kept them."""
_HUGE = 36.0  # a squared step, over the mean square of the points that it was lumped with
_ENOUGH = 8  # points before the change, without which the sums describe that side


class Rules(NamedTuple):
    kind: int
    least: size.LeastChange
    relocate: bool
    """False leaves each change where the plain method puts it."""
    every_alarm: bool
    about_old_level: bool
    """The method measures a spread from the level before, and can alarm at a single point."""


class DirectTracker:
    def __init__(self, config: MonitorConfig, engine: Engine) -> None:
        self.engine = engine
        self.layout = {
            "detector": np.dtype((np.uint8, engine.state_bytes)),
            "segment": SEGMENT,
            "ring": np.dtype((np.float64, engine.window)),
            **timeline.timeline_layout(engine.window),
        }
        kind, plain = (
            ("metric", "events", "arrivals").index(config.kind),
            not config.learn_dependence,
        )
        every_alarm = plain and config.min_change is None
        about_old_level = engine.method == "variance-cusum"
        self.rules = Rules(
            kind, size.LeastChange.of(config), not plain, every_alarm, about_old_level
        )
        self._one_rate = config.fleet_size is None

    def advance(self, parts: Parts, points: Points) -> Array:
        return _detections(history_of(parts), points, self.alarms(parts, points), self.rules)

    def read(self, parts: Parts, slot: int, log_arl0: float) -> Reading:
        count, statistic, threshold = self.engine.nearness(
            parts["detector"][slot], None if self._one_rate else log_arl0
        )
        ring = np.roll(parts["ring"][slot], -parts["timeline"][slot]["cursor"])
        values = ring[len(ring) - parts["segment"][slot]["held"] :]
        shown = 1 / values if self.rules.kind == ARRIVALS else values
        return Reading(count, shown.tolist(), statistic, threshold)

    def alarms(self, parts: Parts, points: Points) -> Array:
        """Advances the method alone, and gives its `ALARM` rows."""
        rates = None if self._one_rate else points.log_arl0s
        return self.engine.advance(parts["detector"], points.slots, points.values, rates)


def history_of(parts: Parts) -> tuple[Array, ...]:
    return tuple(parts[name] for name in ("segment", "ring", "timeline", "marks"))


@kernel
def _detections(history: tuple[Array, ...], points: Points, alarms: Array, rules: Rules) -> Array:
    detections, room = np.zeros(len(alarms), DETECTION), np.empty((2, history[1].shape[1]))
    start = kept = 0
    for alarm in alarms:
        remember(history, points, start, alarm.position + 1)
        start, slot, detection = alarm.position + 1, points.slots[alarm.position], detections[kept]
        detection.position, detection.aspect = alarm.position, alarm.aspect
        detection.statistic, detection.threshold = alarm.statistic, alarm.threshold
        detection.direction = -alarm.direction if rules.kind == ARRIVALS else alarm.direction
        count = alarm.detection_index - alarm.change_index + 1
        describe(detection, history, slot, count, UNDATED, rules, room)
        least = size.above(rules.least, points.floors[alarm.position])
        kept += rules.every_alarm or size.is_large(detection, least)
    remember(history, points, start, len(points.slots))
    return detections[:kept]


@step
def remember(history: tuple[Array, ...], points: Points, start: int, stop: int) -> None:
    segments, rings, lines, marks = history
    for i in range(start, stop):
        slot = points.slots[i]
        segment, line = segments[slot], lines[slot]
        if segment.held == rings.shape[1]:
            _add(segment, rings[slot, line.cursor])
        else:
            segment.held += 1
        if not line.points:
            segment.start_time = points.times[i]
        timeline.note_leaving(line, marks[slot], rings[slot, line.cursor], points.left[i])
        rings[slot, line.cursor] = points.values[i]
        timeline.note(line, marks[slot], points.times[i], points.indices[i])


@step
def _add(segment: Record, value: float) -> None:
    segment.left += 1
    away = value - segment.mean
    segment.mean += away / segment.left
    segment.squares += away * (value - segment.mean)


@step
def describe(
    detection: Record,
    history: tuple[Array, ...],
    slot: int,
    count: int,
    date: tuple[int, int],
    rules: Rules,
    room: Array,
) -> None:
    """Describe a change before the newest `count` points, and start a segment there."""
    segments, rings, lines, all_marks = history
    segment, ring, line, marks = segments[slot], rings[slot], lines[slot], all_marks[slot]
    values, held, kind = room[0], min(count, segment.held), rules.kind
    for i in range(segment.held):
        values[i] = ring[(line.cursor - segment.held + i) % len(ring)]
    if rules.relocate and kind != EVENTS and count <= segment.held - _ENOUGH:
        window = values[: segment.held]
        count = held = (
            _by_gaps(window, count) if kind == ARRIVALS else _by_size(detection, window, count)
        )
    split = segment.held - held
    before, after = values[max(split - size.BEFORE, 0) : split], values[split : segment.held]
    for value in values[:split]:
        _add(segment, value)
    seen_at, seen_index = timeline.look_back(line, marks, held)
    time, index = seen_at, seen_index
    if count > held and date[1] >= 0:
        time, index = date
    elif count > held:  # the change has left the window, so its place is interpolated
        share = min((count - held) / max(segment.left, 1), 1.0)
        index -= round(share * (index - line.segment_index))
        if NO_TIME not in (time, segment.start_time):
            time -= round(share * (time - segment.start_time))
    timeline.place(detection, line, time, index)

    if kind == METRIC and split >= _ENOUGH:
        size.describe(detection, before, after, room[1])
    else:
        detection.before_level = segment.mean if segment.left else after[0]
        detection.before_spread = np.sqrt(segment.squares / max(segment.left, 1))
        detection.after_level, detection.after_spread = size.moments(after)
    if rules.about_old_level and detection.aspect == SPREAD and held < _ENOUGH:
        moved = detection.after_level - detection.before_level
        detection.after_spread = np.hypot(detection.after_spread, moved)
    if kind == ARRIVALS:
        _to_rates(detection, time - segment.start_time, line.newest_time - seen_at, seen_index)
    segment.held, segment.start_time = held, time
    segment.left = segment.mean = segment.squares = 0


@step
def _by_gaps(gaps: Array, count: int) -> int:
    """Place the change by the gaps' own sizes, since their ranks make jitter look large."""
    total, right, best, least = gaps.sum(), gaps[-1], count, np.inf
    for m in range(2, min(2 * count, len(gaps) - _ENOUGH) + 1):
        right += gaps[-m]
        k = len(gaps) - m
        misfit = m * np.log(right / m) + k * np.log((total - right) / k)
        if misfit < least:
            best, least = m, misfit
    return best


@step
def _by_size(detection: Record, values: Array, count: int) -> int:
    """Place a huge step. The normal methods alarm at its first point, but place it earlier."""
    level, total, best, best_total = values[:-count].sum() / (len(values) - count), 0.0, 1, 0.0
    for m in range(1, count + 1):
        total += values[-m] - level
        if total * total * best > best_total * best_total * m:
            best, best_total = m, total
    rest = 0.0
    for value in values[-count:-best]:
        rest += (value - level) ** 2
    if best == count or best_total**2 / best < _HUGE * rest / (count - best) or best > _ENOUGH:
        return count
    detection.aspect, detection.direction = LEVEL, np.sign(best_total)
    return best


@step
def _to_rates(detection: Record, before: int, after: int, after_index: int) -> None:
    """From gaps to arrivals a second, counted over each side's span of microseconds."""
    detection.before_level, detection.before_spread = _rate(
        detection.before_count, before, detection.before_level, detection.before_spread
    )
    detection.after_level, detection.after_spread = _rate(
        detection.detection_index - after_index,
        after,
        detection.after_level,
        detection.after_spread,
    )


@step
def _rate(arrivals: int, span: int, gap: float, deviation: float) -> tuple[float, float]:
    counted = arrivals * MICROSECONDS / span if span > 0 else 0.0
    # Counting is exact when records share timestamps, but misses one gap, and the first at that.
    rate = counted if arrivals >= size.BEFORE and 0.5 < counted * gap < 2 else 1 / gap
    return rate, rate * deviation / gap
