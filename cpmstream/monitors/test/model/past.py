"""What is usual for one view of one series.

A view learns an epoch at a time: its mean and deviation, and its peak on each side. The open epoch
does not count, so a change cannot hide itself. Nothing here assumes independence. A view of a
series that wanders has a wide past, and one of a series that bursts has tall peaks.
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip, from_half, to_half
from cpmstream.monitors.test.model.constants import ORDINARY, RECENT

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
        ("typical", "u2", 2),  # an ordinary epoch's peaks, as halves of floats
        ("peaks", "u2", (2, PEAKS)),  # the highest first, likewise
        ("ages", "u1", (2, PEAKS)),  # in epochs, or 0 for no peak
    ]
)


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
        if seen and (learning or past.count > past.weight):
            weight = 1 / min(seen, RECENT)
            past.pace += (min(abs(value - past.last), most or np.inf) - past.pace) * weight
    past.last = value


@step
def close_epoch(past: Record, c: Record, habit: int, memory: int, excursion: bool) -> None:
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
    elif not (excursion and past.lowest <= past.highest):
        return
    file_peak(past, c, habit, memory, 0, centre - past.lowest)
    file_peak(past, c, habit, memory, 1, past.highest - centre)
    open_epoch(past)


@step
def file_peak(past: Record, c: Record, habit: int, memory: int, side: int, peak: float) -> None:
    peaks, ages, kept = past.peaks[side], past.ages[side], 0
    typical = from_half(past.typical[side])
    typical += (min(peak, past.edges[side]) - typical) / c.epochs
    past.typical[side] = to_half(typical if ages[0] else peak)
    for i in range(PEAKS):
        if ages[i]:
            # An old one fades, or a weekly habit would be lost between two of its peaks.
            share = 1.0 if ages[i] < memory else 1 - 1 / c.memory
            _insert(peaks, ages, kept, share * from_half(peaks[i]), min(ages[i] + 1, memory))
            kept += 1
    _insert(peaks, ages, kept, max(peak, 0.0), 1)
    # With few epochs it is their median.
    past.edges[side] = from_half(peaks[min(habit - 1, (kept + (kept >= PEAKS)) // 2)])


@step
def _insert(peaks: Array, ages: Array, count: int, peak: float, age: int) -> None:
    """Among the first `count`, which are in order."""
    place, half = count, to_half(peak)
    while place and peaks[place - 1] < half:
        if place < PEAKS:
            peaks[place], ages[place] = peaks[place - 1], ages[place - 1]
        place -= 1
    if place < PEAKS:
        peaks[place], ages[place] = half, age


@step
def widen(past: Record, deviation: float) -> None:
    """Take a larger deviation as usual, and extremes to match."""
    for side in range(2):
        past.edges[side] = max(past.edges[side], ORDINARY * deviation)
        for i in range(PEAKS):
            if from_half(past.peaks[side, i]) < past.edges[side]:
                past.peaks[side, i], past.ages[side, i] = to_half(past.edges[side]), 1
    past.deviation = max(past.deviation, deviation)


@step
def forget(past: Record) -> None:
    past.weight = past.deviation = 0.0
    for side in range(2):
        past.edges[side] = 0.0
        for i in range(PEAKS):
            past.peaks[side, i] = past.ages[side, i] = 0


@step
def recentre(past: Record, mean: float) -> None:
    move = mean - past.mean
    past.squares += move * (move * past.count - 2 * past.sum)
    past.sum, past.mean = past.sum - move * past.count, mean
