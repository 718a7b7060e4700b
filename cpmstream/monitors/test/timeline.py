"""The time and index of each point in a series' window, in six bytes a point.

A time is kept as its distance from the one before, in the finest unit that fits. It is exact to
the microsecond for gaps of up to 8 minutes, to the millisecond up to 6 days, and to the second
up to 17 years.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME

TIMELINE = np.dtype(
    [
        ("points", "i8"),  # in all
        ("newest_index", "i8"),
        ("newest_time", "i8"),
        ("base_time", "i8"),  # of the last point that left the window
        ("cursor", "i8"),  # where the next mark goes
        ("segment_index", "i8"),  # where the last change was
    ]
)
# `untested` is the low bits of how many observations so far gave no point.
MARK = np.dtype([("gap", "i4"), ("untested", "u2")])

_UNITS = (1, 10**3, 10**6, 10**9)
_REACH = 2**29 - 1
_UNTIMED = -(2**31)


def timeline_layout(window: int) -> dict[str, np.dtype]:
    return {"timeline": TIMELINE, "marks": np.dtype((MARK, window))}


@step
def note(line: Record, marks: Array, time: int, index: int) -> None:
    mark = marks[line.cursor]
    if line.points >= len(marks):
        line.base_time = _after(line.base_time, mark.gap)
    elif not line.points and time != NO_TIME:  # no mark could hold its distance from 1970 exactly
        line.base_time = line.newest_time = time
    mark.gap, mark.untested = _gap(line.newest_time, time), (index - line.points) & 0xFFFF
    line.newest_time, line.newest_index = _after(line.newest_time, mark.gap), index
    line.cursor = line.cursor + 1 if line.cursor + 1 < len(marks) else 0
    line.points += 1


@step
def note_leaving(line: Record, marks: Array, value: float, left: Record) -> None:
    """Call before `note`, with the value that the new point pushes out of the window."""
    left.value, left.time = value, follow(line.base_time, marks[line.cursor])[1]


@step
def follow(time: int, mark: Record) -> tuple[int, int]:
    """The time to go on from after the point of `mark`, and that point's own time."""
    time = _after(time, mark.gap)
    return time, NO_TIME if mark.gap == _UNTIMED else time


@kernel
def look_back(line: Record, marks: Array, count: int) -> tuple[int, int]:
    """The time and index of the first of the newest `count` points, which are in the window."""
    time, window = line.base_time, len(marks)
    for age in range(min(line.points, window), count - 1, -1):
        time = _after(time, marks[(line.cursor - age) % window].gap)
    mark, newest = marks[(line.cursor - count) % window], marks[(line.cursor - 1) % window]
    untested = (np.int64(newest.untested) - np.int64(mark.untested)) & 0xFFFF
    return NO_TIME if mark.gap == _UNTIMED else time, line.newest_index - (count - 1) - untested


@step
def seconds_back(line: Record, marks: Array, seconds: Array, untimed: float) -> None:
    """How long before the newest point each of the last few came, the newest first."""
    time, count = line.base_time, len(seconds)
    for age in range(min(line.points, len(marks)) - 1, -1, -1):
        gap = marks[line.cursor - 1 - age].gap
        time = _after(time, gap)
        if age < count:
            timed = (line.newest_time - time) / MICROSECONDS
            seconds[age] = age * untimed if gap == _UNTIMED else timed


@step
def place(detection: Record, line: Record, time: int, index: int) -> None:
    """Date a detection, and start the next segment there."""
    detection.changed_at, detection.change_index = time, index
    detection.detection_index, detection.before_count = (
        line.newest_index,
        index - line.segment_index,
    )
    line.segment_index = index


@step
def _gap(before: int, time: int) -> int:
    if time == NO_TIME:
        return _UNTIMED
    if abs(time - before) <= _REACH:
        return (time - before) << 2
    unit = 1
    while unit < 3 and abs(time // _UNITS[unit] - before // _UNITS[unit]) > _REACH:
        unit += 1
    return (time // _UNITS[unit] - before // _UNITS[unit]) << 2 | unit


@step
def _after(before: int, gap: int) -> int:
    if gap & 3 == 0:
        return before if gap == _UNTIMED else before + (gap >> 2)
    unit = _UNITS[gap & 3]
    return (before // unit + (gap >> 2)) * unit
