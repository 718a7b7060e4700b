"""Where a confirmed change lies, what changed, and by how much."""

import numpy as np

from cpmstream._jit import step
from cpmstream.detectors.kernels import rank_window
from cpmstream.monitors.arrays import Array, Record, median, spread_about
from cpmstream.monitors.points import LEVEL, SPREAD, TREND
from cpmstream.monitors.trackers import size
from cpmstream.monitors.trackers.guarded import baseline
from cpmstream.monitors.trackers.guarded.confirm import (
    BY_BASELINE,
    BY_INCREMENTS,
    BY_JUMP,
    SHORTEST,
    Split,
    Test,
)
from cpmstream.monitors.trackers.guarded.shape import Shape, fit_shape, residuals

_EXPLAINED = 0.5  # of a line's error, from which a fitted shape outranks the ranks
_UNLIKE_A_STEP = 10  # points. With fewer, a bend or a wider spread cannot be told from a step
_STEPS_FIRST = 8.0  # variances by which a bend must fit better, when the values show a shift
_FEW_BEFORE = 16
_PLAIN = 1.5  # standard deviations, from which a shift is one of level


@step
def describe(test: Test, core: Array, split: Split, finding: Record, work: Array) -> int:
    """Fill in the finding. Returns the points after the change, or 0 if they are still too few."""
    values, m = rank_window.contents(core, test.window).values, split.m
    finding.statistic, finding.threshold = split.statistic, split.bar
    finding.aspect, finding.direction = split.aspect, split.direction
    if split.by == BY_BASELINE:
        _by_medians(finding, values, m, work[0])
        return m
    shape = Shape(0, False, 0.0, 0.0)
    of_increments = split.by == BY_INCREMENTS
    if split.by != BY_JUMP and test.level:
        shape = fit_shape(values, 3 * m, 0.0 if of_increments else _STEPS_FIRST, work)
    fitted = shape.explained > _EXPLAINED or (
        of_increments and split.aspect == LEVEL and shape.m > 0
    )
    if fitted:
        m, finding.direction = shape.m, int(np.sign(shape.size))
        finding.aspect = TREND if shape.bend else LEVEL
        if m < (_UNLIKE_A_STEP if shape.bend else SHORTEST):
            return 0

    if fitted and (shape.bend or of_increments):
        _by_shape(finding, values, shape, work)
    elif of_increments:
        _by_differences(finding, values, m, work)
    else:
        _by_sides(finding, core, test.window, m, work[0])
        if shape.m and test.spread:
            _relabel(finding, size.moments(values[len(values) - m :])[1])
    return 0 if shape.m and finding.aspect == SPREAD and m < _UNLIKE_A_STEP else m


@step
def _by_sides(finding: Record, core: Array, window: int, m: int, room: Array) -> None:
    t, values, _ = rank_window.contents(core, window)
    k = len(values) - m
    size.describe(finding, values[max(k - size.BEFORE, 0) : k], values[k:], room)
    if k < _FEW_BEFORE < t - len(values):
        low = rank_window.quantile(core, window, 0.16)
        high = rank_window.quantile(core, window, 0.84)
        if low < high:
            finding.before_level = rank_window.quantile(core, window, 0.5)
            finding.before_spread = (high - low) / 2


@step
def _by_medians(finding: Record, values: Array, m: int, room: Array) -> None:
    """Among bursts, the middle half of the points is too many."""
    before, after = values[-baseline.POINTS : -m], values[-m:]
    finding.before_level, finding.after_level = median(before, room), median(after, room)
    finding.before_spread = spread_about(finding.before_level, before, room)
    finding.after_spread = spread_about(finding.after_level, after, room)


@step
def _by_shape(finding: Record, values: Array, shape: Shape, work: Array) -> None:
    """On a slope, the levels are where the old trend leads and where the series is, both now."""
    n, m = len(values), shape.m
    finding.before_level = residuals(values, shape, work)
    finding.after_level = finding.before_level + shape.size * (m if shape.bend else 1)
    finding.before_spread = size.moments(work[0][: n - m])[1]
    finding.after_spread = size.moments(work[0][n - m : n])[1]


@step
def _by_differences(finding: Record, values: Array, m: int, work: Array) -> None:
    """The spread of a series that trends or wanders is that of its steps."""
    n, steps = len(values) - 1, work[1]
    for i in range(n):
        steps[i] = values[i + 1] - values[i]
    size.describe(finding, steps[max(n - m - size.BEFORE, 0) : n - m], steps[n - m : n], work[0])
    finding.before_level, finding.after_level = values[n - m], values[n]


@step
def _relabel(finding: Record, deviation_after: float) -> None:
    """Ranks confuse a shift with a rise in spread, so the sizes decide where they are plain."""
    shift, spread = finding.after_level - finding.before_level, finding.before_spread
    if finding.aspect == SPREAD and abs(shift) > _PLAIN * max(spread, deviation_after):
        finding.aspect, finding.direction = LEVEL, int(np.sign(shift))
    elif finding.aspect == LEVEL and finding.after_spread > max(abs(shift), 2 * spread):
        finding.aspect, finding.direction = SPREAD, 1
