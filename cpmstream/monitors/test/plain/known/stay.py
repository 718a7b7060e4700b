"""A series' stay away from its home level, from an alarm until it comes back.

The size of a stay is the evidence that its points are not from home. It grows while the series is
away, and falls once points from home dilute it. The fall from the peak is the log likelihood ratio
of a return just after the peak against no return, so one number both finds and dates the return.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.test import timeline
from cpmstream.monitors.test.plain.known import evidence
from cpmstream.monitors.test.plain.known.evidence import Level, Sums, against, load, store

STAY = np.dtype(
    [
        ("home", "f8", 3),  # the sums of the points outside stays
        ("whole", "f8", 3),  # of the stay, or zeros at home
        ("settled", "f8", 3),  # of the stay up to its peak
        ("peak", "f8"),
        ("told", "f8"),  # the peak when the stay was reported, or 0 before
        ("time", "i8"),  # of its first point
        ("index", "i8"),
        ("patience", "i4"),  # points for which the stay goes on, however weak it looks
        ("at_home", "i4"),  # points since the last stay
    ]
)

FEW = 7  # points. Fewer are outliers, and no return
SURE = float(np.log(100))  # evidence that chance gives once in a hundred times
_WEAK = 1 / 3  # of the peak. A stay that has faded to this is over, however small it was
_LONGEST = 2**30
_LEAST = 1e-9


@step
def is_away(stay: Record) -> bool:
    return stay.whole[0] > 0


@step
def tail(stay: Record) -> Sums:
    """The points since the peak."""
    return evidence.minus(load(stay.whole), load(stay.settled))


@step
def learn(stay: Record, sums: Sums) -> None:
    """Count some points as from home."""
    store(stay.home, evidence.plus(load(stay.home), sums))


@step
def rest(stay: Record) -> None:
    stay.at_home = min(stay.at_home + 1, _LONGEST)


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
def strongest(home: Level, values: Array, direction: int) -> Sums:
    """The first points of `values` that are the most evidence of a move. 0 is any direction."""
    sums = best = evidence.one(values[0])
    most = 0.0
    for m in range(len(values)):
        if m:
            sums = evidence.plus(sums, evidence.one(values[m]))
        if (sums[1] / sums[0] - home.mean) * direction >= 0 and against(home, sums) > most:
            best, most = sums, against(home, sums)
    return best


@step
def leave(stay: Record, sums: Sums, count: int) -> None:
    """Begin a stay with the newest points, for a change `count` points old. Set `peak` next."""
    store(stay.whole, sums)
    store(stay.settled, sums)
    stay.told = 0.0
    stay.patience = min(2 * count, _LONGEST)


@step
def tell(stay: Record) -> None:
    stay.told = max(stay.peak, _LEAST)


@step
def extend(stay: Record, value: float) -> None:
    store(stay.whole, evidence.plus(load(stay.whole), evidence.one(value)))
    stay.patience = max(stay.patience - 1, 0)


@step
def weigh(stay: Record, size: float, bar: float) -> float:
    """Take in the stay's size. Gives the evidence that it is over, as a multiple of enough."""
    if size >= stay.peak:
        stay.peak = size
        store(stay.settled, load(stay.whole))
    if not stay.patience and size < _WEAK * max(stay.peak, bar):
        return (max(stay.peak, bar) - size) / ((1 - _WEAK) * max(stay.peak, bar))
    return (stay.peak - size) / (bar + SURE) if tail(stay)[0] >= FEW else 0.0


@step
def is_confirmed(stay: Record, margin: float) -> bool:
    """Whether a stay grew by `margin` since its report. The end of a false alarm is no event."""
    return 0 < stay.told < stay.peak - margin and tail(stay)[0] >= FEW


@step
def come_back(stay: Record, count: float) -> None:
    """End the stay before its newest `count` points."""
    stay.at_home = min(count, _LONGEST)
    stay.whole[:] = 0.0
