"""Which members of a group are on its panel: the live ones whose keys have the lowest hashes.

So a large group's panel is a fair sample that seldom changes, and the lowest hashes of each
partition are enough to find it. Nothing here depends on the order of the readings of one time.
A group's seats are a linked list, newest first.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.expect.constants import EPOCH, MEMORY, PANEL, RUN
from cpmstream.monitors.observations import MICROSECONDS

END = 0
"""Of a list. Slot 0 is nobody's, so that a group of zeros has no seats."""

SEATING = np.dtype(
    [
        ("epoch", "i8"),
        ("first", "i4"),
        ("seated", "i4"),
        ("highest", "u4"),  # of the members
        ("age", "i4"),  # how often the epoch has changed. A pause of the whole group is one change
        ("rest", "i4"),  # the last that a member showed
        ("votes", "i4"),  # for another epoch
        ("voter", "u4"),
        ("reviewed", "?"),  # whether those that are gone by the next epoch have lost their seats
        ("untidy", "?"),  # whether its list has seats that were left
    ],
    align=True,
)
SEAT = np.dtype(
    [
        ("until", "i8"),  # the time of the reading that took the seat away
        ("next", "i4"),
        ("member", "u4"),
        ("heard", "i4"),  # the group's age then
        ("rest", "i4"),  # the age that passes between its readings, or 0 if not known
        ("left", "i4"),  # the row of this batch at which it lost the seat, counted from 1
    ]
)

_MISSED = 4  # readings, after which a member is taken to be gone
_LONGEST_BACKLOG = int(MEMORY * MICROSECONDS) // EPOCH  # further back, the epoch itself was wrong
_UNKNOWN_REST = 256  # epochs, while no member has been heard twice: two days of a busy group


@kernel
def seat(
    state: tuple[Array, ...], of_rows: Array, members: Array, times: Array, found: Array, start: int
) -> tuple[int, int]:
    """Fills in each row's seat or `END`. Gives how far the free seats lasted, and their use."""
    return _seat(state, of_rows, members, times, found, start)


@step
def _seat(
    state: tuple[Array, ...], of_rows: Array, members: Array, times: Array, found: Array, start: int
) -> tuple[int, int]:
    (groups, seats, free), taken = state, 0
    for i in range(start, len(members)):
        if taken == len(free):
            return i, taken
        group, member, epoch, found[i] = groups[of_rows[i]], members[i], times[i] // EPOCH, END
        if epoch > group.epoch and not group.reviewed:
            _unseat(group, seats, i, times[i], True)
            group.reviewed = True
        _keep_time(group, member, epoch)
        if group.seated == PANEL and member > group.highest:
            continue
        at, age = group.first, group.age + (epoch > group.epoch)
        while at != END and (seats[at].member != member or seats[at].left):
            at = seats[at].next
        if at == END:
            if group.seated == PANEL:
                _unseat(group, seats, i, times[i], False)
            at, taken = free[taken], taken + 1
            seats[at].next, seats[at].member, group.first = group.first, member, at
            group.seated, group.highest = group.seated + 1, max(group.highest, member)
        else:
            seats[at].rest = group.rest = max(age - seats[at].heard, seats[at].rest // 2, 1)
        seats[at].heard, found[i] = age, at
        group.votes *= epoch != group.epoch
    return len(members), taken


@kernel
def listed(groups: Array, seats: Array, slots: Array) -> tuple[Array, Array]:
    """The seats of those groups, end to end, and how many each has."""
    found, counts, total = np.empty(len(seats), np.int64), np.zeros(len(slots), np.int64), 0
    for i, slot in enumerate(slots):
        at = groups[slot].first
        while at != END:
            found[total], total, counts[i], at = at, total + 1, counts[i] + 1, seats[at].next
    return found[:total], counts


@step
def _keep_time(group: Record, member: int, epoch: int) -> None:
    """It takes several members to change the epoch, so that wrong clocks make nobody older.

    A backlog of some members, as after a stall, changes nothing.
    """
    repeats = group.votes and member == group.voter and group.seated > 1
    if repeats or 0 <= group.epoch - epoch < _LONGEST_BACKLOG:
        return
    group.votes, group.voter = group.votes + 1, member
    if group.votes > min(group.seated // 2, RUN):
        group.epoch, group.age, group.votes, group.reviewed = epoch, group.age + 1, 0, False


@step
def _unseat(group: Record, seats: Array, row: int, time: int, the_gone: bool) -> None:
    """Those that are gone, or else the one with the highest hash."""
    at, highest = group.first, 0
    while at != END:
        each = seats[at]
        if not each.left:
            rest = each.rest or group.rest or _UNKNOWN_REST
            gone = group.age - each.heard > _MISSED * rest
            if gone if the_gone else each.member == group.highest:
                each.left, each.until = row + 1, time
                group.seated, group.untidy = group.seated - 1, True
            else:
                highest = max(highest, each.member)
        at = each.next
    group.highest = highest
