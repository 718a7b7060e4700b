"""Fits a line with a step or a bend to the window, since ranks misplace those on a slope."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record

_FEWEST = 4  # points on either side


class Shape(NamedTuple):
    m: int
    """Points after the step or bend."""
    bend: bool
    size: float
    """Of the step, or of the change in slope."""
    explained: float
    """The share of a plain line's squared error that it removes."""


@step
def fit_shape(values: Array, most: int, residuals: Array) -> Shape:
    """The best step or bend among the newest `most` points."""
    n = len(values)
    error = _line_residuals(values, residuals)
    centre, spread = (n - 1) / 2, n * (n * n - 1) / 12
    best, gain = Shape(0, False, 0.0, 0.0), 0.0
    step_sum = bend_sum = 0.0
    for m in range(1, min(most, n - _FEWEST) + 1):
        step_sum += residuals[n - m]
        bend_sum += step_sum  # of the residuals times 1, 2 ... m
        if m < _FEWEST:
            continue
        # What is left of each regressor after its own fit by the line.
        start = n - m - 1 - centre
        total, squares = m * (m + 1) / 2, m * (m + 1) * (2 * m + 1) / 6
        step_norm = m - m * m / n - (m * start + total) ** 2 / spread
        bend_norm = squares - total * total / n - (total * start + squares) ** 2 / spread
        if step_sum**2 > gain * step_norm:
            gain = step_sum**2 / step_norm
            best = Shape(m, False, step_sum / step_norm, gain / error)
        if bend_sum**2 > gain * bend_norm:
            gain = bend_sum**2 / bend_norm
            best = Shape(m, True, bend_sum / bend_norm, gain / error)
    return best


@step
def describe_bend(finding: Record, values: Array, shape: Shape, work: Array) -> None:
    """The levels are where the old trend leads and where the new one is, at the newest point."""
    n, straight = len(values), work[0][: len(values)]
    for i in range(n):
        straight[i] = values[i] - shape.size * max(i - (n - 1 - shape.m), 0)
    _line_residuals(straight, work[1])
    before, after = work[1][: n - shape.m], work[1][n - shape.m : n]
    finding.before_level = straight[n - 1] - after[-1]
    finding.after_level = finding.before_level + shape.size * shape.m
    finding.before_spread, finding.after_spread = (
        _root_mean_square(before),
        _root_mean_square(after),
    )


@step
def _line_residuals(values: Array, residuals: Array) -> float:
    """Fill `residuals` from the least-squares line, and return their sum of squares."""
    n = len(values)
    centre, total, products, error = (n - 1) / 2, 0.0, 0.0, 0.0
    for i in range(n):
        total += values[i] - values[0]
        products += (values[i] - values[0]) * (i - centre)
    slope = products / (n * (n * n - 1) / 12)
    for i in range(n):
        residuals[i] = values[i] - values[0] - total / n - slope * (i - centre)
        error += residuals[i] ** 2
    return error


@step
def _root_mean_square(values: Array) -> float:
    squares = 0.0
    for value in values:
        squares += value * value
    return np.sqrt(squares / len(values))
