"""How a series' noise rises and falls with its cycle, as that of counts and ratios does.

It is measured by bends, the second differences of the readings. They leave out the cycle's slope
and any change of level, so a fault does not pass for noise.
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip, from_half, to_half
from cpmstream.monitors.expect.season.constants import (
    ACCURACY,
    CONTRAST,
    CYCLES,
    DITHER,
    FAR,
    MOST_DIFFERING,
    MOST_GAIN,
    POOLED,
    RECENT,
)
from cpmstream.monitors.expect.season.state import UNKNOWN, noise_of, standing_of

_PRECISION = 2.0**-16
_BEND = math.sqrt(12 / math.pi)  # its mean size in normal noise of deviation 1


@step
def note(season: Record, value: float) -> None:
    """A bend counts for only so much more than those before it, or a spike would be noise."""
    move, grain = abs(np.float32(value) - season.last[0]), from_half(season.grain)
    rounding = (abs(value) + from_half(season.swing) + grain) * _PRECISION  # as the level moves
    if move > rounding and (move < grain or not grain):
        season.grain, grain = to_half(move), move
    bend = abs(value - 2 * season.last[0] + season.last[1]) / _BEND
    bend = min(bend, 2 * FAR * max(season.bend, grain))
    season.bends += bend
    season.bend += (bend - season.bend) / (2 * RECENT)
    season.last[1], season.last[0] = season.last[0], value


@step
def of_bin(season: Record) -> float:
    return float(season.bends / season.gathered)


@step
def around(season: Record, knots: Array, centre: int) -> float:
    """The deviation at a knot, pooled with as many neighbours as its few readings call for."""
    count = len(knots)
    readings = from_half(season.density) * clip(season.passed // count, 1, CYCLES)
    width, total, weights = math.ceil(min(POOLED / readings, count / 2)), 0.0, 0
    for k in range(1 - width, width):
        knot = knots[(centre + k) % count]
        if standing_of(knot) != UNKNOWN:
            total, weights = total + (width - abs(k)) * noise_of(knot), weights + width - abs(k)
    return total / weights if weights else float(season.bend)


@step
def mean(knots: Array) -> float:
    total, known = 0.0, 0
    for knot in knots:
        total, known = total + noise_of(knot), known + (standing_of(knot) != UNKNOWN)
    return total / known


@step
def review(season: Record, knots: Array) -> None:
    """Decide whether the noise follows the cycle."""
    typical, strayed, loudest = mean(knots), 0.0, 0.0
    for k in range(len(knots)):
        here = around(season, knots, k)
        strayed, loudest = strayed + abs(here - typical) / len(knots), max(loudest, here)
    # Half as much will do to go on, or a series near the bar would change sides each cycle.
    follows = strayed > CONTRAST * typical / (2 if season.common else 1)
    # Or it is only the dither, or the curve of the cycle.
    follows &= loudest > max(DITHER * from_half(season.grain), ACCURACY * from_half(season.swing))
    season.common = to_half(typical if follows else 0.0)


@step
def floor(season: Record, knots: int, gain: float, dither: float) -> float:
    """The least change that is no error of the profile, of rounding, or of this cycle."""
    error = max(ACCURACY * from_half(season.swing), _PRECISION * from_half(season.grain), dither)
    return max(error * gain, _between_cycles(season, knots))


@step
def _between_cycles(season: Record, knots: int) -> float:
    """How much one cycle may differ from the next, where the noise follows the cycle.

    The model learns that from any other series. But this one's loud hours can wander while its
    quiet hours do not, as a solar panel's do, and the second cycle has none to be compared with.
    """
    most = MOST_DIFFERING * from_half(season.swing) * (season.common > 0)
    cycles = max((season.passed - 1) // knots, 1)
    return clip(2 * FAR * from_half(season.differing), most / cycles, most)


@step
def gain_and_dither(season: Record) -> tuple[float, float]:
    """What makes this bin's noise the cycle's mean, and the deviation to add to it first."""
    common = from_half(season.common)
    if not common:
        return 1.0, 0.0
    dither = max(common / MOST_GAIN, DITHER * from_half(season.grain))
    return math.hypot(common, dither) / math.hypot(season.noise, dither), dither
