"""What was expected of a series' newest points, less its reference, for charts."""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array, clip, from_half, to_half
from cpmstream.monitors.expect.constants import LEAST_SCALE, RECALLED
from cpmstream.monitors.series.slots import Parts

LAYOUT = {"offsets": np.dtype(("u2", RECALLED)), "offsets_cursor": np.dtype("u1")}
_SINGLE = 1e38


def remember(parts: Parts, slots: Array, offsets: Array) -> None:
    _remember(parts["offsets"], parts["offsets_cursor"], slots, offsets)


def recall(parts: Parts, slots: Array, offsets: Array, positions: Array) -> Array:
    """For each position, the offsets of the points that end with it. Call before `remember`."""
    rows = np.empty((len(positions), RECALLED))
    order = np.argsort(slots, kind="stable")
    ranks = np.argsort(order)[positions]
    _recall(parts["offsets"], parts["offsets_cursor"], slots[order], offsets[order], ranks, rows)
    return rows


def scales(distances: Array, scale: Array | float, slope: Array | float) -> Array:
    """Of residuals, at these distances from an expected value that has this scale."""
    found: Array = np.maximum(scale + slope * distances, LEAST_SCALE)
    return found


def newest(parts: Parts, slot: int) -> Array:
    halves = np.roll(parts["offsets"][slot], -int(parts["offsets_cursor"][slot]))
    return (halves.astype(np.uint32) << 16).view(np.float32).astype(np.float64)


@kernel
def _remember(rings: Array, cursors: Array, slots: Array, offsets: Array) -> None:
    for i, slot in enumerate(slots):
        rings[slot, cursors[slot]] = to_half(clip(offsets[i], -_SINGLE, _SINGLE))
        cursors[slot] = (cursors[slot] + 1) % RECALLED


@kernel
def _recall(
    rings: Array, cursors: Array, slots: Array, offsets: Array, ranks: Array, rows: Array
) -> None:
    """Each but the last is rounded as if it had been stored, whatever the batch."""
    for row, rank in enumerate(ranks):
        slot, at, stored = slots[rank], rank, np.int64(cursors[slots[rank]])
        for i in range(RECALLED - 1, -1, -1):
            if at >= 0 and slots[at] == slot:
                rows[row, i], at = from_half(to_half(clip(offsets[at], -_SINGLE, _SINGLE))), at - 1
            else:
                stored = (stored - 1) % RECALLED
                rows[row, i] = from_half(rings[slot, stored])
        rows[row, RECALLED - 1] = offsets[rank]
