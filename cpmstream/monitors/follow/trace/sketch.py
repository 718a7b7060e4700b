"""A finding's sketch: the series' newest points in a byte each, made for many findings at once."""

import struct
from collections.abc import Callable
from functools import reduce

import msgspec
import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.event import time_text
from cpmstream.monitors.follow.trace.trace import in_units, rounded
from cpmstream.monitors.observations import NO_TIME

_HEAD = struct.Struct("<ddqq")  # the lowest and highest value, and the first and last time
_POINTS = 48
_POOLED = 4  # points in each value of a rate
_STEPS = 255


class Sketch(msgspec.Struct, frozen=True):
    """Values from `start` to `end`, to be drawn evenly spaced."""

    start: str
    end: str
    values: list[float]


def reach(kind: str) -> int:
    """How many points a sketch takes."""
    return _POINTS * (1 if kind == "metric" else _POOLED)


def sketches(kind: str, windows: Array, show: Callable[[Array], Array]) -> list[bytes]:
    """One for each row of `recall.windows`. It is empty where there are too few timed points."""
    values, times = windows["value"], windows["time"]
    if kind != "metric":
        first = values.shape[1] % _POOLED
        runs = (values[:, first + i :: _POOLED] for i in range(_POOLED))
        values = reduce(np.add, runs) / _POOLED
        times = times[:, first + _POOLED - 1 :: _POOLED]
    values = show(in_units(kind, values))
    firsts = np.isnan(values).sum(axis=1).clip(max=values.shape[1] - 1)
    starts, ends = times[np.arange(len(times)), firsts], times[:, -1]
    lows, highs = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    shares = (values - lows[:, None]) / np.where(highs > lows, highs - lows, 1)[:, None]
    steps = np.rint(np.nan_to_num(shares) * _STEPS).astype(np.uint8)
    columns = (column.tolist() for column in (lows, highs, starts, ends, firsts))
    return [
        _HEAD.pack(low, high, start, end) + row[first:].tobytes() if NO_TIME < start < end else b""
        for low, high, start, end, first, row in zip(*columns, steps, strict=True)
    ]


def extent(sketch: bytes) -> float:
    """Its range, which is negative if it ends in the lower half. 0 if there is no sketch."""
    if len(sketch) <= _HEAD.size:
        return 0.0
    low, high, *_ = _HEAD.unpack_from(sketch)
    return float(high - low if 2 * sketch[-1] > _STEPS else low - high)


def read(sketch: bytes) -> Sketch | None:
    if len(sketch) <= _HEAD.size:
        return None
    low, high, start, end = _HEAD.unpack_from(sketch)
    values = low + np.frombuffer(sketch, np.uint8, offset=_HEAD.size) / _STEPS * (high - low)
    return Sketch(time_text(start) or "", time_text(end) or "", rounded(values))
