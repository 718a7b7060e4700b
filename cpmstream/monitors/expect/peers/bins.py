"""Gathers a panel's readings in bins of time, which are as wide as most members' pace.

One bin is open. It closes when a third of its members have gone on to the next, or half of the
panel to any other. So a few wrong clocks close none, and the order within a bin does not matter.
"""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record, clip, median
from cpmstream.monitors.expect.constants import HISTORY, PANEL, RUN
from cpmstream.monitors.expect.peers import level as levels
from cpmstream.monitors.expect.peers.published import LEVEL
from cpmstream.monitors.expect.peers.seating import END
from cpmstream.monitors.observations import MICROSECONDS

BINS = np.dtype(
    [
        ("start", "i8"),  # of the open bin
        ("width", "i8"),  # zero until it is known
        ("inside", "i2"),  # members with a reading in it
        ("moved", "i2"),  # those with one in another, since it opened
        ("next", "i2"),  # those with one in the next
        ("closed", "u2"),
    ],
    align=True,
)
GATHERED = np.dtype(
    [
        ("last", "i8"),  # the time of the member's last reading
        ("mean", "f8"),  # in the open bin
        ("other_mean", "f8"),  # in one other
        ("other", "i8"),  # the start of that
        ("pace", "f4"),
        ("count", "u2"),
        ("other_count", "u2"),
    ]
)

_SECONDS = [0.001, 0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30]
_MINUTES = [
    1,
    2,
    3,
    5,
    10,
    15,
    20,
    30,
    60,
    120,
    180,
    240,
    360,
    480,
    720,
    1440,
    2880,
    10_080,
    44_640,
]
_WIDTHS = np.rint(np.array(_SECONDS + [60 * n for n in _MINUTES]) * MICROSECONDS).astype(np.int64)
"""Round paces, so that a little jitter or another order of the records gives the same width."""
_ROOM = 2 * PANEL  # for those too that have just lost their seats
_MOST = 2**16 - 1


class Tables(NamedTuple):
    """By group, and then by seat."""

    seatings: Array
    bins: Array
    groups: Array
    seats: Array
    gathered: Array
    members: Array


class Taken(NamedTuple):
    """The panels' readings, in the order of their rows."""

    groups: Array
    seats: Array
    values: Array
    times: Array
    rows: Array


@kernel
def gather(tables: Tables, taken: Taken, every: int, accept_after: float) -> tuple[Array, ...]:
    """The new levels, the group's own value at each, and the readings that brought them."""
    most = 2 * len(taken.seats)
    out, watched, causes = np.empty(most, LEVEL), np.empty(most), np.empty(most, np.int64)
    room, present = np.empty((levels.ROWS, _ROOM)), np.empty(_ROOM, np.int64)
    count = _gather(tables, taken, every, accept_after, (room, present), (out, watched, causes))
    return out[:count], watched[:count], causes[:count]


@step
def _gather(
    tables: Tables,
    taken: Taken,
    every: int,
    accept_after: float,
    rooms: tuple[Array, Array],
    outputs: tuple[Array, ...],
) -> int:
    (room, present), (out, watched, causes), count = rooms, outputs, 0
    for i, slot in enumerate(taken.groups):
        bins, time = tables.bins[slot], taken.times[i]
        if not _take(bins, tables.gathered[taken.seats[i]], taken.values[i], time):
            continue
        seated = present[: _present(tables, slot, taken.rows[i], present)]
        width = bins.width
        if width:
            if not (bins.next > 1 or 2 * bins.moved > len(seated)):
                continue
            level, patience = out[count], accept_after * MICROSECONDS / width
            level.start, level.width, causes[count] = bins.start, width, i
            state = tables.groups[slot], tables.members, tables.gathered
            watched[count] = levels.sum_up(state, seated, patience, room, level)
            count += 1
            _open_next(bins, tables.gathered, seated, room)
        if not width or not bins.closed % RUN:
            width = every or _width(bins, tables.gathered, seated, room)
        if width != bins.width:
            _lay_out(bins, tables.gathered, seated, time, width)
            level, watched[count], causes[count] = out[count], np.nan, i
            levels.blank(level)
            level.start, level.width = bins.start, width
            count += 1
    return count


