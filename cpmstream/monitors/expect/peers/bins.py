"""Gathers a sample's readings in bins of time, which are as wide as most members' pace.

One bin is open. It closes when a third of its members have gone on to the next, or half of the
sample to any other. So a few wrong clocks close none, and the order within a bin does not matter.
If most members stop at once, it closes when three others have gone through the next as well.
"""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record, clip, median
from cpmstream.monitors.expect.constants import FEWEST, HISTORY, RUN, SAMPLE_SIZE
from cpmstream.monitors.expect.peers import level as levels
from cpmstream.monitors.expect.peers.published import LEVEL
from cpmstream.monitors.expect.peers.sample import END
from cpmstream.monitors.observations import MICROSECONDS

BINS = np.dtype(
    [
        ("start", "i8"),  # of the open bin
        ("width", "i8"),  # zero until it is known
        ("inside", "i2"),  # members with a reading in it
        ("moved", "i2"),  # those with one in another, since it opened
        ("next", "i2"),  # those with one in the next
        ("beyond", "u1"),  # those with one in it, in the next, and in the one after
        ("closed", "u1"),
    ]
)
GATHERED = np.dtype(
    [
        ("last", "i8"),  # the time of the member's last reading
        ("other", "i8"),  # the start of one bin beside the open one
        ("pace", "f4"),
        ("count", "u2"),
        ("other_count", "u2"),
        ("muted", "?"),  # its last reading
    ]
)

_SECONDS = [0.001, 0.01, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 20, 30]
_MINUTES = [1, 2, 3, 5, 10, 15, 20, 30]
_HOURS = [1, 2, 3, 4, 6, 8, 12, 24, 48, 7 * 24, 31 * 24]
_PACES = _SECONDS + [60 * n for n in _MINUTES] + [3600 * n for n in _HOURS]
_WIDTHS = np.rint(np.array(_PACES) * MICROSECONDS).astype(np.int64)
"""Round paces, so that a little jitter or another order of the records gives the same width."""
_OPEN, _OTHER = range(2)
_ROOM = 2 * SAMPLE_SIZE  # for those too that have just been evicted
_MOST = 2**16 - 1


class Tables(NamedTuple):
    """By group, and then by entry. A column is the value, or after that a driver."""

    samples: Array
    bins: Array
    groups: Array
    """And by column."""
    entries: Array
    gathered: Array
    means: Array
    """And by bin, the open one first, and by column."""
    members: Array
    """And by column."""


class Taken(NamedTuple):
    """The samples' readings, in the order of their rows."""

    groups: Array
    entries: Array
    values: Array
    """By column. The value of a muted one is NaN."""
    times: Array
    rows: Array


@kernel
def gather(tables: Tables, taken: Taken, every: int, accept_after: float) -> tuple[Array, ...]:
    """The new levels, the group's own columns at each, and the readings that brought them."""
    most = 2 * len(taken.entries) + 1
    out, causes = np.empty(most, LEVEL), np.empty(most, np.int64)
    watched = np.empty((most, taken.values.shape[1]))
    rooms = np.empty((levels.ROWS, _ROOM)), np.empty(_ROOM, np.int64), np.empty(_ROOM, np.int64)
    count = _gather(tables, taken, every, accept_after, rooms, (out, watched, causes))
    return out[:count], watched[:count], causes[:count]


@step
def _gather(
    tables: Tables,
    taken: Taken,
    every: int,
    accept_after: float,
    rooms: tuple[Array, Array, Array],
    outputs: tuple[Array, ...],
) -> int:
    (room, listing, reported), (out, watched, causes), count = rooms, outputs, 0
    for i, slot in enumerate(taken.groups):
        bins, time, at = tables.bins[slot], taken.times[i], taken.entries[i]
        if not _take(bins, tables.gathered[at], tables.means[at], taken.values[i], time):
            continue
        present = listing[: _present(tables, slot, taken.rows[i], listing)]
        width = bins.width
        if width:
            if not _is_over(bins, len(present)):
                continue
            level, patience = out[count], accept_after * MICROSECONDS / width
            level.start, level.width, causes[count] = bins.start, width, i
            _close(tables, slot, present, patience, (room, reported), level, watched[count])
            count += 1
            _open_next(bins, tables.gathered, tables.means, present, room)
        if not width or not bins.closed % RUN:
            width = every or _width(bins, tables.gathered, present, room)
        if width != bins.width:
            _lay_out(bins, tables.gathered, present, time, width)
            level, watched[count, 0], causes[count] = out[count], np.nan, i
            levels.blank(level)
            level.start, level.width = bins.start, width
            count += 1
    return count


@kernel
def sweep(tables: Tables, of_rows: Array) -> Array:
    """After a batch, take the evicted entries out of their lists, and give them."""
    entries, gone, count = tables.entries, np.empty(len(tables.entries), np.int64), 0
    for slot in of_rows:
        sample = tables.samples[slot]
        before, at, sample.has_evicted = END, sample.first if sample.has_evicted else END, False
        while at != END:
            if not entries[at].evicted or _still_counts(tables, slot, at):
                before, entries[at].evicted = at, min(entries[at].evicted, 1)
                sample.has_evicted |= entries[at].evicted > 0
            else:
                gone[count], count = at, count + 1
                if before == END:
                    sample.first = entries[at].next
                else:
                    entries[before].next = entries[at].next
            at = entries[at].next
    return gone[:count]


