"""The aggregates. Each keeps an interval in a cell of `width` numbers, and works on many cells."""

import math
from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.errors import UserError
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.read.windows import sketch


class Aggregate(ABC):
    width = 1
    start = 0.0
    empty: Literal["zero", "held", "nothing"] = "nothing"

    @abstractmethod
    def add(self, cells: Array, into: Array, values: Array, times: Array) -> None:
        """Add each value to its cell, one by one, so that rounding never depends on batches."""

    def result(self, cells: Array, counts: Array) -> Array:
        return cells[:, 0]


class Sum(Aggregate):
    empty = "zero"

    def add(self, cells: Array, into: Array, values: Array, times: Array) -> None:
        np.add.at(cells[:, 0], into, values)


class Mean(Aggregate):
    """Sums the distances from the first value, so that equal values have just that mean."""

    width, start = 2, np.nan

    def add(self, cells: Array, into: Array, values: Array, times: Array) -> None:
        fresh = np.flatnonzero(np.isnan(cells[into, 0]))
        opened, first = np.unique(into[fresh], return_index=True)
        cells[opened, 0], cells[opened, 1] = values[fresh[first]], 0
        np.add.at(cells[:, 1], into, values - cells[into, 0])

    def result(self, cells: Array, counts: Array) -> Array:
        means: Array = cells[:, 0] + cells[:, 1] / counts
        return means


class Min(Aggregate):
    start = np.inf

    def add(self, cells: Array, into: Array, values: Array, times: Array) -> None:
        np.minimum.at(cells[:, 0], into, values)


class Max(Aggregate):
    start = -np.inf

    def add(self, cells: Array, into: Array, values: Array, times: Array) -> None:
        np.maximum.at(cells[:, 0], into, values)


class Last(Aggregate):
    """By time, and then by arrival."""

    width, start, empty = 2, -np.inf, "held"

    def add(self, cells: Array, into: Array, values: Array, times: Array) -> None:
        np.maximum.at(cells[:, 1], into, times.astype(float))
        newest = np.flatnonzero(times == cells[into, 1])[::-1]
        chosen, first = np.unique(into[newest], return_index=True)
        cells[chosen, 0] = values[newest[first]]


class Direction(Aggregate):
    """The mean of angles."""

    width = 2

    def add(self, cells: Array, into: Array, values: Array, times: Array) -> None:
        # Not NumPy's functions, whose last bit depends on the CPU and on the size of the array.
        angles = np.radians(values).tolist()
        for column, part in enumerate((math.sin, math.cos)):
            np.add.at(cells[:, column], into, np.fromiter(map(part, angles), float).round(7))

    def result(self, cells: Array, counts: Array) -> Array:
        angles = np.fromiter(map(math.atan2, *cells.T.tolist()), float)
        degrees: Array = np.degrees(angles).round(4) % 360
        return degrees


class Percentile(Aggregate):
    width = sketch.WIDTH

    def __init__(self, percent: float) -> None:
        self._share = percent / 100

    def add(self, cells: Array, into: Array, values: Array, times: Array) -> None:
        sketch.add(cells.view(np.int64), into, (values + 0.0).view(np.int64))

    def result(self, cells: Array, counts: Array) -> Array:
        return sketch.quantiles(cells.view(np.int64), counts, self._share)


AGGREGATES: dict[str, Aggregate] = {
    "count": Sum(),  # of a one for each record that counts
    "sum": Sum(),
    "mean": Mean(),
    "min": Min(),
    "max": Max(),
    "last": Last(),
}
_OF_ANGLES = {"mean": Direction(), "last": Last()}


def aggregate_of(config: MonitorConfig) -> Aggregate:
    name = str(config.aggregate_name)
    if config.transform != "angle":
        return Percentile(config.percentile) if config.percentile else AGGREGATES[name]
    if name not in _OF_ANGLES or config.per:
        raise UserError('Angles wrap, so their aggregate is "mean" or "last", without per.')
    return _OF_ANGLES[name]
