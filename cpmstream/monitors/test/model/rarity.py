"""How unusual a value of a view is, beside that view's past.

There are two measures. An `excess` is how far past the usual extreme it lies, as a chart would
show that. Its distance in `noise` is what a `threshold` is set on, from the monitor's `arl0`.
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip, from_half
from cpmstream.monitors.test.model.constants import ORDINARY
from cpmstream.monitors.test.model.views import (
    FINER,
    FIRST,
    JUMP,
    LEVEL,
    METRIC,
    REPEAT,
    SCALE,
    SPAN,
    STATISTIC,
    STRIDE,
    SWING,
    repeats_of,
)

_MOVE = 2 / math.sqrt(math.pi)  # between two independent values, in deviations


@step
def is_known(pasts: Array, view: int, c: Record, kind: int) -> bool:
    """A rate starts as independent, so its level needs no past but that of the scale below."""
    if (
        kind != METRIC
        and STATISTIC[view] == LEVEL
        and SCALE[view] > 1
        and pasts[FINER[view]].weight
    ):
        return True
    return bool(spans(pasts[view], view) > (c.evidence / 2 if FINER[view] == view else c.prior))


@step
def spans(past: Record, view: int) -> float:
    """How many spans that do not overlap it has learned from."""
    return np.float64(past.weight) / (3 if SCALE[view] else 1)


@step
def freedom(past: Record, view: int) -> float:
    """Its degrees of freedom. A smooth view earns one only by travelling about a deviation."""
    crossings = past.weight * past.pace / (_MOVE * past.deviation) if past.deviation else np.inf
    if STATISTIC[view] == REPEAT:  # whose pace says only how long ago the last repeat was
        crossings = past.weight / (1 + repeats_of(past.mean + past.edges[1]))
    return max(min(spans(past, view), crossings), 1 / 3)


@step
def returns(pasts: Array, c: Record) -> float:
    """How often the series has surely come back to its level: for a random walk, never.

    It is in effect Dickey and Fuller's statistic, less what a walk has by chance.
    """
    single = pasts[LEVEL]
    share = (pasts[JUMP].deviation / single.deviation) ** 2 if single.deviation else 1.0
    return float(max(single.weight * share - c.unit_root, 0.0))


@step
def extreme(pasts: Array, view: int, c: Record, side: int, kind: int) -> float:
    """The usual extreme. A view's first few values need not have gone as far as its noise can."""
    edge, unseen = np.float64(pasts[view].edges[side]), 1 - spans(pasts[view], view) / c.evidence
    return max(edge, ORDINARY * unseen * noise(pasts, view, c, side, kind)) if unseen > 0 else edge


@step
def excess(
    past: Record, view: int, c: Record, distance: float, edge: float, least: float, lasts: bool
) -> float:
    """How far past the usual extreme a value lies, in units that suit the view.

    Where peaks differ much, a higher one is no surprise. A level that `lasts` is no peak.
    """
    side = int(distance > 0)
    spread = 0.0 if lasts else max(past.edges[side] - from_half(past.typical[side]), 0.0)
    unit = max(c.range_share * (edge + past.edges[1 - side]) + spread, least)
    return (abs(distance) - edge) / (unit * (1 + c.epochs / freedom(past, view)))


@step
def noise(pasts: Array, view: int, c: Record, side: int, kind: int) -> float:
    """The view's deviation, widened where its peaks show a heavier tail than the normal."""
    past, deviation = pasts[view], math.sqrt(_variance(pasts, view, c, kind))
    normal_peak = math.sqrt(2 * math.log(2 + past.weight / (3 * c.epochs)))
    by_peaks = past.edges[side] / (c.tail * normal_peak)
    if kind == METRIC and deviation:  # a heavy tail also thins more slowly beyond its peaks
        by_peaks *= math.sqrt(clip(c.tail**2 * by_peaks / deviation, 1.0, 2.0))
    return float(max(deviation, by_peaks))


@step
def threshold(past: Record, view: int, c: Record, log_arl0: float, kind: int) -> float:
    """The deviations that chance gives once in `arl0` points, by the tail of Student's t."""
    if STATISTIC[view] >= SWING:  # a ratio to the usual extreme, which no `arl0` moves
        return c.decisive * (1 + c.epochs / freedom(past, view))
    # Values that are alike count for less still in a variance. A rate's is known beforehand.
    degrees = max(freedom(past, view) ** 2 / max(spans(past, view), 1.0), 1.0)
    degrees += 0 if kind == METRIC else 2 * c.evidence
    rarity = max(log_arl0 + c.multiplicity - math.log(STRIDE[SCALE[view]]), 1.0)
    by_chance = math.sqrt(degrees * math.expm1(min(2 * rarity / degrees, 700.0)))
    return min(by_chance, c.certain * (1 + c.prior / degrees))


@step
def _variance(pasts: Array, view: int, c: Record, kind: int) -> float:
    """Until a view has its own, it goes on as it has from one finer scale to the next.

    A metric's then stays or grows, as far as a walk's. A rate's stays or falls, as far as that of
    independent points.
    """
    variance, growth = 0.0, 0.0
    least, most = (1.0, 3.0) if kind == METRIC else (1 / 3, 1.0)
    for each in range(0 if kind == METRIC else min(view, FIRST[1]), view + 1):
        if each == view or (STATISTIC[each] == STATISTIC[view] and FINER[view] != view):
            seen, finer = spans(pasts[each], each), variance
            variance = np.float64(pasts[each].deviation) ** 2
            if finer and seen < c.evidence:
                prior = c.prior * (1 - seen / c.evidence)
                expected = finer * clip(growth, least, most)
                variance = (seen * variance + prior * expected) / (seen + prior)
            variance = variance if kind == METRIC else max(variance, finer * least)
            growth = variance / finer if finer else 0.0
    # A metric's threshold allows for the error of the mean.
    return variance * (1 if kind == METRIC else 1 + SPAN[SCALE[view]] / max(pasts[LEVEL].weight, 1))
