"""What has been reported of a series, so that one change gives one event whoever finds it."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.history.outline import SOFT
from cpmstream.monitors.history.scales import BLOCKS
from cpmstream.monitors.points import SPREAD, TREND

NOTHING, STEP, DRIFT, STUCK, FLAT, MOVING = range(-1, 5)
"""The shapes of findings. `MOVING` is the end of `STUCK`."""

LAST = np.dtype(
    [
        ("change_index", "i8"),
        ("count", "i8"),  # of the series' points when it was reported, or 0
        ("level", "f8"),  # after it
        ("size", "f4"),
        ("way", "i1"),  # 0 for a change of spread
        ("shape", "i1"),
        ("own", "?"),  # whether the history found it
    ]
)
# A drift that is under way.
COURSE = np.dtype(
    [
        ("change_index", "i8"),
        ("changed_at", "i8"),
        ("level", "f8"),  # before it
        ("before_count", "u4"),
        ("pace", "f4"),  # its move in a turn of its scale, or 0 when there is no drift
        ("usual", "f4"),  # the range of its scale before it
        ("scale", "i1"),
        ("excused", "?"),  # whether a drift of this epoch has been left out of the usual range
        ("untold", "?"),  # whether it is still under `min_change`
    ]
)

_GROWTH = 3.0  # times what was last reported
_QUIET = 1024  # points between two reports of one drift


@step
def tell(last: Record, finding: Record, shape: int, own: bool, count: int) -> None:
    if finding.change_index > last.change_index:
        finding.before_count = min(finding.before_count, finding.change_index - last.change_index)
    last.change_index, last.count = max(finding.change_index, last.change_index), count
    last.level, last.size = finding.after_level, abs(finding.after_level - finding.before_level)
    last.way = 0 if finding.aspect == SPREAD else finding.direction
    last.shape, last.own = shape, own


@step
def begin(course: Record, finding: Record, pace: float, j: int, usual: float) -> None:
    course.change_index, course.changed_at = finding.change_index, finding.changed_at
    course.level, course.before_count = finding.before_level, min(finding.before_count, 2**32 - 1)
    course.pace, course.scale, course.usual = pace, j, usual


@step
def covers(last: Record, finding: Record, start: int, j: int) -> bool:
    """Whether the last report already tells of a move from `start` that scale `j` has found."""
    if last.shape in (STUCK, MOVING):
        return bool(last.shape == STUCK or start < last.count)
    if not last.count or last.count < start - BLOCKS[j] - SOFT:
        return False
    since = (finding.after_level - last.level) * finding.direction
    return bool(
        finding.direction == last.way
        or finding.detection_index - last.change_index < BLOCKS[j]
        or 2 * since < abs(finding.after_level - finding.before_level)
    )


@step
def has_grown(last: Record, finding: Record, count: int) -> bool:
    """Whether a drift has gone so far since the last report as to be news again."""
    since = (finding.after_level - last.level) * finding.direction
    whole = abs(finding.after_level - finding.before_level)
    return count - last.count >= _QUIET and since >= max(_GROWTH * last.size, whole / 2)


@step
def is_repeat(last: Record, finding: Record, count: int) -> bool:
    """Whether a tracker's finding is the last change again, or the rest of a soft step."""
    began = count - (finding.detection_index - finding.change_index) - last.count
    if not last.count or began > SOFT:
        return False
    if finding.aspect == TREND and last.way:  # further the same way, or levelling off
        onward = (finding.after_level - last.level) * last.way
        return onward >= 0 and (last.own or last.shape == DRIFT or 2 * onward > last.size)
    if not last.own and last.shape != DRIFT:
        return False
    if finding.aspect == SPREAD or not last.way:
        return began <= 0
    size = abs(finding.after_level - finding.before_level)
    return finding.direction == last.way and (began <= 0 or size < _GROWTH * last.size)
