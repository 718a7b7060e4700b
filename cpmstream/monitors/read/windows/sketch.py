"""A histogram of at most `BINS` bins, whose width is a fixed share of their values.

A value's bin is the leading bits of its floating-point form. When the bins run out, neighbours
merge in pairs, as in UDDSketch (Epicoco et al., 2020). So it does not depend on the values' order.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array

BINS = 254
WIDTH = BINS + 2
"""In 64-bit words: the bins in use, the merges so far, and each bin's number and count."""

_USED, _MERGES = 0, 1
_COUNT = 2**32 - 1


@kernel
def add(sketches: Array, into: Array, bits: Array) -> None:
    for i in range(len(into)):
        sketch = sketches[into[i]]
        leading = bits[i] >> 32
        leading = leading if leading >= 0 else -1 - (leading & 0x7FFFFFFF)  # in the values' order
        while not _count(sketch, sketch[2:], leading >> sketch[_MERGES]):
            _merge(sketch, sketch[2:])


@kernel
def quantiles(sketches: Array, counts: Array, share: float) -> Array:
    """The value of nearest rank, placed within its bin as if that were evenly filled."""
    found, bits = np.empty(len(counts)), np.empty(2, np.int64)
    for row in range(len(counts)):
        bins, merges = sketches[row, 2:], sketches[row, _MERGES]
        rank, place = max(np.ceil(share * counts[row] - 1e-9), 1.0), 0
        while rank > bins[place] & _COUNT and place + 1 < sketches[row, _USED]:
            rank, place = rank - (bins[place] & _COUNT), place + 1
        number = bins[place] >> 32
        size = number if number >= 0 else -1 - number
        bits[0], bits[1] = size << (merges + 32), (size + 1) << (merges + 32)
        near, far = bits.view(np.float64)
        along = (rank - 0.5) / (bins[place] & _COUNT)
        along = 0.0 if not (merges and size) else along if number >= 0 else 1 - along
        found[row] = (near + along * (far - near)) * (1 if number >= 0 else -1)
    return found


@step
def _count(sketch: Array, bins: Array, number: int) -> bool:
    """False if that needs one bin too many."""
    used = sketch[_USED]
    low, high = 0, used
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if bins[middle] >> 32 < number else (low, middle)
    if low == used or bins[low] >> 32 != number:
        if used == BINS:
            return False
        for place in range(used, low, -1):
            bins[place] = bins[place - 1]
        bins[low], sketch[_USED] = number << 32, used + 1
    bins[low] += bins[low] & _COUNT < _COUNT
    return True


@step
def _merge(sketch: Array, bins: Array) -> None:
    used = 0
    for place in range(BINS):
        number, count, bins[place] = bins[place] >> 33, bins[place] & _COUNT, 0
        if used and bins[used - 1] >> 32 == number:
            used -= 1
            count = min(count + (bins[used] & _COUNT), _COUNT)
        bins[used] = number << 32 | count
        used += 1
    sketch[_USED], sketch[_MERGES] = used, sketch[_MERGES] + 1
