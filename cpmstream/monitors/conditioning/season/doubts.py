"""When the series keeps its course and the profile does not, the profile is what is wrong.

- In the second cycle, the first may have held an outage. That stretch is drawn again.
- After a leap in time, the device's clock may be wrong. The cycle is then read as if time had
  run on, for as long as that fits the series better.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.conditioning.season.profile import height

DOUBTS = np.dtype(
    [
        ("last_time", "i8"),
        ("skew", "i8"),  # what to add to a time if the clock has leapt, or 0
        ("pace", "f4"),  # the usual gap
        ("support", "f4"),  # the log likelihood ratio for `skew`
        ("value", "f4"),  # recent means, of the series and of its distance from the profile
        ("residual", "f4"),
        ("widest", "f4"),  # of that distance, while the profile is being drawn again
        ("sum", "f4"),  # of this bin's values, less the series' level
        ("sum_of_places", "f4"),
        ("lost", "u2"),  # late readings since the last point
        ("redraw", "?"),  # this bin's knot
    ],
    align=True,
)

_MEMORY, _PACE_MEMORY = 4, 16  # points
_FAR = 3.0  # deviations
_BACK = 0.25  # of the widest distance
_LEAP = 8  # usual gaps
_LIKELY, _SURE = 4.0, 8.0  # log likelihood ratios


@step
def true_time(
    doubts: Record, knots: Array, time: int, value: float, period: int, deviation: float
) -> int:
    """The time at which to read the profile. `deviation` is 0 while there is none to read."""
    gap, longest = time - doubts.last_time, max(_LEAP * doubts.pace, period / len(knots))
    leap = gap - int(doubts.pace * (doubts.lost + 1))
    if abs(leap) > longest:
        doubts.skew, doubts.support = doubts.skew * (doubts.support > _LIKELY) - leap, 0.0
    doubts.pace += (min(abs(gap), longest) - doubts.pace) / _PACE_MEMORY
    doubts.last_time, doubts.lost = time, 0
    if doubts.skew:
        stated = _misfit(doubts, knots, time, value, period, deviation)
        skewed = _misfit(doubts, knots, time + doubts.skew, value, period, deviation)
        # Fitting neither counts against the skew, so that a real change ends it.
        evidence = (stated - skewed) / 2 - (skewed == _FAR**2)
        doubts.support = min(doubts.support + evidence, _SURE)
        if doubts.support < -_SURE or not deviation:
            doubts.skew, doubts.support = 0, 0.0
    return int(time + doubts.skew) if doubts.support > _LIKELY else time


@step
def pass_over(doubts: Record, time: int) -> None:
    """If a clock was set back, the readings that were left out as late took time too."""
    doubts.lost = min(doubts.lost + (time < doubts.last_time), 0xFFFF)


@step
def _misfit(
    doubts: Record, knots: Array, time: int, value: float, period: int, deviation: float
) -> float:
    away = value - height(knots, time % period * len(knots) / period) - doubts.residual
    return float((away / deviation) ** 2 if abs(away) < _FAR * deviation else _FAR**2)


@step
def is_misdrawn(
    doubts: Record, value: float, expected: float, deviation: float, edge: bool, alive: bool
) -> bool:
    """For a point of the second cycle: whether the first went where the series does not.

    It did if it has an `edge` that the series ignores, or lay still where the series is `alive`.
    """
    away = value - expected - doubts.residual
    stayed = abs(value - doubts.value) < abs(away) / 2
    if doubts.widest:
        share = away / doubts.widest
        doubts.widest = away if share > 1 else doubts.widest if share > _BACK or alive else 0.0
    elif abs(away) > _FAR * deviation and (alive or (edge and stayed)):
        doubts.widest = away
    return bool(doubts.widest)


@step
def follow(doubts: Record, value: float, expected: float) -> None:
    """`expected` is NaN where the profile is not to be trusted."""
    doubts.value += (value - doubts.value) / _MEMORY
    if not (np.isnan(expected) or doubts.skew):  # or it would follow a wrong clock
        doubts.residual += (value - expected - doubts.residual) / _MEMORY


@step
def gather(doubts: Record, value: float, place: float, level: float, deviation: float) -> None:
    """`level` is the more exact, but takes half a cycle to follow a step."""
    stepped = abs(doubts.residual - level) > _FAR * deviation
    doubts.sum += value - (doubts.residual if stepped else level)
    doubts.sum_of_places += place
    doubts.redraw |= doubts.widest != 0