@kernel
def sweep(tables: Tables, of_rows: Array) -> Array:
    """After a batch, take the seats that were left out of their lists, and give them."""
    seats, gone, count = tables.seats, np.empty(len(tables.seats), np.int64), 0
    for slot in of_rows:
        group = tables.seatings[slot]
        before, at, group.untidy = END, group.first if group.untidy else END, False
        while at != END:
            if not seats[at].left or _lingers(tables, slot, at):
                before, seats[at].left = at, min(seats[at].left, 1)
                group.untidy |= seats[at].left > 0
            else:
                gone[count], count = at, count + 1
                if before == END:
                    group.first = seats[at].next
                else:
                    seats[before].next = seats[at].next
            at = seats[at].next
    return gone[:count]


@step
def _take(bins: Record, own: Record, value: float, time: int) -> bool:
    """Whether the open bin may now be due to close, or the width may now be known."""
    gap, known = time - own.last, own.last != 0
    if known and not gap:
        return False
    if known and gap > 0:
        own.pace += (clip(gap, own.pace / 2, 2 * own.pace) - own.pace) / 4 if own.pace else gap
    own.last = time
    if not bins.width:
        return bool(own.pace)
    ahead = (time - bins.start) // bins.width
    if not ahead:
        bins.inside, own.count = bins.inside + (not own.count), min(own.count + 1, _MOST)
        own.mean = value if own.count == 1 else own.mean + (value - own.mean) / own.count
    if -HISTORY <= ahead <= 0:
        return False
    start = bins.start + ahead * bins.width
    if own.other_count and own.other == start:
        own.other_count = min(own.other_count + 1, _MOST)
        own.other_mean += (value - own.other_mean) / own.other_count
        return False
    bins.moved, bins.next = bins.moved + (not own.other_count), bins.next + (ahead == 1)
    own.other, own.other_mean, own.other_count = start, value, 1
    return bool(3 * bins.moved > bins.inside)


@step
def _present(tables: Tables, slot: int, row: int, present: Array) -> int:
    """Lists the seats as they were at that row. The batch's later members are not yet heard."""
    at, count = tables.seatings[slot].first, 0
    while at != END and count < len(present):
        seat = tables.seats[at]
        seated = not 0 < seat.left <= row + 1 or _lingers(tables, slot, at)
        if seated and tables.gathered[at].last:
            present[count], count = at, count + 1
        at = seat.next
    return count


@step
def _lingers(tables: Tables, slot: int, at: int) -> bool:
    """A member counts in the bins from before it lost its seat, whenever they close."""
    bins = tables.bins[slot]
    return bool(tables.gathered[at].count and tables.seats[at].until >= bins.start + bins.width)


@step
def _open_next(bins: Record, gathered: Array, seated: Array, room: Array) -> None:
    """The next bin, or after a pause the one that the middle member has gone on to."""
    ahead, count = 1, 0
    if bins.next <= 1:
        for at in seated:
            room[0, count] = (gathered[at].other - bins.start) // bins.width
            count += gathered[at].other_count > 0
        median(room[0, :count], room[1])
        ahead = int(room[1, (count - 1) // 2]) if count else 1
    bins.start, bins.closed = bins.start + ahead * bins.width, (bins.closed + 1) % RUN
    bins.inside = bins.moved = bins.next = 0
    for at in seated:
        own = gathered[at]
        own.count = own.other_count if own.other == bins.start else 0
        own.mean, own.other_count = own.other_mean, 0
        bins.inside += own.count > 0


@step
def _width(bins: Record, gathered: Array, seated: Array, room: Array) -> int:
    """It stays as it is while it roughly fits."""
    count = 0
    for at in seated:
        room[0, count] = gathered[at].pace
        count += gathered[at].pace > 0
    if 2 * count <= len(seated):
        return int(bins.width)
    pace = median(room[0, :count], room[1])
    if bins.width / 4 <= pace <= 1.5 * bins.width:
        return int(bins.width)
    for width in _WIDTHS:
        if width >= 0.9 * pace:
            return int(width)
    return int(_WIDTHS[-1])


@step
def _lay_out(bins: Record, gathered: Array, seated: Array, time: int, width: int) -> None:
    """Members that report together get the middle of each bin, beginning with the next."""
    quarter = max(width // 4, 1)
    bins.start, bins.width = (time + quarter // 2) // quarter * quarter + width // 2, width
    bins.inside = bins.moved = bins.next = 0
    for at in seated:
        gathered[at].count = gathered[at].other_count = 0
