"""What happens to each reading of a series that has a season.

1. A reading in a new bin closes the last: its knot learns, and so in turn do `level` and `noise`.
2. The `profile` gives the reading's expected value, and `noise` a gain.
3. What is tested is the level, plus the residual times the gain.
"""

import math
from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record, clip, from_half, to_half
from cpmstream.monitors.expect.season import level, noise, profile
from cpmstream.monitors.expect.season.constants import CYCLES, FAR, MOST_GAIN, PARTS, RECENT
from cpmstream.monitors.expect.season.state import DRAWN, standing_of
from cpmstream.monitors.scramble import bits, jitter
from cpmstream.monitors.series.slots import Parts

_SINGLE = 1e30  # which single precision can still sum


class Removed(NamedTuple):
    """What was done to each reading."""

    readings: Array
    expected: Array
    gains: Array
    levels: Array
    """What is tested for a reading that is as expected."""
    floors: Array
    """The least change that the profile is accurate enough to show."""
    scaled: Array
    """Whether the noise follows the cycle."""
    signed: Array
    """Whether the series has ever been below zero."""
    exact: Array
    """Whether the reading is within a step of what was expected."""


def remove_season(
    parts: Parts, slots: Array, readings: Array, times: Array, period: int
) -> tuple[Array, Removed]:
    """Gives the values to test, which are NaN where nothing is expected yet."""
    return _remove(parts["season"], parts["profile"], slots, readings, times, period)


@kernel
def _remove(
    seasons: Array, profiles: Array, slots: Array, readings: Array, times: Array, period: int
) -> tuple[Array, Removed]:
    n, room = len(slots), np.empty(profiles.shape[1])
    tested, scaled, signed = np.full(n, np.nan), np.zeros(n, np.bool_), np.zeros(n, np.bool_)
    floors, exact = np.zeros(n), np.zeros(n, np.bool_)
    removed = Removed(readings, np.zeros(n), np.ones(n), np.zeros(n), floors, scaled, signed, exact)
    for i, slot in enumerate(slots):
        season, reading = seasons[slot], readings[i]
        if np.isnan(reading):
            continue
        height = _take(season, profiles[slot], reading, times[i], period, room)
        expected, usual = season.level + height, season.level + season.centre
        gain, dither = noise.gain_and_dither(season)
        added = dither * jitter(times[i] + int(season.gathered) ^ bits(season.level))
        season.signed |= reading < 0
        floors[i], added = noise.floor(season, profiles.shape[1], gain, dither), added * gain
        # Far past the noise it fades, or a fault would seem to end when the loud hours begin.
        far = MOST_GAIN * math.hypot(season.noise, dither)
        gain = (
            1 + (gain - 1) * far / abs(reading - expected)
            if abs(reading - expected) > far
            else gain
        )
        tested[i] = reading - (height - season.centre) + (reading - expected) * (gain - 1) + added
        removed.expected[i], removed.gains[i], removed.levels[i] = expected, gain, usual
        scaled[i], signed[i] = season.common > 0, season.signed
        exact[i] = abs(reading - expected) <= from_half(season.grain)
    return tested, removed


@step
def _take(
    season: Record, knots: Array, reading: float, time: int, period: int, room: Array
) -> float:
    """Gives the profile's height at the reading, or NaN if it does not know that."""
    count = len(knots)
    phase = time % period * count / period
    nearest = int(phase + 0.5)
    this_bin = time // period * count + nearest
    if not season.passed:
        season.level, season.bin, season.passed, season.last_place = reading, this_bin, 1, -np.inf
    if not season.bin - 1 <= this_bin <= season.bin:  # a little disorder opens no bin twice
        _close_bin(season, knots, this_bin, room)

    value = clip(reading - season.level, -_SINGLE, _SINGLE)
    height = profile.height(knots, phase) if season.passed > count else np.nan
    overruled = _overrules(season, knots[nearest % count], value, height)
    if this_bin == season.bin:
        season.gathered, season.places = season.gathered + 1, season.places + phase - nearest
        season.values, season.residuals = season.values + value, season.residuals + value - height
        noise.note(season, value)
    season.value += (value - season.value) / RECENT
    dense = from_half(season.density) >= RECENT - 1 / 2
    if overruled or np.isnan(height):
        return np.nan
    if dense and profile.is_within_edge(season, knots, phase, value - season.residual):
        return np.nan
    season.residual += (value - height - season.residual) / RECENT
    return height


@step
def _overrules(season: Record, knot: Record, value: float, height: float) -> bool:
    """Whether the only cycle that a knot has seen was an outage: it fell, and this one does not.

    A rise that this cycle lacks could be an outage now, so it is not excused. The exception is
    the seam, where the end of the first cycle meets its start, since that was never seen to rise.
    """
    away = value - height - season.residual
    far = 2 * FAR * max(season.noise, season.bend)
    if standing_of(knot) != DRAWN or not abs(away) > far / (2 if season.redrawing else 1):
        season.redrawing = 0
    elif away * season.redrawing <= 0:
        stayed = abs(value - season.value) < abs(away) / 2
        season.redrawing = np.sign(away) if stayed and (away > 0 or not season.residual) else 0
    season.redraw |= season.redrawing != 0
    return bool(season.redrawing)


@step
def _close_bin(season: Record, knots: Array, next_bin: int, room: Array) -> None:
    count, was, moved = len(knots), int(season.passed), next_bin - season.bin
    part, gathered = count // PARTS, season.gathered
    if gathered:
        profile.learn(season, knots[season.bin % count], max((was - 1) // count, 1))
        level.note(season, np.nan if season.redraw else season.residuals / gathered)
        density, weight = from_half(season.density), 1 / PARTS if season.density else 1.0
        season.density = to_half(density + (gathered / clip(moved, 1, part) - density) * weight)
        season.last_mean = season.values / gathered
        season.last_place = season.places / gathered - moved
    season.gathered = season.values = season.residuals = season.places = season.bends = 0.0
    season.redraw = False

    # A gap, or a wild time, counts for little.
    season.bin, now = next_bin, was + min(max(moved, 0), 2 * part)
    season.passed = now - count * (now > (CYCLES + 1) * count)
    if was > count and (was - 1) // part != (now - 1) // part:
        level.close_part(season, (was - 1) // count, noise.mean(knots), room)
    if (was - 1) // count != (now - 1) // count:
        centre, swing = profile.mean_and_swing(knots)
        season.centre, season.swing = centre if was <= count else season.centre, to_half(swing)
        noise.review(season, knots)
    season.noise = noise.around(season, knots, next_bin % count)
