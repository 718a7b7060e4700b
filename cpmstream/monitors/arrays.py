"""Names and small steps that the monitors' kernels share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpmstream._jit import step

Array = NDArray[Any]
Record = Any
"""One element of a structured array. Writing to its fields writes to the array."""


@step
def clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


@step
def to_half(value: float) -> int:
    """The upper half of a float32, rounded. Those of positive values sort as they do."""
    return int((np.float32(value).view(np.uint32) + 0x8000) >> 16)


@step
def from_half(half: int) -> float:
    return float(np.uint32(half << 16).view(np.float32))


@step
def sort(values: Array) -> None:
    """Shell sort: it allocates nothing and compiles far faster than numba's own."""
    gap = len(values)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 3 else 1
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value


@step
def median(values: Array, room: Array) -> float:
    """The median of `values`, which leaves them sorted at the start of `room`."""
    count = len(values)
    for i in range(count):
        room[i] = values[i]
    sort(room[:count])
    return 0.5 * (room[(count - 1) // 2] + room[count // 2])


@step
def spread_about(centre: float, values: Array, room: Array) -> float:
    """A standard deviation that outliers barely move, from the median absolute deviation.

    When most values are equal that is zero, and the mean absolute deviation stands in.
    """
    count, total = len(values), 0.0
    for i in range(count):
        room[i] = abs(values[i] - centre)
        total += room[i]
    typical = median(room[:count], room)
    return 1.4826 * typical if typical > 0 else np.sqrt(np.pi / 2) * total / count
