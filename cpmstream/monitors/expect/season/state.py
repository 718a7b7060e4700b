"""What a series keeps of its season."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record, from_half, to_half
from cpmstream.monitors.expect.season.constants import DAY_KNOTS, HABIT, PARTS, WEEK_KNOTS

SEASON = np.dtype(
    [
        ("level", "f8"),  # heights, offsets and values are relative to it
        ("bin", "i8"),  # the knot, counted from the epoch, that readings are being gathered for
        ("offsets", "f4", HABIT * PARTS),  # the mean residual in each part, the newest first
        ("centre", "f4"),  # the mean of the first profile
        ("gathered", "f4"),  # the readings of this bin, and their sums
        ("values", "f4"),
        ("residuals", "f4"),
        ("places", "f4"),  # from -0.5 to 0.5
        ("bends", "f4"),
        ("last_mean", "f4"),  # of the bin before
        ("last_place", "f4"),
        ("last", "f4", 2),  # values, the newest first
        ("value", "f4"),  # running means
        ("residual", "f4"),
        ("bend", "f4"),
        ("noise", "f4"),  # the deviation in this bin
        ("lately", "f4"),  # the median offset of the last cycle
        ("common", "u2"),  # as `to_half`: the mean deviation, or 0 if all are alike
        ("swing", "u2"),  # from the profile's lowest to its highest
        ("wander", "u2"),  # the deviation of the offsets, over that of the noise
        ("differing", "u2"),  # the upper quartile of those offsets' sizes
        ("grain", "u2"),  # the least move of the values
        ("density", "u2"),  # readings for each knot
        ("passed", "u2"),  # knots, since the first reading
        ("in_part", "u1"),  # bins in the newest offset
        ("redrawing", "i1"),  # the side on which readings overrule a knot's only cycle, or 0
        ("redraw", "?"),  # whether any of this bin has
        ("signed", "?"),  # whether any reading was below zero
    ]
)
KNOT = np.dtype([("height", "f4"), ("mark", "u2")])
"""A mark is the knot's noise as `to_half`, with its standing in place of the lowest bits."""

UNKNOWN, DRAWN, USUAL = 0, 1, 4
"""Standings. `DRAWN` rests on one cycle. Each odd cycle in a row moves `USUAL` one to its side."""
_STANDING = 7

_WEEK = 7 * 86_400 * 10**6


def layout(period: int) -> dict[str, np.dtype]:
    """`period` is in microseconds."""
    knots = DAY_KNOTS if period % _WEEK else WEEK_KNOTS
    return {"season": SEASON, "profile": np.dtype((KNOT, knots))}


@step
def standing_of(knot: Record) -> int:
    return int(knot.mark & _STANDING)


@step
def noise_of(knot: Record) -> float:
    return from_half(knot.mark & ~_STANDING)


@step
def mark(knot: Record, standing: int, noise: float) -> None:
    knot.mark = (to_half(noise) + _STANDING // 2) & ~_STANDING | standing
