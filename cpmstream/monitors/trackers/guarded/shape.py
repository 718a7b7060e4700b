"""Fits a step or a bend to the window, since ranks misplace and mislabel those on a slope."""

from typing import NamedTuple

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array

_FEWEST = 4  # points on either side
_FEWEST_FOR_A_SLOPE = 16  # points before a bend
_WANDERING = 0.5  # squared differences over squared residuals. Independent noise gives 2


class Shape(NamedTuple):
    m: int
    """Points after the step or bend."""
    bend: bool
    size: float
    """Of the step, or of the change in slope."""
    explained: float
    """The share of a plain line's squared error that it removes."""


@step
def fit_shape(values: Array, most: int, margin: float, work: Array) -> Shape:
    """The best step among the newest `most` points, or a bend that beats it by `margin`.

    The margin is in variances of the noise.
    """
    shape = _fit_to_values(values, most, margin, work[0])
    if shape.m:
        residuals(values, shape, work)
        moves = squares = 0.0
        for i in range(1, len(values)):
            moves += (work[0, i] - work[0, i - 1]) ** 2
            squares += work[0, i] ** 2
        if moves < _WANDERING * squares and shape.bend:
            return _bend_in_differences(values, most, shape)
    return shape


@step
def residuals(values: Array, shape: Shape, work: Array) -> float:
    """Fill `work[0]` with what a line and the shape leave. Returns where the line alone ends."""
    n, straight = len(values), work[1][: len(values)]
    for i in range(n):
        after = max(i - (n - 1 - shape.m), 0)
        straight[i] = values[i] - shape.size * (after if shape.bend else after > 0)
    _line_residuals(straight, work[0])
    return straight[n - 1] - work[0, n - 1]


@step
def _fit_to_values(values: Array, most: int, margin: float, room: Array) -> Shape:
    n = len(values)
    error = _line_residuals(values, room)
    centre, spread = (n - 1) / 2, n * (n * n - 1) / 12
    best_step = best_bend = Shape(0, False, 0.0, 0.0)
    step_sum = bend_sum = 0.0
    for m in range(1, min(most, n - _FEWEST) + 1):
        step_sum += room[n - m]
        bend_sum += step_sum  # of the residuals times 1, 2 ... m
        if m < _FEWEST:
            continue
        # What is left of each regressor after its own fit by the line.
        start = n - m - 1 - centre
        total, squares = m * (m + 1) / 2, m * (m + 1) * (2 * m + 1) / 6
        step_norm = m - m * m / n - (m * start + total) ** 2 / spread
        bend_norm = squares - total * total / n - (total * start + squares) ** 2 / spread
        if step_sum**2 > best_step.explained * error * step_norm:
            best_step = Shape(m, False, step_sum / step_norm, step_sum**2 / step_norm / error)
        if n - m >= _FEWEST_FOR_A_SLOPE and bend_sum**2 > best_bend.explained * error * bend_norm:
            best_bend = Shape(m, True, bend_sum / bend_norm, bend_sum**2 / bend_norm / error)
    noise = (1 - best_bend.explained) / n
    return best_bend if best_bend.explained - best_step.explained > margin * noise else best_step


@step
def _bend_in_differences(values: Array, most: int, shape: Shape) -> Shape:
    """A series that wanders follows no line, but its bend is a step in its differences."""
    last, best, gain = len(values) - 1, shape, 0.0
    for m in range(_FEWEST, min(most, last - _FEWEST) + 1):
        k = last - m
        size = (values[last] - values[k]) / m - (values[k] - values[0]) / k
        if size * shape.size > 0 and size * size * m * k > gain:
            best, gain = Shape(m, True, size, shape.explained), size * size * m * k
    return best


@step
def _line_residuals(values: Array, out: Array) -> float:
    """Fill `out` from the least-squares line, and return its sum of squares."""
    n = len(values)
    centre, total, products, error = (n - 1) / 2, 0.0, 0.0, 0.0
    for i in range(n):
        total += values[i] - values[0]
        products += (values[i] - values[0]) * (i - centre)
    slope = products / (n * (n * n - 1) / 12)
    for i in range(n):
        out[i] = values[i] - values[0] - total / n - slope * (i - centre)
        error += out[i] ** 2
    return error
