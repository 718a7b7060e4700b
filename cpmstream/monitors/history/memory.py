"""All that the history keeps of one series, and how it takes a point and dates a finding."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.history import dates, runs, scales, story
from cpmstream.monitors.trackers.size import LeastChange

HISTORY = np.dtype(
    [
        ("repeats", runs.REPEATS),
        ("sides", runs.SIDES),
        ("last", story.LAST),
        ("course", story.COURSE),
        ("dates", dates.DATES),
        ("ladder", scales.LADDER),
    ]
)
SIDED = (0, 2, 1)
"""For each kind, the scale whose blocks are steady enough to lie on one side of the mean."""


class Now(NamedTuple):
    """The newest point, and the rules that hold at it."""

    kind: int
    seasonal: bool
    time: int
    observation: int
    """Its index."""
    log_arl0: float
    least: LeastChange


@step
def take(history: Record, now: Now, value: float, plain: float) -> int:
    """Returns how many scales the point completed a block of."""
    ladder = history.ladder
    if dates.note(history.dates, ladder.count, now.time, now.observation):
        runs.begin_epoch(history.repeats, history.sides)
        history.course.excused = False
    if now.kind == scales.METRIC:
        runs.note_value(history.repeats, plain, ladder.noise)
    closed = scales.take(ladder, now.kind, value, history.dates.epoch)
    if closed > SIDED[now.kind]:
        runs.note_block(history.sides, ladder.scales[SIDED[now.kind]].means[0])
    return closed


@step
def place(history: Record, now: Now, position: int, finding: Record) -> None:
    """Date a change whose first point is at `position`, from 0."""
    newest = history.ladder.count - 1
    finding.changed_at = dates.time_of(history.dates, newest, now.time, position)
    finding.change_index = dates.index_of(history.dates, newest, now.observation, position)
    finding.detection_index, finding.before_count = now.observation, finding.change_index


@step
def stretch(history: Record, now: Now, j: int) -> float:
    """How many times longer than usual the last turn of a metric's scale took.

    Across a gap, or at a slower sampling rate, a series that moves gets that much further.
    """
    if now.kind != scales.METRIC:
        return 1.0
    return dates.stretch(history.dates, history.ladder.count - 1, now.time, j)
