"""One event for one change, under a method that is given its baseline.

Such a method alarms again and again for as long as the series is off the baseline. Here its first
alarm begins an excursion, and the rest are passed over. Its end is an event, and so is a marked
further move.
"""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.points import DETECTION, LEVEL, SPREAD, Points, Reading
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.test import size
from cpmstream.monitors.test.plain import direct
from cpmstream.monitors.test.plain.direct import ARRIVALS, EVENTS, UNDATED, DirectTracker, Rules
from cpmstream.monitors.test.plain.known import evidence
from cpmstream.monitors.test.plain.known import excursion as excursions
from cpmstream.monitors.test.plain.known.evidence import Level, Sums, against, load

KNOWN = np.dtype(
    [
        ("origin", "f8"),  # what is taken off each value before it is summed
        ("aspect", "i8"),  # of the alarm that began the excursion
    ]
)

_MARKED = 1 / 4  # of the excursion's evidence a point: for a mean, half as far again
_SETTLED = 16  # points of an excursion before a further move
_WIDEST = 100.0  # times the variance. With no limit, one wild value would fit any level for good
_STEADIEST = 1e-150  # the least variance


class Baseline(NamedTuple):
    """NaN for what the series' own points must tell."""

    mean: float
    variance: float


class Point(NamedTuple):
    """One series at one point."""

    excursion: Record
    known: Record
    history: tuple[Array, ...]
    slot: int
    bar: float
    """The log of `arl0`, which is the evidence that a change needs."""
    baseline: Baseline
    least: size.LeastChange
    rules: Rules
    room: Array


class KnownBaselineTracker:
    def __init__(self, method: DirectTracker, mean: float, sd: float) -> None:
        self._method, self._baseline = method, Baseline(float(mean), float(sd) ** 2)
        self.layout = {**method.layout, "stay": excursions.EXCURSION, "known": KNOWN}

    def advance(self, parts: Parts, points: Points) -> Array:
        alarms, states = self._method.alarms(parts, points), (parts["stay"], parts["known"])
        rules = self._method.rules._replace(relocate=False)
        return _detections(states, direct.history_of(parts), points, alarms, self._baseline, rules)

    def read(self, parts: Parts, slot: int, log_arl0: float) -> Reading:
        return self._method.read(parts, slot, log_arl0)


@kernel
def _detections(
    states: tuple[Array, Array],
    history: tuple[Array, ...],
    points: Points,
    alarms: Array,
    baseline: Baseline,
    rules: Rules,
) -> Array:
    detections, room = np.zeros(len(points.slots), DETECTION), np.empty((2, history[1].shape[1]))
    return detections[
        : _advance(states, history, points, alarms, baseline, rules, room, detections)
    ]


@step
def _advance(
    states: tuple[Array, Array],
    history: tuple[Array, ...],
    points: Points,
    alarms: Array,
    baseline: Baseline,
    rules: Rules,
    room: Array,
    detections: Array,
) -> int:
    taken = kept = 0
    for i in range(len(points.slots)):
        direct.remember(history, points, i, i + 1)
        slot, value = points.slots[i], points.values[i]
        excursion, known = states[0][slot], states[1][slot]
        alarmed = taken < len(alarms) and alarms[taken].position == i
        if excursions.is_away(excursion):
            excursions.extend(excursion, value - known.origin)
        else:
            if not excursion.baseline[0] and not excursion.points_back and rules.kind != EVENTS:
                known.origin = value if np.isnan(baseline.mean) else baseline.mean
            excursions.rest(excursion)
            if not alarmed:
                excursions.learn(excursion, evidence.one(value - known.origin))
                continue
        least, bar = size.above(rules.least, points.floors[i]), points.log_arl0s[i]
        at = Point(excursion, known, history, slot, bar, baseline, least, rules, room)
        detection = detections[kept]
        found = excursions.is_away(excursion) and _follow(at, detection)
        if alarmed:
            found = found or _take_alarm(at, alarms[taken], detection)
            taken += 1
        if found or _release(at, detection, excursion.peak, min(excursion.peak, bar)):
            detection.position = i
            kept += 1
    return kept


@step
def _baseline(at: Point) -> Level:
    """A method for the mean may meet less noise than it was told of, and that is no change."""
    mean, variance = evidence.moments(load(at.excursion.baseline))
    if not np.isnan(at.baseline.mean):
        mean = at.baseline.mean - at.known.origin
    if at.rules.kind == EVENTS:
        return Level(mean, mean * (1 - mean), True, 1.0, 1.0)
    variance = max(variance if np.isnan(at.baseline.variance) else at.baseline.variance, _STEADIEST)
    return Level(mean, variance, False, 0.0 if at.known.aspect == SPREAD else 1.0, _WIDEST)


@step
def _level(at: Point, sums: Sums) -> Level:
    """The level that some points have."""
    baseline = _baseline(at)
    mean, variance = evidence.moments(sums)
    if not baseline.binary:
        variance = baseline.variance * evidence.widening(sums, baseline)
    return Level(mean, variance, baseline.binary, baseline.narrowest, baseline.widest)


@step
def _follow(at: Point, detection: Record) -> bool:
    """Weigh the excursion with its newest point. True if it has ended, and that is an event."""
    excursion = at.excursion
    over = excursions.weigh(excursion, against(_baseline(at), load(excursion.whole)), at.bar)
    reported = excursions.is_confirmed(excursion, excursions.SURE)
    return over > 1 and _end(at, detection, excursions.tail(excursion), reported, over * at.bar)


