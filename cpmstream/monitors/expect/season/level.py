"""The level about which the cycle runs. Without it the profile would learn a step, and undo it."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip, median, to_half
from cpmstream.monitors.expect.season.constants import MOST_GAIN, PARTS


@step
def note(season: Record, offset: float) -> None:
    if not np.isnan(offset):
        season.in_part = min(season.in_part + 1, 255)
        season.offsets[0] += (offset - season.offsets[0]) / season.in_part


@step
def close_part(season: Record, cycles: int, typical_noise: float, room: Array) -> None:
    """The level is the median of three cycles, so a fault of under one and a half leaves it."""
    offsets = season.offsets
    known = min(cycles * PARTS, len(offsets) - PARTS)
    for i in range(known):
        # A step is like the part before, and a new pattern is like the cycle before.
        room[i] = min(abs(offsets[i] - offsets[i + 1]), abs(offsets[i] - offsets[i + PARTS]))
    wander = median(room[:known], room) / typical_noise if typical_noise else 0.0
    season.wander = to_half(min(wander, MOST_GAIN))
    season.differing = to_half(room[3 * known // 4] if typical_noise else 0.0)
    move = _agreed(offsets, room)
    season.lately = _agreed(offsets[:PARTS], room) - move
    for i in range(len(offsets) - 1, 0, -1):
        offsets[i] = offsets[i - 1] - move
    offsets[0], season.in_part = offsets[1], 0
    season.level += move
    season.value, season.residual = season.value - move, season.residual - move
    season.last[0], season.last[1] = season.last[0] - move, season.last[1] - move
    season.last_mean -= move


@step
def _agreed(offsets: Array, room: Array) -> float:
    """The median, if three quarters of them are half as far. Dull days do not lower the nights."""
    middle, quarter = median(offsets, room), len(offsets) // 4
    least = clip(0.0, room[quarter], room[len(offsets) - 1 - quarter])
    return middle if 2 * abs(least) > abs(middle) else 0.0
