"""The CPM for 0/1 data, by Fisher's exact test (Ross, Tasoulis and Adams, 2013).

The paper's statistic Y is one minus a smoothed p-value, and at a large `arl0` it differs from 1
only in the last digits of a float. So the kernels work with the score `-log(1 - Y)` throughout.
The body holds the segment's number of ones, then the window, a byte an observation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.detectors import family
from cpmstream.detectors.family import DOWN, EXACT, LEVEL, UP, Floats, best_split, largest, tested
from cpmstream.detectors.memory import field

_RISE, _FALL = 1, 2  # the rows of `work` that hold each direction's p-values
_CANCELLED = 1e-7  # a running tail below this has lost too many digits
_UNDERFLOW = 1e-290


class Fet(NamedTuple):
    window: int
    smoothing: float
    up: bool
    down: bool

    @property
    def words(self) -> int:
        return 1 + -(-self.window // 8)


@family.implements(family.push, Fet)
def _push(spec: Fet, body: Floats, t: int, position: int, x: float) -> None:
    outcomes = field(body, 8, np.uint8, min(t, spec.window))
    newest = len(outcomes) - 1
    if t > spec.window:
        for i in range(newest):
            outcomes[i] = outcomes[i + 1]
    outcomes[newest] = x != 0
    body[0] += x != 0


@family.implements(family.scan, Fet)
def _scan(spec: Fet, body: Floats, t: int, bar: float, work: Floats) -> float:
    n = min(t, spec.window)
    out, rise, fall = work[0], work[_RISE], work[_FALL]
    _p_values(field(body, 8, np.uint8, n), t, int(body[0]), rise, fall)
    first, stop = tested(t, n)
    if first >= stop:
        return largest(out, t, n)
    keep, least = 1 - spec.smoothing, 1.0
    smooth_rise, smooth_fall = rise[first], fall[first]
    for i in range(first, stop):
        smooth_rise = keep * smooth_rise + spec.smoothing * rise[i]
        smooth_fall = keep * smooth_fall + spec.smoothing * fall[i]
        out[i] = min(smooth_rise if spec.up else 1.0, smooth_fall if spec.down else 1.0)
        least = min(least, out[i])
    if bar > EXACT:
        return -np.log(max(least, _UNDERFLOW))
    for i in range(first, stop):
        out[i] = -np.log(max(out[i], _UNDERFLOW))
    return largest(out, t, n)


@step
def _p_values(outcomes: Any, t: int, ones: int, rise: Floats, fall: Floats) -> None:
    """Both one-sided p-values of each split, in one walk from the newest observation backwards.

    With R the ones among m draws without replacement and r those seen, it carries P(R = r) and
    P(R > r) from m to m + 1 by asking what the next draw is.
    """
    n = len(outcomes)
    mass, above, seen = 1.0, 0.0, 0
    for m in range(1, n):
        one = np.int64(outcomes[np.uint64(n - m)])
        alike = seen if one else m - 1 - seen
        remaining = (ones if one else t - ones) - alike
        share = remaining / (np.float64(t - m + 1) * (alike + 1))
        following = mass * (share * (alike + 1))
        next_mass = mass * (share * m)
        above += following - next_mass if one else mass - following
        mass = next_mass
        seen += one
        upper, lower = above + mass, 1 - above
        if mass < _CANCELLED:
            if mass < _UNDERFLOW:
                mass = _mass(t, ones, m, seen)
            if upper < _CANCELLED:
                upper = mass * _tail_over_mass(t, ones, m, seen)
                above = upper - mass
            elif lower < _CANCELLED:
                lower = mass * _tail_over_mass(t, t - ones, m, m - seen)
                above = 1 - lower
        rise[np.uint64(n - 1 - m)], fall[np.uint64(n - 1 - m)] = upper, lower


@step
def _tail_over_mass(t: int, ones: int, m: int, seen: int) -> float:
    """P(R >= seen) / P(R = seen), whose terms fall quickly in the far tail."""
    total = term = 1.0
    for r in range(seen, min(m, ones)):
        term *= np.float64(ones - r) * (m - r) / ((r + 1.0) * (t - ones - m + r + 1))
        total += term
        if term < 1e-13 * total:
            break
    return total


@step
def _mass(t: int, ones: int, m: int, seen: int) -> float:
    return np.exp(_log_choose(ones, seen) + _log_choose(t - ones, m - seen) - _log_choose(t, m))


@step
def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)


@family.implements(family.explain, Fet)
def _explain(spec: Fet, body: Floats, t: int, bar: float, work: Floats) -> tuple[int, int, int]:
    n = min(t, spec.window)
    out, rise, fall = work[0], work[_RISE], work[_FALL]
    best = best_split(out, t, n)
    first, stop = tested(t, n)
    balance = rise[first] - fall[first]
    for i in range(first, best + 1):
        balance += spec.smoothing * (rise[i] - fall[i] - balance)
    rose = spec.up and (balance < 0 or not spec.down)
    if t > n:
        # The oldest split is not smoothed, so Y often peaks there, wherever the change is.
        for i in range(first, stop):
            out[i] = -(rise[i] if rose else fall[i])
        best = best_split(out, t, n)
    return n - 1 - best, UP if rose else DOWN, LEVEL


@family.implements(family.load, Fet)
def _load(spec: Fet, body: Floats, values: Floats) -> None:
    for i in range(len(values)):
        family.push(spec, body, i + 1, i, values[i])
