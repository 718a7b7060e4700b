"""What the long memory knows of the time before a series' window."""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.history import dates
from cpmstream.monitors.history.scales import BLOCKS, TURN

BLOCK = np.dtype([("value", "f8"), ("time", "i8"), ("age", "i8")])
"""The mean of some points, and the time and age of the middle one. The newest is of age 1."""


@kernel
def earlier_blocks(history: Record, time: int, covered: int, wanted: int, least: int) -> Array:
    """Blocks of at least `least` points, from an age of `wanted` to one of `covered`.

    Each stretch comes from the finest scale that reaches it. `time` is that of the newest point.
    """
    ladder, blocks, found = history.ladder, np.empty(len(BLOCKS) * TURN, BLOCK), 0
    for j in range(len(BLOCKS)):
        size = BLOCKS[j]
        for i in range(min(TURN, ladder.count // size) if size >= least else 0):
            start = (ladder.count // size - 1 - i) * size
            middle = start + size // 2
            if covered < min(wanted, ladder.count - middle):
                found, covered = found + 1, ladder.count - start
                block = blocks[-found]
                block.value = ladder.origin + ladder.scales[j].means[i]
                block.time = dates.time_of(history.dates, ladder.count - 1, time, middle)
                block.age = ladder.count - middle
    return blocks[len(blocks) - found :]
