"""A series' window as it stood at any point of the batch that a tracker has just taken.

Trackers note what each point pushed out of the window. That, followed by the window after the
batch, is all that the window has held, so what is recalled does not depend on batch boundaries.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.observations import NO_TIME
from cpmstream.monitors.points import LEFT, Points
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.test import timeline


def windows(parts: Parts, points: Points, positions: Array, count: int) -> Array:
    """For each position, a row of the `count` points that end with it, as `LEFT`, oldest first.

    Where a series has fewer, the row begins with NaN.
    """
    count = min(count, parts["marks"].shape[1])
    rows, slots = np.empty((len(positions), count), LEFT), points.slots[positions]
    state = *_rings(parts, slots), parts["timeline"], parts["marks"]
    _recall(state, points.slots, points.left, np.ascontiguousarray(positions), rows)
    return rows


def newest(parts: Parts, slot: int) -> Array:
    """The window as it stands, with the points from before the last change too."""
    window = np.empty(parts["marks"].shape[1], LEFT)
    if "rings" in parts:  # a vector has no one value
        return window[:0]
    [ring], [oldest] = _rings(parts, np.array([slot]))
    _read(ring, oldest, parts["timeline"][slot], parts["marks"][slot], window)
    return window[~np.isnan(window["value"])]


def of_field(parts: Parts, slot: int, field: int) -> Array:
    """The same, for one field of a vector."""
    window, line = np.empty(parts["marks"].shape[1], LEFT), parts["timeline"][slot]
    _read(parts["rings"][slot, field], line["cursor"], line, parts["marks"][slot], window)
    return window


def warm_up(parts: Parts) -> None:
    """Load the kernels that only a detection needs. `parts` has one series."""
    if "rings" in parts:
        of_field(parts, 0, 0)
        return
    slots = np.zeros(1, np.int64)
    state = *_rings(parts, slots), parts["timeline"], parts["marks"]
    _recall(state, slots, np.zeros(1, LEFT), slots, np.empty((1, 1), LEFT))


def _rings(parts: Parts, slots: Array) -> tuple[Array, Array]:
    """A ring of values for each slot, and where in it the oldest is."""
    return parts["ring"][slots], parts["timeline"]["cursor"][slots]


@kernel
def _recall(
    state: tuple[Array, ...], slots: Array, left: Array, positions: Array, rows: Array
) -> None:
    rings, oldest, lines, marks = state
    ends, order, ranks = _by_slot(slots)
    window, count = np.empty(marks.shape[1], rows.dtype), rows.shape[1]
    for row, position in enumerate(positions):
        slot = slots[position]
        _read(rings[row], oldest[row], lines[slot], marks[slot], window)
        own = order[ends[slot] : ends[slot + 1]]
        first = ranks[position] + 1 + len(window) - count
        for i in range(count):
            at = first + i
            rows[row, i] = left[own[at]] if at < len(own) else window[at - len(own)]
            if at - len(own) + lines[slot].points < len(window):
                rows[row, i].value = np.nan


@kernel
def _by_slot(slots: Array) -> tuple[Array, Array, Array]:
    """A counting sort: where each slot's positions begin, the positions, and each one's rank."""
    ends = np.zeros(slots.max() + 2, np.int64)
    order, ranks = np.empty(len(slots), np.int64), np.empty(len(slots), np.int64)
    for i, slot in enumerate(slots):
        ranks[i] = ends[slot + 1]
        ends[slot + 1] += 1
    for slot in range(1, len(ends)):
        ends[slot] += ends[slot - 1]
    for i, slot in enumerate(slots):
        order[ends[slot] + ranks[i]] = i
    return ends, order, ranks


@step
def _read(ring: Array, oldest: int, line: Record, marks: Array, window: Array) -> None:
    size, time = len(marks), line.base_time
    for i in range(size):
        window[i].value, window[i].time = np.nan, NO_TIME
        if i + line.points >= size:
            at, mark = oldest + i, line.cursor + i
            time, window[i].time = timeline.follow(time, marks[mark - size * (mark >= size)])
            window[i].value = ring[at - size * (at >= size)]
