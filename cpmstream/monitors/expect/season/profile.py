"""The cycle, as a profile of evenly spaced knots joined by straight lines."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip, from_half
from cpmstream.monitors.expect.season import noise
from cpmstream.monitors.expect.season.constants import CYCLES, FAR, HABIT, PARTS, SHARP
from cpmstream.monitors.expect.season.state import (
    DRAWN,
    UNKNOWN,
    USUAL,
    mark,
    noise_of,
    standing_of,
)


@step
def height(knots: Array, phase: float) -> float:
    """The profile between the known knots on either side, or NaN if they are too far apart."""
    count, left = len(knots), int(phase)
    right, reach = left + 1, count // PARTS
    while standing_of(knots[left % count]) == UNKNOWN and right - left <= reach:
        left -= 1
    while standing_of(knots[right % count]) == UNKNOWN and right - left <= reach:
        right += 1
    if right - left > reach:
        nearest = knots[int(phase + 0.5) % count]
        return np.nan if standing_of(nearest) == UNKNOWN else np.float64(nearest.height)
    low, high = np.float64(knots[left % count].height), knots[right % count].height
    return float(low + (high - low) * (phase - left) / (right - left))


@step
def is_within_edge(season: Record, knots: Array, phase: float, value: float) -> bool:
    """Whether the value lies between the two sides of an edge that straight lines cannot follow."""
    count, left = len(knots), int(phase)
    low, high, bend = np.inf, -np.inf, 0.0
    for k in range(left - 1, left + 3):
        knot = knots[k % count]
        if standing_of(knot) == UNKNOWN:
            return False
        low, high = min(low, knot.height), max(high, knot.height)
        if k > left:
            before, first = knots[(k - 1) % count].height, knots[(k - 2) % count].height
            bend = max(bend, abs(knot.height - 2 * before + first))
    margin = 2 * FAR * season.noise  # of a difference of two
    sharp = bend > max(SHARP * from_half(season.swing), margin)
    return sharp and low - margin <= value <= high + margin


@step
def learn(season: Record, knot: Record, cycles: int) -> None:
    """Teach a knot its bin, unless that is odd. The third odd one in a row draws it anew."""
    standing, heard = standing_of(knot), noise.of_bin(season)
    offset = season.residuals / season.gathered
    # While the whole series is moving to another level, either level will do.
    level = season.lately if abs(offset - season.lately) < abs(offset) else 0.0
    offset -= level
    # It has the error of the knot as well as that of the bin.
    error = np.sqrt((1 + 1 / cycles) / season.gathered + from_half(season.wander) ** 2)
    side = int(np.sign(offset)) if abs(offset) > FAR * error * season.noise else 0
    run = max((standing - USUAL) * side, 0) + 1 if standing != DRAWN else HABIT - 1
    if standing == UNKNOWN or season.redraw or run == HABIT:
        knot.height = _drawn(season) - season.lately
        # Where hours differ in their noise, that may be all that was odd.
        mark(knot, DRAWN, max(heard, noise_of(knot) * (season.common > 0)))
    elif not np.isnan(offset):
        weight, known = 1 / min(cycles + 1, CYCLES), noise_of(knot)
        knot.height += 0.0 if side else offset * (1 / 2 if standing == DRAWN else weight)
        # Cycles that differ here are noise too. A fault can add only so much.
        heard = min(
            max(heard, abs(offset)), FAR * max(known, season.noise, from_half(season.grain))
        )
        mark(knot, USUAL + side * run, known + (heard - known) * weight)


@step
def _drawn(season: Record) -> float:
    """The readings' mean belongs to their mean place, so slide it along to the knot."""
    mean, place = season.values / season.gathered, season.places / season.gathered
    share = clip(place / (place - season.last_place), -1.0, 1.0) if place else 0.0
    return float(mean - (mean - season.last_mean) * share)


@step
def mean_and_swing(knots: Array) -> tuple[float, float]:
    total, known, low, high = 0.0, 0, np.inf, -np.inf
    for knot in knots:
        if standing_of(knot) != UNKNOWN:
            total, known = total + knot.height, known + 1
            low, high = min(low, knot.height), max(high, knot.height)
    return total / known, high - low
