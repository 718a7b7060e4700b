"""A series' excursion from its baseline, from an alarm until it comes back.

Its size is the evidence that its points are not from the baseline. That grows while the series is
away, and falls once normal points dilute it. The fall from the peak is the log likelihood ratio of
a return just after the peak against no return, so one number both finds and dates the return.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.test import timeline
from cpmstream.monitors.test.plain.known import evidence
from cpmstream.monitors.test.plain.known.evidence import Level, Sums, against, load, store

EXCURSION = np.dtype(
    [
        ("baseline", "f8", 3),  # the sums of the points outside excursions
        ("whole", "f8", 3),  # of the excursion, or zeros at its baseline
        ("settled", "f8", 3),  # of the excursion up to its peak
        ("peak", "f8"),
        ("reported", "f8"),  # the peak when the excursion was reported, or 0 before
        ("time", "i8"),  # of its first point
        ("index", "i8"),
        ("patience", "i4"),  # points for which the excursion goes on, however weak it looks
        ("points_back", "i4"),  # points since the last excursion
    ]
)

FEW = 7  # points. Fewer are outliers, and no return
SURE = float(np.log(100))  # evidence that chance gives once in a hundred times
_WEAK = 1 / 3  # of the peak. An excursion that has faded to this is over, however small it was
_LONGEST = 2**30
_LEAST = 1e-9


@step
def is_away(excursion: Record) -> bool:
    return excursion.whole[0] > 0


@step
def tail(excursion: Record) -> Sums:
    """The points since the peak."""
    return evidence.minus(load(excursion.whole), load(excursion.settled))


@step
def learn(excursion: Record, sums: Sums) -> None:
    """Count some points as from the baseline."""
    store(excursion.baseline, evidence.plus(load(excursion.baseline), sums))


@step
def rest(excursion: Record) -> None:
    excursion.points_back = min(excursion.points_back + 1, _LONGEST)


@step
def newest(history: tuple[Array, ...], slot: int, count: int, room: Array) -> int:
    """Copies the last points to `room`, the newest first. Gives how many the window had."""
    ring, cursor = history[1][slot], history[2][slot].cursor
    count = min(count, len(ring))
    for m in range(count):
        room[m] = ring[cursor - 1 - m]
    return count


@step
def date(history: tuple[Array, ...], slot: int, count: int) -> tuple[int, int]:
    """The time and index of the first of the newest `count` points, or of the window."""
    marks = history[3][slot]
    return timeline.look_back(history[2][slot], marks, min(count, len(marks)))


@step
def strongest(baseline: Level, values: Array, direction: int) -> Sums:
    """The first points of `values` that are the most evidence of a move. 0 is any direction."""
    sums = best = evidence.one(values[0])
    most = 0.0
    for m in range(len(values)):
        if m:
            sums = evidence.plus(sums, evidence.one(values[m]))
        if (sums[1] / sums[0] - baseline.mean) * direction >= 0 and against(baseline, sums) > most:
            best, most = sums, against(baseline, sums)
    return best


@step
def leave(excursion: Record, sums: Sums, count: int) -> None:
    """Begin one with the newest points, for a change `count` points old. Set `peak` next."""
    store(excursion.whole, sums)
    store(excursion.settled, sums)
    excursion.reported = 0.0
    excursion.patience = min(2 * count, _LONGEST)


@step
def mark_reported(excursion: Record) -> None:
    excursion.reported = max(excursion.peak, _LEAST)


@step
def extend(excursion: Record, value: float) -> None:
    store(excursion.whole, evidence.plus(load(excursion.whole), evidence.one(value)))
    excursion.patience = max(excursion.patience - 1, 0)


@step
def weigh(excursion: Record, size: float, bar: float) -> float:
    """Take in the excursion's size. Gives the evidence that it is over, as a multiple of enough."""
    if size >= excursion.peak:
        excursion.peak = size
        store(excursion.settled, load(excursion.whole))
    if not excursion.patience and size < _WEAK * max(excursion.peak, bar):
        return (max(excursion.peak, bar) - size) / ((1 - _WEAK) * max(excursion.peak, bar))
    return (excursion.peak - size) / (bar + SURE) if tail(excursion)[0] >= FEW else 0.0


@step
def is_confirmed(excursion: Record, margin: float) -> bool:
    """Whether it grew by `margin` since its report. The end of a false alarm is no event."""
    return 0 < excursion.reported < excursion.peak - margin and tail(excursion)[0] >= FEW


@step
def come_back(excursion: Record, count: float) -> None:
    """End the excursion before its newest `count` points."""
    excursion.points_back = min(count, _LONGEST)
    excursion.whole[:] = 0.0
