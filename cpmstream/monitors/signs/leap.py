"""A jump that the series has not undone.

One that stays inside the daily range shows in no level, so only this tells that the series is
still away, and that the jump back is no news.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.signs.views import D3, POINTS, V9

LEAP = np.dtype(
    [
        ("at", "i8"),  # the point of the last unusual jump
        ("began", "i8"),  # of the spell whose end is held back, if `held`
        ("size", "f4"),  # of such jumps together, in which a dip and its end cancel
        ("base", "f4"),  # the level before them
        ("held", "?"),
    ]
)

_APART = 12  # points, between jumps that are not one movement
_ALIKE = 3.0  # the most by which a jump and the way back differ, as a factor


@step
def is_under_way(leap: Record, count: int) -> bool:
    return bool(count - leap.at <= _APART)


@step
def take(leap: Record, views: Record, count: int, memory: int) -> bool:
    """Note an unusual jump. Returns whether it undoes one of the last `memory` points."""
    jump, since = views.now[D3], count - leap.at
    if not is_under_way(leap, count):
        if since <= memory and _ALIKE * abs(jump) < abs(leap.size):
            return False
        if since <= memory and jump * leap.size < 0 and abs(jump) <= _ALIKE * abs(leap.size):
            leap.size = 0.0
            return True
        leap.size, leap.base = 0.0, views.v3[3]
    leap.at = count
    leap.size += jump / POINTS[D3]  # a step shows in so many jumps
    return False


@step
def stands(leap: Record, views: Record, least: float) -> bool:
    """Whether it is larger than `least`, and the series is not yet halfway back."""
    return bool(abs(leap.size) > least and (views.now[V9] - leap.base) / leap.size > 0.5)