@step
def _take(bins: Record, own: Record, means: Array, values: Array, time: int) -> bool:
    """Whether the open bin may now be due to close, or the width may now be known."""
    gap, known = time - own.last, own.last != 0
    if known and not gap:
        return False
    if known and gap > 0:
        own.pace += (clip(gap, own.pace / 2, 2 * own.pace) - own.pace) / 4 if own.pace else gap
    own.last, own.muted = time, np.isnan(values[0])
    if own.muted or not bins.width:
        return bool(own.pace and not own.muted)
    ahead = (time - bins.start) // bins.width
    if not ahead:
        bins.inside, own.count = bins.inside + (not own.count), min(own.count + 1, _MOST)
        _add(means[_OPEN], values, own.count)
    if -HISTORY <= ahead <= 0:
        return False
    start = bins.start + ahead * bins.width
    if own.other_count and own.other == start:
        own.other_count = min(own.other_count + 1, _MOST)
        _add(means[_OTHER], values, own.other_count)
        return False
    again = own.other_count > 0
    bins.beyond += again and own.count > 0 and ahead == 2 and own.other == start - bins.width
    bins.moved, bins.next = bins.moved + (not again), bins.next + (ahead == 1)
    own.other, own.other_count = start, 1
    _add(means[_OTHER], values, 1)
    return bool(again or 3 * bins.moved > bins.inside)


@step
def _is_over(bins: Record, present: int) -> bool:
    enough = 3 * bins.moved > min(bins.inside, present) or bins.beyond >= FEWEST
    return bool(enough and (bins.next > 1 or 2 * bins.moved > present))


@step
def _add(means: Array, values: Array, count: int) -> None:
    for j in range(len(values)):
        means[j] = values[j] if count == 1 else means[j] + (values[j] - means[j]) / count


@step
def _present(tables: Tables, slot: int, row: int, present: Array) -> int:
    """Lists the entries as they were at that row. The batch's later members are not yet heard."""
    at, count = tables.samples[slot].first, 0
    while at != END and count < len(present):
        entry, own = tables.entries[at], tables.gathered[at]
        sampled = not 0 < entry.evicted <= row + 1 or _still_counts(tables, slot, at)
        if sampled and own.last and (not own.muted or own.count or own.other_count):
            present[count], count = at, count + 1
        at = entry.next
    return count


@step
def _still_counts(tables: Tables, slot: int, at: int) -> bool:
    """A member counts in the bins from before it was evicted, whenever they close."""
    bins = tables.bins[slot]
    return bool(tables.gathered[at].count and tables.entries[at].until >= bins.start + bins.width)


@step
def _close(
    tables: Tables,
    slot: int,
    present: Array,
    patience: float,
    rooms: tuple[Array, Array],
    level: Record,
    watched: Array,
) -> None:
    """A driver has a level as the value has. The value's is worked out last, and so is kept."""
    (room, reported), count = rooms, 0
    for at in present:
        reported[count] = at
        count += tables.gathered[at].count > 0
    for j in range(len(watched) - 1, -1, -1):
        for i in range(count):
            room[levels.READINGS, i] = tables.means[reported[i], _OPEN, j]
        group, members = tables.groups[slot, j], tables.members[:, j]
        watched[j] = levels.sum_up(group, members, reported[:count], patience, room, level)


@step
def _open_next(bins: Record, gathered: Array, means: Array, present: Array, room: Array) -> None:
    """The next bin, or after a pause the one that the middle member has gone on to."""
    ahead, count = 1, 0
    if bins.next <= 1:
        for at in present:
            room[0, count] = (gathered[at].other - bins.start) // bins.width
            count += gathered[at].other_count > 0
        median(room[0, :count], room[1])
        ahead = int(room[1, (count - 1) // 2]) if count else 1
    bins.start, bins.closed = bins.start + ahead * bins.width, (bins.closed + 1) % RUN
    overdue = bins.beyond >= FEWEST
    bins.inside = bins.moved = bins.next = bins.beyond = 0
    for at in present:
        own = gathered[at]
        own.count = own.other_count if own.other == bins.start else 0
        own.other_count *= overdue and own.other == bins.start + bins.width
        bins.moved = bins.next = bins.next + (own.other_count > 0)
        _add(means[at, _OPEN], means[at, _OTHER], 1)
        bins.inside += own.count > 0


@step
def _width(bins: Record, gathered: Array, present: Array, room: Array) -> int:
    """It stays as it is while it roughly fits."""
    count = 0
    for at in present:
        room[0, count] = gathered[at].pace
        count += gathered[at].pace > 0
    if 2 * count <= len(present):
        return int(bins.width)
    pace = median(room[0, :count], room[1])
    if bins.width / 4 <= pace <= 1.5 * bins.width:
        return int(bins.width)
    for width in _WIDTHS:
        if width >= 0.9 * pace:
            return int(width)
    return int(_WIDTHS[-1])


@step
def _lay_out(bins: Record, gathered: Array, present: Array, time: int, width: int) -> None:
    """Members that report together get the middle of each bin, beginning with the next."""
    quarter = max(width // 4, 1)
    bins.start, bins.width = (time + quarter // 2) // quarter * quarter + width // 2, width
    bins.inside = bins.moved = bins.next = bins.beyond = 0
    for at in present:
        gathered[at].count = gathered[at].other_count = 0
