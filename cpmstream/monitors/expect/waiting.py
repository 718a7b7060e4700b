"""A series' readings wait here, as one mean for each bin, until its peers have been heard."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.expect.constants import DELAY, HISTORY

WAITING = np.dtype(
    [
        ("times", "i8", DELAY),  # of the last reading of each, newest first
        ("counts", "u2", DELAY),
        ("slow", "u1"),  # gaps in a row that were too long to wait for
    ]
)

_MOST = 2**16 - 1
_LONGEST = (HISTORY - 1) // DELAY  # bins between readings, so that their levels are still kept


@step
def exchange(
    waiting: Record, means: Array, newest: Record, reading: Array, time: int
) -> tuple[int, int, int]:
    """Put a reading in, and leave in its place the one that has waited long enough.

    Gives that one's time, a time in the bin to hold it against, and how many readings have come
    since, which is -1 if none is due. `newest` is the group's newest level.
    """
    width, last = newest.width, waiting.times[0]
    if width and waiting.counts[0]:
        bins = (time - newest.start) // width - (last - newest.start) // width
        if not bins:
            waiting.counts[0], waiting.times[0] = min(waiting.counts[0] + 1, _MOST), time
            for j in range(len(reading)):
                means[0, j] += (reading[j] - means[0, j]) / waiting.counts[0]
            return 0, 0, -1
        waiting.slow = min(waiting.slow + 1, DELAY) if bins > _LONGEST else 0
    if waiting.slow == DELAY:  # beside its own pace, a level that is two bins old is fresh
        waiting.times[0], waiting.counts[0], waiting.counts[1] = time, 1, 0
        for j in range(len(reading)):
            means[0, j] = reading[j]
        return time, time - DELAY * width, 0
    due, since = waiting.times[1], 1 + waiting.counts[0] if waiting.counts[1] else -1
    for j in range(len(reading)):
        reading[j], means[1, j], means[0, j] = means[1, j], means[0, j], reading[j]
    waiting.times[1], waiting.counts[1] = last, waiting.counts[0]
    waiting.times[0], waiting.counts[0] = time, 1
    return due, due, since
