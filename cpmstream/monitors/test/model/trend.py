"""A line through the points since the last change, so that a steady ramp is no news."""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.test.model.constants import DAY, TREND_DAYS, WARM_UP

LINE = np.dtype([(name, "f8") for name in ("count", "time", "value", "tt", "tv", "vv")])
"""Running means, and sums of products about them."""

_LONG = TREND_DAYS * DAY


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
def is_long(model: Record) -> bool:
    return bool(model.line.count * model.pace >= _LONG)


@step
def followed(model: Record, c: Record) -> float:
    """The slope to take out. A short line could be the morning's rise, and changes nothing."""
    if 2 * model.line.count < model.count and not is_long(model):
        return model.slope
    return slope(model.line, needed(model, c, False))


@step
def needed(model: Record, c: Record, accepting: bool) -> float:
    """How well the line must fit. A long one needs less, as does one that is already followed."""
    if not is_long(model):
        return c.trending if model.slope and not accepting else 1 - (1 - c.trending) / 4
    return c.trending / (2 if accepting or model.slope else 1)


@step
def at(line: Record, slope: float, time: float) -> tuple[float, float]:
    """The value of a line of that slope, and the deviation of the points about it."""
    squares = line.vv - 2 * slope * line.tv + slope * slope * line.tt
    return line.value + slope * (time - line.time), math.sqrt(max(squares, 0.0) / line.count)
