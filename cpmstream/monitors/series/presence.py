"""The kernel that notices, by the partition's clock, series that fall silent, resume or go away.

Each series is stamped with the clock's age when it is heard. A heap holds a lower bound of each
one's deadline, which is put right only when it is reached, so a record costs the heap nothing.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.clock.own_time import is_borne_out, take_in
from cpmstream.monitors.clock.series_clock import implied_age, side

SILENCE, RESUMED, EXPIRED = 0, 1, 2

NODE = np.dtype(
    [
        ("key_hash", "u4"),
        ("place", "i4"),  # in the heap, from 1, or 0 for none
        ("queued", "?"),
        ("changed", "?"),
    ]
)
"""What is kept of a slot only in memory."""
LISTS = np.dtype([("due", "i8"), ("slot", "i4"), ("unstamped", "i4")])
"""The heap, from index 1, and beside it the slots to stamp when the clock next moves."""
TIMERS = np.dtype(
    [
        ("silence", "i8"),  # in microseconds, or 0 for never
        ("expiry", "i8"),
        ("patience", "i8"),
        ("expiring", "?"),
        ("age", "i8"),
        ("epoch", "i8"),
        ("turn", "i8"),
        ("size", "i8"),
        ("unstamped", "i8"),
        ("suspects", "i8"),  # records out of step, since the clock last moved
        ("suspect", "i8"),  # the slot and the time of the latest
        ("suspect_time", "i8"),
        ("implausible", "i8"),
    ]
)

Notices = list[tuple[int, int, int, int, int, bool]]
"""(position in the batch, slot, kind, the series' last time before, the record's time, lone)."""

_NEVER = 2**62


@kernel
def hear(
    all_timers: Array,
    entries: Array,
    nodes: Array,
    lists: Array,
    slots: Array,
    times: Array,
    ages: Array,
    epochs: Array,
) -> Notices:
    """A slot of -1 stands for a move of the clock with no record."""
    timers = all_timers[0]
    notices = [(0, 0, 0, 0, 0, False)][:0]
    for position in range(len(slots)):
        slot, time, age = slots[position], times[position], ages[position]
        if age != timers.age or epochs[position] != timers.epoch:
            _tick(timers, entries, nodes, lists, age, epochs[position])
        if slot >= 0:
            entry = entries[slot]
            last, deadline = entry.told, _deadline(timers, entry)
            start, end = _note(timers, entry, slot, time)
            if timers.silence and end > start:
                notices.append((position, slot, SILENCE, start, time, False))
                notices.append((position, slot, RESUMED, start, end, False))
            if entry.doubting and is_borne_out(entry, age + timers.epoch):
                entry.doubting, entry.told = False, entry.time
                if timers.silence:
                    notices.append((position, slot, SILENCE, entry.gap_start, time, False))
                    notices.append((position, slot, RESUMED, entry.gap_start, time, False))
            if entry.silent:
                entry.silent = False
                notices.append((position, slot, RESUMED, last, time, False))
            _file(timers, entry, nodes, lists, slot, deadline)
        while timers.size and lists[1].due < age:
            due = lists[1].slot
            kind = _judge_first(timers, entries, nodes, lists)
            if kind >= 0:
                notices.append((position, due, kind, entries[due].told, time, entries[due].lone))
    return notices


@kernel
def enroll(all_timers: Array, entries: Array, nodes: Array, lists: Array, slots: Array) -> None:
    for slot in slots:
        changed = nodes[slot].changed
        _file(all_timers[0], entries[slot], nodes, lists, slot, _NEVER)
        nodes[slot].changed = changed


@kernel
def remove(all_timers: Array, nodes: Array, lists: Array, slot: int) -> None:
    _unlist(all_timers[0], nodes, lists, slot)


@step
def _tick(timers: Record, entries: Array, nodes: Array, lists: Array, age: int, epoch: int) -> None:
    if age > timers.age and epoch == timers.epoch:  # it went on without them, and did not jump
        timers.implausible += timers.suspects
    for i in range(timers.unstamped):
        slot = lists[i].unstamped
        entry, nodes[slot].queued = entries[slot], False
        if entry.unstamped:
            entry.stamp, entry.unstamped, nodes[slot].changed = max(entry.stamp, age), False, True
    timers.age, timers.epoch, timers.unstamped, timers.suspects = age, epoch, 0, 0


@step
def _note(timers: Record, entry: Record, slot: int, time: int) -> tuple[int, int]:
    timers.turn += 1
    catching_up = (
        side(entry, timers.epoch, timers.patience) < 0 and time - entry.time <= timers.patience
    )
    gap = take_in(entry, time, timers.turn, timers.age, timers.epoch, timers.patience)
    astray = side(entry, timers.epoch, timers.patience) != 0
    if astray:
        timers.suspects, timers.suspect, timers.suspect_time = timers.suspects + 1, slot, time
    elif catching_up and entry.run:  # those were a backlog
        timers.suspects = 0
    # The clock is behind the true time, by as much as its next move.
    entry.stamp = max(timers.age, implied_age(entry))
    entry.unstamped = astray or implied_age(entry) < timers.age
    return gap


@step
def _deadline(timers: Record, entry: Record) -> int:
    allowed = timers.expiry if entry.silent else timers.silence or timers.expiry
    return entry.stamp + allowed if allowed else _NEVER


@step
def _file(
    timers: Record, entry: Record, nodes: Array, lists: Array, slot: int, before: int
) -> None:
    """Keep the lists true for an entry whose deadline was `before`."""
    node, deadline = nodes[slot], _deadline(timers, entry)
    node.changed = True
    if entry.unstamped and not node.queued:
        lists[timers.unstamped].unstamped, node.queued = slot, True
        timers.unstamped += 1
    if not node.place:
        timers.size += 1
        _sift(timers, nodes, lists, timers.size, slot, deadline)
    elif deadline < before:
        _sift(timers, nodes, lists, node.place, slot, deadline)


@step
def _judge_first(timers: Record, entries: Array, nodes: Array, lists: Array) -> int:
    """Deal with the series whose bound has passed, and give the kind of notice, or -1."""
    slot, kind = lists[1].slot, -1
    entry, now = entries[slot], timers.age + timers.epoch
    if _deadline(timers, entry) < timers.age:
        nodes[slot].changed = True
        if timers.silence and not entry.silent:
            entry.silent, entry.doubting, kind = True, False, SILENCE
            if not entry.dated:
                entry.told, entry.dated = entry.stamp + timers.epoch, True
        elif timers.expiring and not (entry.known and abs(now - entry.time) <= timers.expiry):
            _unlist(timers, nodes, lists, slot)
            entry.known = entry.dated = entry.silent = entry.doubting = False
            entry.unstamped = False
            entry.rewound = entry.gap_start = entry.gap_end = entry.gap_heard_at = entry.gap_age = 0
            return EXPIRED
        else:
            entry.stamp = timers.age - timers.expiry + timers.patience
    _sift(timers, nodes, lists, 1, slot, _deadline(timers, entry))
    return kind


@step
def _unlist(timers: Record, nodes: Array, lists: Array, slot: int) -> None:
    place, last = nodes[slot].place, lists[timers.size]
    timers.size -= 1
    if place <= timers.size:
        _sift(timers, nodes, lists, place, last.slot, last.due)
    nodes[slot].place, nodes[slot].changed = 0, False


@step
def _sift(timers: Record, nodes: Array, lists: Array, place: int, slot: int, due: int) -> None:
    """Put a slot into the heap, up or down from the hole at `place`."""
    while True:
        other = place // 2
        if not other or lists[other].due <= due:
            other = 2 * place
            if other < timers.size and lists[other + 1].due < lists[other].due:
                other += 1
            if other > timers.size or lists[other].due >= due:
                break
        lists[place].due, lists[place].slot = lists[other].due, lists[other].slot
        nodes[lists[place].slot].place, place = place, other
    lists[place].due, lists[place].slot, nodes[slot].place = due, slot, place
