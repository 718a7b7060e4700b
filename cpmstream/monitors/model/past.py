"""What is usual for one view of one series, and how unusual a value is beside that.

A view learns an epoch at a time: its mean and deviation, and its peak on each side. The open epoch
does not count, so a change cannot hide itself. Nothing here assumes independence. A view of a
series that wanders has a wide past, and one of a series that bursts has tall peaks.
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip, from_half, to_half
from cpmstream.monitors.model.constants import RECENT
from cpmstream.monitors.model.views import FINER, METRIC, SCALE, STATISTIC, STRIDE, SWING

PEAKS = 4  # on each side: a habit's, and one to take the place of a peak that is forgotten
PAST = np.dtype(
    [
        ("last", "f4"),
        ("mean", "f4"),
        ("edges", "f4", 2),  # the usual extremes below and above, as distances from the mean
        ("lowest", "f4"),  # of the open epoch
        ("highest", "f4"),
        ("count", "f4"),  # its values, or those since the last change, and their distances' sums
        ("sum", "f4"),
        ("squares", "f4"),
        ("pace", "f4"),  # the mean move from one value to the next
        ("weight", "f4"),  # how many values the mean and the deviation rest on
        ("deviation", "f4"),
        ("typical", "f4", 2),  # an ordinary epoch's peaks
        ("peaks", "u2", (2, PEAKS)),  # the highest first, as halves of floats
        ("ages", "u1", (2, PEAKS)),  # in epochs, or 0 for no peak
    ]
)

_MOVE = 2 / math.sqrt(math.pi)  # between two independent values, in deviations


@step
def open_epoch(past: Record) -> None:
    past.lowest, past.highest = np.inf, -np.inf
    forget_sums(past)


@step
def forget_sums(past: Record) -> None:
    past.count = past.sum = past.squares = 0.0


@step
def note(past: Record, value: float, c: Record, fresh: bool, learning: bool) -> None:
    """A value is not `fresh` while its span reaches back past a change."""
    past.lowest, past.highest = min(past.lowest, value), max(past.highest, value)
    if fresh:
        distance, seen = value - past.mean, past.weight + past.count
        most = c.decisive**2 * max(past.edges[0], past.edges[1], past.deviation)
        if learning and most:  # so that a wild value leaves a peak, and nothing else
            distance = clip(distance, -most, most)
        past.count, past.sum = past.count + 1, past.sum + distance
        past.squares += distance * distance
        if learning and seen:
            weight = 1 / RECENT if seen > RECENT else 1 / seen
            past.pace += (min(abs(value - past.last), most or np.inf) - past.pace) * weight
    past.last = value


@step
def close_epoch(past: Record, c: Record, habit: int, excursion: bool) -> None:
    """A view waits for a whole span of values, but an `excursion` always leaves its peaks."""
    centre = np.float64(past.mean)
    if past.count >= 3:
        kept = min(past.weight, c.epochs * max(past.count, c.evidence))
        total = np.float64(kept + past.count)
        shift = past.sum / total
        variance = (kept * np.float64(past.deviation) ** 2 + past.squares) / total - shift**2
        centre += 0.0 if past.weight else shift
        past.mean, past.deviation = past.mean + shift, math.sqrt(max(variance, 0.0))
        past.weight = total
    elif not (excursion and past.weight and past.lowest <= past.highest):
        return
    file_peak(past, c, habit, 0, centre - past.lowest)
    file_peak(past, c, habit, 1, past.highest - centre)
    open_epoch(past)


@step
def file_peak(past: Record, c: Record, habit: int, side: int, peak: float) -> None:
    peaks, ages, kept = past.peaks[side], past.ages[side], 0
    ordinary = min(peak, past.edges[side]) - past.typical[side]
    past.typical[side] = past.typical[side] + ordinary / c.epochs if ages[0] else peak
    for i in range(PEAKS):
        if 0 < ages[i] < c.memory:
            peaks[kept], ages[kept], kept = peaks[i], ages[i] + 1, kept + 1
    for i in range(kept, PEAKS):
        peaks[i] = ages[i] = 0
    place, half = kept, to_half(max(peak, 0.0))
    while place and peaks[place - 1] < half:
        if place < PEAKS:
            peaks[place], ages[place] = peaks[place - 1], ages[place - 1]
        place -= 1
    if place < PEAKS:
        peaks[place], ages[place] = half, 1
    # With few epochs it is their median.
    past.edges[side] = from_half(peaks[min(habit - 1, (kept + (kept >= PEAKS)) // 2)])


@step
def widen(past: Record, deviation: float) -> None:
    """Take a larger deviation as usual, and extremes to match."""
    for side in range(2):
        past.edges[side] = max(past.edges[side], 2 * deviation)
        for i in range(PEAKS):
            if from_half(past.peaks[side, i]) < past.edges[side]:
                past.peaks[side, i], past.ages[side, i] = to_half(past.edges[side]), 1
    past.deviation = max(past.deviation, deviation)


@step
def spans(past: Record, view: int) -> float:
    """How many spans that do not overlap it has learned from."""
    return np.float64(past.weight) / (3 if SCALE[view] else 1)


@step
def freedom(past: Record, view: int) -> float:
    """Its degrees of freedom. A smooth view earns one only by travelling about a deviation."""
    crossings = past.weight * past.pace / (_MOVE * past.deviation) if past.deviation else np.inf
    return max(min(spans(past, view), crossings), 1 / 3)


@step
def excess(past: Record, view: int, c: Record, distance: float, edge: float, least: float) -> float:
    """How far past the usual extreme a value lies, in units that suit the view."""
    side = int(distance > 0)
    ragged = max(past.edges[side] - past.typical[side], 0.0)
    unit = max(c.range_share * (edge + past.edges[1 - side]) + ragged, least)
    return (abs(distance) - edge) / (unit * (1 + c.epochs / freedom(past, view)))


@step
def noise(pasts: Array, view: int, c: Record, side: int, kind: int) -> float:
    """The view's deviation, widened where its peaks show a heavier tail than the normal."""
    past, seen = pasts[view], spans(pasts[view], view)
    prior = c.prior * max(1 - seen / c.evidence, 0.0)
    squares = seen * np.float64(past.deviation) ** 2
    # A metric may wander as much at this scale as at the last. A rate starts as independent.
    squares += prior * np.float64(pasts[FINER[view]].deviation) ** 2 / (1 if kind == METRIC else 3)
    normal_peak = math.sqrt(2 * math.log(2 + past.weight / (3 * c.epochs)))
    return max(math.sqrt(squares / (seen + prior)), past.edges[side] / (c.tail * normal_peak))


@step
def threshold(past: Record, view: int, c: Record, log_arl0: float, kind: int) -> float:
    """The deviations that chance gives once in `arl0` points, by the tail of Student's t."""
    if STATISTIC[view] >= SWING:  # a ratio to the usual extreme, which no `arl0` moves
        return c.decisive * (1 + c.epochs / freedom(past, view))
    # Values that are alike count for less still in a variance. A rate's is known beforehand.
    degrees = max(freedom(past, view) ** 2 / spans(past, view), 1.0)
    degrees += 0 if kind == METRIC else 2 * c.evidence
    rarity = max(log_arl0 + c.multiplicity - math.log(STRIDE[SCALE[view]]), 1.0)
    by_chance = math.sqrt(degrees * math.expm1(min(2 * rarity / degrees, 700.0)))
    return min(by_chance, c.certain * (1 + c.prior / degrees))
