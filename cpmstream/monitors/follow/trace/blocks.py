"""What the model's ladder knows of the time before a series' window."""

import numpy as np

from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME

BLOCK = np.dtype([("value", "f8"), ("time", "i8"), ("age", "i8")])
"""The mean of some points, and the time and age of the middle one. The newest is of age 1."""


def earlier_blocks(ladder: Record, window: Array, wanted: int, least: int) -> Array:
    """Blocks of at least `least` points, from an age of `wanted` up to the window.

    Each stretch comes from the finest rung that reaches it, and is dated by the series' pace.
    """
    count, covered, oldest = int(ladder["count"]), len(window), int(window["time"][0])
    blocks = []
    for rung, means in enumerate(ladder["means"].tolist()):
        size = 3**rung
        is_coarse = size >= least or rung == len(ladder["means"]) - 1
        for i, mean in enumerate(means[: count // size] if is_coarse else ()):
            end = count % size + (i + 1) * size
            if covered < min(wanted, age := end - size // 2):
                back = round((age - len(window)) * ladder["pace"] * MICROSECONDS)
                time = oldest if oldest == NO_TIME else oldest - back
                blocks.append((ladder["offset"] + mean * ladder["unit"], time, age))
                covered = end
    return np.array(blocks[::-1], BLOCK)
