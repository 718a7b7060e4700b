"""The levels of groups, as they were known at each row of a batch."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.expect.constants import HISTORY

LEVEL = np.dtype(
    [
        ("start", "i8"),  # of its bin
        ("width", "i8"),  # of that bin and of those to come. Zero for no level
        ("level", "f8"),  # which does not move when members come and go
        ("trend", "f4"),  # the level less its recent mean, for members that lag or lead
        ("centre", "f4"),  # where the typical member is, less the level
        ("spread", "f4"),  # of the members about that, without their noise
        ("noise", "f4"),  # of the typical member, or NaN while that is not known
        ("count", "u1"),  # the members that it was made from
        ("still", "?"),  # whether none of it has moved since the bin before
    ]
)


class Published(NamedTuple):
    groups: Array
    """The slot of each reading's group."""
    history: Array
    """By group, its levels from before the batch, newest first."""
    levels: Array
    """Those of the batch, by group and then in order."""
    positions: Array
    """The row at which each of those became known."""
    starts: Array
    """Where each group's begin among them, and then the end."""

    @classmethod
    def none(cls, readings: int = 0) -> "Published":
        empty, history = np.empty(0, np.int64), np.zeros((1, HISTORY), LEVEL)
        groups, starts = np.zeros(readings, np.int64), np.zeros(2, np.int64)
        return cls(groups, history, np.empty(0, LEVEL), empty, starts)


@step
def known_at(published: Published, group: int, position: int) -> int:
    """How many of the group's levels of this batch were known by then. -1 is the batch's end."""
    low, high = published.starts[group], published.starts[group + 1]
    while low < high:
        middle = (low + high) // 2
        if position < 0 or published.positions[middle] <= position:
            low = middle + 1
        else:
            high = middle
    return int(low - published.starts[group])


@step
def recalled(published: Published, group: int, known: int, age: int) -> Record:
    """The newest has the age 0."""
    if age < known:
        return published.levels[published.starts[group] + known - 1 - age]
    return published.history[group, age - known]


@step
def age_of(published: Published, group: int, known: int, time: int) -> int:
    """That of the level whose bin has this time, or -1."""
    for age in range(HISTORY):
        level = recalled(published, group, known, age)
        if level.count and level.start <= time < level.start + level.width:
            return age
    return -1