@step
def _take_alarm(at: Point, alarm: Record, detection: Record) -> bool:
    excursion, known = at.excursion, at.known
    if excursions.is_away(excursion):
        tail, strength = _further(at)
        return strength > 0 and _end(at, detection, tail, excursion.reported > 0, strength)
    count = alarm.detection_index - alarm.change_index + 1
    if not excursion.points_back:
        return False
    known.aspect = alarm.aspect
    values = at.room[0, : _newest(at, min(count, excursion.points_back))]
    sums = excursions.strongest(_baseline(at), values, alarm.direction * (alarm.aspect != SPREAD))
    # It is left over from the last excursion.
    if count > excursion.points_back and against(_baseline(at), sums) < at.bar:
        return False
    _leave(at, sums, count)
    if count > len(at.room[0]) == len(values):
        excursion.time, excursion.index = UNDATED
    return _release(at, detection, alarm.statistic, alarm.threshold)


@step
def _further(at: Point) -> tuple[Sums, float]:
    """The points after a marked move within the excursion, and the evidence for it, or 0."""
    baseline, whole = _baseline(at), load(at.excursion.whole)
    values = at.room[0, : _newest(at, max(int(whole[0]) - _SETTLED, 0))]
    sums = best = 0.0, 0.0, 0.0
    most, unsplit = 0.0, against(baseline, whole)
    for value in values:
        sums = evidence.plus(sums, evidence.one(value))
        gain = against(baseline, sums) + against(baseline, evidence.minus(whole, sums)) - unsplit
        if gain > most:
            best, most = sums, gain
    if best[0] < excursions.FEW or most < at.bar + excursions.SURE:
        return best, 0.0
    # Judged by the newer half, so that an outlier some points ago is no move.
    before, newer = evidence.minus(whole, best), evidence.total(values[: int(best[0]) // 2])
    moved = against(_level(at, before), newer) / newer[0]
    return best, most if moved >= _MARKED * against(baseline, before) / before[0] else 0.0


@step
def _newest(at: Point, count: int) -> int:
    count = excursions.newest(at.history, at.slot, count, at.room[0])
    for m in range(count):
        at.room[0, m] -= at.known.origin
    return count


@step
def _leave(at: Point, sums: Sums, count: int) -> None:
    excursions.leave(at.excursion, sums, count)
    at.excursion.peak = against(_baseline(at), sums)
    at.excursion.time, at.excursion.index = excursions.date(at.history, at.slot, int(sums[0]))


@step
def _release(at: Point, detection: Record, statistic: float, threshold: float) -> bool:
    """Report an excursion that has not been, if it is far enough from the baseline."""
    excursion, baseline = at.excursion, _baseline(at)
    if not excursions.is_away(excursion) or excursion.reported:
        return False
    mean, variance = evidence.moments(load(excursion.whole))
    if at.known.aspect == SPREAD:
        variance += (mean - baseline.mean) ** 2
    detection.aspect, detection.statistic, detection.threshold = (
        at.known.aspect,
        statistic,
        threshold,
    )
    count = int(excursion.whole[0]) if excursion.index >= 0 else excursion.patience // 2
    sides = (baseline.mean, baseline.variance), (mean, variance)
    if not _report(at, detection, sides, max(count, 1), (excursion.time, excursion.index)):
        return False
    excursions.mark_reported(excursion)
    return True


@step
def _end(at: Point, detection: Record, tail: Sums, reported: bool, strength: float) -> bool:
    """End the excursion before `tail`, which begins another if it is not at its baseline either."""
    excursion, baseline = at.excursion, _baseline(at)
    before, after = (
        evidence.moments(evidence.minus(load(excursion.whole), tail)),
        evidence.moments(tail),
    )
    by_spread = abs(np.sqrt(after[1]) - np.sqrt(before[1])) > abs(after[0] - before[0])
    detection.aspect = SPREAD if by_spread and not baseline.binary else LEVEL
    detection.statistic, detection.threshold = strength, at.bar
    found = reported and _report(at, detection, (before, after), int(tail[0]), UNDATED)
    excursions.come_back(excursion, tail[0])
    if against(baseline, tail) > at.bar:
        _leave(at, tail, int(tail[0]))
        if reported:
            excursions.mark_reported(excursion)
    return found


@step
def _report(
    at: Point,
    detection: Record,
    sides: tuple[tuple[float, float], tuple[float, float]],
    count: int,
    date: tuple[int, int],
) -> bool:
    """Describe a move between two means and variances, if it is large enough."""
    _measure(at, detection, sides)
    if not size.is_large(detection, at.least):
        return False
    direct.describe(detection, at.history, at.slot, count, date, at.rules, at.room)
    _measure(at, detection, sides)
    return True


@step
def _measure(
    at: Point, detection: Record, sides: tuple[tuple[float, float], tuple[float, float]]
) -> None:
    detection.before_level, detection.before_spread = _shown(at, sides[0])
    detection.after_level, detection.after_spread = _shown(at, sides[1])
    if detection.aspect == SPREAD:
        detection.direction = np.sign(detection.after_spread - detection.before_spread)
    else:
        detection.direction = np.sign(detection.after_level - detection.before_level)


@step
def _shown(at: Point, side: tuple[float, float]) -> tuple[float, float]:
    level, spread = side[0] + at.known.origin, np.sqrt(side[1])
    return (1 / level, spread / level**2) if at.rules.kind == ARRIVALS else (level, spread)
