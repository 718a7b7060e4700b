"""A line through the points since the last change, so that a steady ramp is no news."""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.model.constants import DAY, WARM_UP

LINE = np.dtype([(name, "f8") for name in ("count", "time", "value", "tt", "tv", "vv")])
"""Running means, and sums of products about them."""

_LONG = 2 * DAY  # which no daily cycle can pass for a trend


@step
def forget(line: Record) -> None:
    line.count = line.time = line.value = line.tt = line.tv = line.vv = 0.0


@step
def add(line: Record, time: float, value: float) -> None:
    line.count += 1
    later, higher, weight = time - line.time, value - line.value, 1 / line.count
    line.time, line.value = line.time + later * weight, line.value + higher * weight
    line.tt += later * (time - line.time)
    line.tv += later * (value - line.value)
    line.vv += higher * (value - line.value)


@step
def slope(line: Record, share: float) -> float:
    """Zero unless the line explains that share of the variance."""
    fits = line.count >= WARM_UP and line.tv * line.tv > share * line.tt * line.vv
    return line.tv / line.tt if fits else 0.0


@step
def followed(model: Record, c: Record) -> float:
    """The slope to take out. A short line could be the morning's rise, and changes nothing."""
    if 2 * model.line.count < model.count and model.line.count * model.pace < _LONG:
        return model.slope
    return slope(model.line, needed(model, c, model.slope != 0))


@step
def needed(model: Record, c: Record, eagerly: bool) -> float:
    """A line of days need fit only half as well to be kept, or to explain an accepted change."""
    return c.trending / (2 if eagerly and model.line.count * model.pace >= _LONG else 1)


@step
def at(line: Record, slope: float, time: float) -> tuple[float, float]:
    """The value of a line of that slope, and the deviation of the points about it."""
    squares = line.vv - 2 * slope * line.tv + slope * slope * line.tt
    return line.value + slope * (time - line.time), math.sqrt(max(squares, 0.0) / line.count)
