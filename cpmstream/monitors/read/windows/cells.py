"""A series' open intervals, and the steps that close them.

They lie in a ring of cells, with one spare cell for an interval that is too far ahead to trust.
No value is touched here. Each cell that a call uses gets a *group*, a row of scratch space, and
the aggregate is told which group each record goes into, and which each output comes from.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.read.windows.ticks import NEVER, OUTPUT

MOST_EMPTY = 4096
"""Empty intervals in a row that give an observation."""

WINDOW = np.dtype(
    [
        ("due", "i8"),
        ("next", "i8"),  # the number of the first open interval, counted from the epoch
        ("latest", "i8"),  # of the times that were trusted
        ("skew", "i8"),  # how far that was behind the clock, as a negative span
        ("previous", "i8"),  # records in the last interval that had any
        ("early_time", "i8"),  # the latest in the spare cell, and the skew that it would give
        ("early_skew", "i8"),
        ("early_clock", "i8"),  # the clock's reading at the first in the spare cell
        ("late_number", "i8"),  # the furthest interval of a run of late records
        ("losses", "i8"),
        ("empties", "i4"),  # in a row
        ("streak", "i4"),  # intervals in a row with records
        ("late_steps", "i4"),
        ("known", "?"),
        ("settled", "?"),  # time has been seen to pass for it
        ("early_doubted", "?"),  # the series has gone on from where it was
        ("early_dense", "?"),  # it had had records in every interval
    ],
    align=True,
)
CELL = np.dtype([("count", "i8"), ("group", "i8")])
"""Groups count from 1, and only during a call."""
GROUP = np.dtype([("source", "i8"), ("target", "i8"), ("count", "i8")])
"""The cells, among those of all slots, from which it is loaded and in which it is left, or -1."""
CALL = np.dtype(
    [
        *[(name, "i8") for name in ("every", "lateness", "grace", "patience", "ring", "losses")],
        *[(name, "i8") for name in ("tick", "base", "due", "groups", "outputs")],
        *[(name, "i8") for name in ("late", "implausible")],
        ("fills", "?"),  # an empty interval gives an observation
        ("adds_up", "?"),  # part of an interval gives less than all of it
    ],
    align=True,
)
"""The rules, and where a call stands. `base` is the first cell of the series in hand."""
CLOSED = np.dtype([*OUTPUT.descr, ("group", "i8")])
"""The group is -1 for an empty interval."""


@step
def group_of(call: Record, cells: Array, groups: Array, place: int) -> int:
    cell = cells[place]
    if not cell.group:
        group = groups[call.groups]
        group.source, group.target = call.base + place if cell.count else -1, call.base + place
        call.groups += 1
        cell.group = call.groups
    return int(cell.group - 1)


@step
def take(call: Record, cells: Array, groups: Array, place: int) -> int:
    """Empty a cell, and give the group that has what it held."""
    number = group_of(call, cells, groups, place)
    groups[number].target, groups[number].count = -1, cells[place].count
    cells[place].count = cells[place].group = 0
    return number


@step
def drop_spare(call: Record, cells: Array, groups: Array) -> None:
    if cells[call.ring].count:
        call.implausible += groups[take(call, cells, groups, call.ring)].count


@step
def upcoming(call: Record, state: Record, cells: Array, fills: bool) -> int:
    """The next interval that will give an observation, as things stand."""
    if fills and state.known and state.empties < MOST_EMPTY:
        return int(state.next)
    for number in range(state.next, state.next + call.ring):
        if cells[number % call.ring].count:
            return number
    return int(state.early_time // call.every) if cells[call.ring].count else NEVER


@step
def close_before(
    call: Record, state: Record, cells: Array, groups: Array, closed: Array, end: int, fills: bool
) -> None:
    number = upcoming(call, state, cells, fills)
    while number < end:
        _skip_to(call, state, cells, groups, number)
        output, place = closed[call.outputs], number % call.ring
        output.tick, output.due, output.time = call.tick, call.due, number * call.every
        call.outputs += 1
        if cells[place].count:
            state.previous, state.empties = cells[place].count, 0
            output.group, state.streak = take(call, cells, groups, place), min(state.streak + 1, 99)
        else:
            output.group, state.streak, state.empties = -1, 0, state.empties + 1
        state.next, state.settled = number + 1, True
        _skip_to(call, state, cells, groups, number + 1)
        number = upcoming(call, state, cells, fills)
    _skip_to(call, state, cells, groups, end)


@step
def _skip_to(call: Record, state: Record, cells: Array, groups: Array, number: int) -> None:
    """Pass over empty intervals. The spare cell joins the ring when the ring gets there."""
    if number > state.next:
        state.next, state.streak = number, 0
    early = state.early_time // call.every
    if cells[call.ring].count and early < state.next + call.ring:
        group, cell = take(call, cells, groups, call.ring), cells[early % call.ring]
        cell.count, cell.group = groups[group].count, group + 1
        groups[group].target = call.base + early % call.ring
        if not state.early_doubted and state.early_time > state.latest:
            state.latest, state.skew = state.early_time, state.early_skew
