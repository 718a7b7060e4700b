"""A line through the points since the last change, so that a steady ramp is no news."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.model.constants import WARM_UP

LINE = np.dtype([(name, "f8") for name in ("count", "time", "value", "tt", "tv", "vv")])
"""Running means, and sums of products about them."""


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
