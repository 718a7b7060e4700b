"""A bottom-k sample of each group: the live members whose keys have the lowest hashes.

So a large group's sample is a fair one that seldom changes, and the lowest hashes of each
partition are enough to find it. Nothing here depends on the order of the readings of one time.
A sample's entries are a linked list, newest first.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.expect.constants import EPOCH, MEMORY, RUN, SAMPLE_SIZE
from cpmstream.monitors.observations import MICROSECONDS

END = 0
"""Of a list. Slot 0 is nobody's, so that a sample of zeros is empty."""

SAMPLE = np.dtype(
    [
        ("epoch", "i8"),
        ("first", "i4"),
        ("highest", "u4"),  # of the members' hashes
        ("age", "i4"),  # how often the epoch has changed. A pause of the whole group is one change
        ("interval", "i4"),  # the last that a member showed
        ("voter", "u4"),
        ("votes", "u1"),  # for another epoch
        ("count", "u1"),
        ("reviewed", "?"),  # whether those that are gone by the next epoch have been evicted
        ("has_evicted", "?"),  # whether its list still has such entries
    ]
)
ENTRY = np.dtype(
    [
        ("until", "i8"),  # the time of the reading that evicted it
        ("next", "i4"),
        ("member", "u4"),
        ("seen", "i4"),  # the sample's age at its last reading
        ("interval", "i4"),  # the age that passes between its readings, or 0 if not known
        ("evicted", "i4"),  # the row of this batch at which it was, counted from 1
    ]
)

_MISSED = 4  # readings, after which a member is taken to be gone
_LONGEST_BACKLOG = int(MEMORY * MICROSECONDS) // EPOCH  # further back, the epoch itself was wrong
_UNKNOWN_INTERVAL = 256  # epochs, while no member has been seen twice: two days of a busy group


@step
def admit(
    state: tuple[Array, ...], of_rows: Array, members: Array, times: Array, found: Array, start: int
) -> tuple[int, int]:
    """Fills in each row's entry or `END`. Gives how far the free entries lasted, and their use."""
    (samples, entries, free), taken = state, 0
    for i in range(start, len(members)):
        if taken == len(free):
            return i, taken
        sample, member, epoch, found[i] = samples[of_rows[i]], members[i], times[i] // EPOCH, END
        if epoch > sample.epoch and not sample.reviewed:
            _evict(sample, entries, i, times[i], True)
            sample.reviewed = True
        _keep_time(sample, member, epoch)
        if sample.count == SAMPLE_SIZE and member > sample.highest:
            continue
        at, age = sample.first, sample.age + (epoch > sample.epoch)
        while at != END and (entries[at].member != member or entries[at].evicted):
            at = entries[at].next
        if at == END:
            if sample.count == SAMPLE_SIZE:
                _evict(sample, entries, i, times[i], False)
            at, taken = free[taken], taken + 1
            entries[at].next, entries[at].member, sample.first = sample.first, member, at
            sample.count, sample.highest = sample.count + 1, max(sample.highest, member)
        else:
            interval = max(age - entries[at].seen, entries[at].interval // 2, 1)
            entries[at].interval = sample.interval = interval
        entries[at].seen, found[i] = age, at
        sample.votes *= epoch != sample.epoch
    return len(members), taken


@kernel
def listed(samples: Array, entries: Array, slots: Array) -> tuple[Array, Array]:
    """The entries of those samples, end to end, and how many each has."""
    found, counts, total = np.empty(len(entries), np.int64), np.zeros(len(slots), np.int64), 0
    for i, slot in enumerate(slots):
        at = samples[slot].first
        while at != END:
            found[total], total, counts[i], at = at, total + 1, counts[i] + 1, entries[at].next
    return found[:total], counts


@step
def _keep_time(sample: Record, member: int, epoch: int) -> None:
    """It takes several members to change the epoch, so that wrong clocks make nobody older.

    A backlog of some members, as after a stall, changes nothing.
    """
    repeats = sample.votes and member == sample.voter and sample.count > 1
    if repeats or 0 <= sample.epoch - epoch < _LONGEST_BACKLOG:
        return
    sample.votes, sample.voter = sample.votes + 1, member
    if sample.votes > min(sample.count // 2, RUN):
        sample.epoch, sample.age, sample.votes, sample.reviewed = epoch, sample.age + 1, 0, False


@step
def _evict(sample: Record, entries: Array, row: int, time: int, the_gone: bool) -> None:
    """Those that are gone, or else the one with the highest hash."""
    at, highest = sample.first, 0
    while at != END:
        each = entries[at]
        if not each.evicted:
            interval = each.interval or sample.interval or _UNKNOWN_INTERVAL
            gone = sample.age - each.seen > _MISSED * interval
            if gone if the_gone else each.member == sample.highest:
                each.evicted, each.until = row + 1, time
                sample.count, sample.has_evicted = sample.count - 1, True
            else:
                highest = max(highest, each.member)
        at = each.next
    sample.highest = highest
