"""The p-values of Fisher's exact test for every split of a window, at constant cost a split.

Let R be the ones among m draws, without replacement, from the segment's t observations, and r
the ones among its newest m. One walk backwards from the newest observation carries the mass
P(R = r) and the tail P(R > r) from m to m + 1, by asking what the next draw is.
"""

import math
from typing import Any

import numpy as np

from cpmstream._jit import step
from cpmstream.detectors.kernels.family import Floats
from cpmstream.detectors.kernels.lanes import (
    WIDTH,
    all_below,
    backwards,
    lane,
    ramp,
    running_product,
    running_sum,
    store_backwards,
)
from cpmstream.detectors.kernels.state_views import field

UNDERFLOW = 1e-290
_CANCELLED = 1e-7  # a running tail below this has lost too many digits


@step
def p_values(outcomes: Any, t: int, ones: int, rise: Floats, fall: Floats) -> None:
    """Fill `rise` with P(R >= r) and `fall` with P(R <= r), each accurate however small."""
    n = len(outcomes)
    done, seen, mass, above = _walk_in_lanes(outcomes, t, ones, rise, fall)
    for m in range(done + 1, n):
        one = np.float64(outcomes[np.uint64(n - m)])
        seen += one
        factor, gain = _draw(t, ones, np.float64(m), seen, one)
        mass *= factor
        above += mass * gain
        if mass < UNDERFLOW:
            mass = _mass(t, ones, m, seen)
        upper, lower = above + mass, 1 - above
        if upper < _CANCELLED:
            upper = mass * _tail_over_mass(t, ones, m, seen)
            above = upper - mass
        elif lower < _CANCELLED:
            lower = mass * _tail_over_mass(t, t - ones, m, m - seen)
            above = 1 - lower
        rise[np.uint64(n - 1 - m)], fall[np.uint64(n - 1 - m)] = upper, lower


@step
def upper_tail(t: int, ones: int, m: int, seen: int) -> float:
    """P(R >= seen) for one split, or 1 where that is no more than expected."""
    if seen * t <= ones * m:
        return 1.0
    return _mass(t, ones, m, seen) * _tail_over_mass(t, ones, m, seen)


@step
def _walk_in_lanes(outcomes: Any, t: int, ones: int, rise: Floats, fall: Floats) -> Any:
    """The start of the walk, eight splits at a time, until a tail needs care."""
    n, done, sizes = len(outcomes), 0, ramp(1.0, 1.0)
    seen, mass, above = ramp(0.0, 0.0), ramp(1.0, 0.0), ramp(0.0, 0.0)
    while done + WIDTH < n:
        one = backwards(outcomes, n - done - WIDTH)
        next_seen = running_sum(seen, one)
        factor, gain = _draw(t, ones, sizes, next_seen, one)
        next_mass = running_product(mass, factor)
        if not all_below(_CANCELLED, next_mass):
            break
        seen, mass, above = next_seen, next_mass, running_sum(above, next_mass * gain)
        done, sizes = done + WIDTH, sizes + WIDTH
        store_backwards(field(rise, 8 * (n - 1 - done), np.float64, WIDTH), above + mass)
        store_backwards(field(fall, 8 * (n - 1 - done), np.float64, WIDTH), 1 - above)
    return done, lane(seen, WIDTH - 1), lane(mass, WIDTH - 1), lane(above, WIDTH - 1)


@step
def _draw(t: int, ones: int, m: Any, seen: Any, one: Any) -> tuple[Any, Any]:
    """What draw `m` multiplies the mass by, and adds to the tail in units of the new mass.

    `seen` includes this draw. Sums stand in for branches on `one`, which cannot be predicted.
    """
    zero = 1 - one
    alike = one * seen + zero * (m - seen)
    remaining = one * ones + zero * (t - ones) - alike + 1
    factor = remaining * m / ((t + 1 - m) * alike)
    gain = (zero * alike * (ones - seen) + one * remaining * (seen - m)) / (remaining * m)
    return factor, gain


@step
def _tail_over_mass(t: int, ones: int, m: int, seen: float) -> float:
    """P(R >= seen) / P(R = seen), whose terms fall quickly in the far tail."""
    total = term = 1.0
    for r in range(int(seen), min(m, ones)):
        term *= np.float64(ones - r) * (m - r) / ((r + 1.0) * (t - ones - m + r + 1))
        total += term
        if term < 1e-13 * total:
            break
    return total


@step
def _mass(t: int, ones: int, m: int, seen: float) -> float:
    return np.exp(_log_choose(ones, seen) + _log_choose(t - ones, m - seen) - _log_choose(t, m))


@step
def _log_choose(n: int, k: float) -> float:
    return math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)
