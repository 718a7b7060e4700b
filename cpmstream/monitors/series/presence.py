"""The kernel that notices, by the partition's clock, series that fall silent, resume or go away.

Each series is stamped with the clock's age when it is heard. A heap holds a lower bound of each
one's deadline, which is put right only when it is reached, so a record costs the heap nothing.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.clock.own_time import is_borne_out, take_in
from cpmstream.monitors.clock.series_clock import reckoning, side

SILENCE, RESUMED, EXPIRED = 0, 1, 2

BOOK = np.dtype(
    [
        ("voice", "u4"),
        ("place", "i4"),  # in the heap, from 1, or 0 for none
        ("queued", "?"),
        ("changed", "?"),
    ]
)
"""What is kept of a slot only in memory."""
LISTS = np.dtype([("due", "i8"), ("slot", "i4"), ("unstamped", "i4")])
"""The heap, from index 1, and beside it the slots to stamp when the clock next moves."""
DESK = np.dtype(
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
    desks: Array,
    entries: Array,
    book: Array,
    lists: Array,
    slots: Array,
    times: Array,
    ages: Array,
    epochs: Array,
) -> Notices:
    """A slot of -1 stands for a move of the clock with no record."""
    desk = desks[0]
    notices = [(0, 0, 0, 0, 0, False)][:0]
    for position in range(len(slots)):
        slot, time, age = slots[position], times[position], ages[position]
        if age != desk.age or epochs[position] != desk.epoch:
            _tick(desk, entries, book, lists, age, epochs[position])
        if slot >= 0:
            entry = entries[slot]
            last, deadline = entry.told, _deadline(desk, entry)
            start, end = _note(desk, entry, slot, time)
            if desk.silence and end > start:
                notices.append((position, slot, SILENCE, start, time, False))
                notices.append((position, slot, RESUMED, start, end, False))
            if entry.doubting and is_borne_out(entry, age + desk.epoch):
                entry.doubting, entry.told = False, entry.time
                if desk.silence:
                    notices.append((position, slot, SILENCE, entry.gap_start, time, False))
                    notices.append((position, slot, RESUMED, entry.gap_start, time, False))
            if entry.silent:
                entry.silent = False
                notices.append((position, slot, RESUMED, last, time, False))
            _file(desk, entry, book, lists, slot, deadline)
        while desk.size and lists[1].due < age:
            due = lists[1].slot
            kind = _judge_first(desk, entries, book, lists)
            if kind >= 0:
                notices.append((position, due, kind, entries[due].told, time, entries[due].lone))
    return notices


@kernel
def enroll(desks: Array, entries: Array, book: Array, lists: Array, slots: Array) -> None:
    for slot in slots:
        changed = book[slot].changed
        _file(desks[0], entries[slot], book, lists, slot, _NEVER)
        book[slot].changed = changed


@kernel
def remove(desks: Array, book: Array, lists: Array, slot: int) -> None:
    _unlist(desks[0], book, lists, slot)


@step
def _tick(desk: Record, entries: Array, book: Array, lists: Array, age: int, epoch: int) -> None:
    if age > desk.age and epoch == desk.epoch:  # it went on without them, and did not leap
        desk.implausible += desk.suspects
    for i in range(desk.unstamped):
        slot = lists[i].unstamped
        entry, book[slot].queued = entries[slot], False
        if entry.unstamped:
            entry.stamp, entry.unstamped, book[slot].changed = max(entry.stamp, age), False, True
    desk.age, desk.epoch, desk.unstamped, desk.suspects = age, epoch, 0, 0


@step
def _note(desk: Record, entry: Record, slot: int, time: int) -> tuple[int, int]:
    desk.turn += 1
    catching_up = side(entry, desk.epoch, desk.patience) < 0 and time - entry.time <= desk.patience
    gap = take_in(entry, time, desk.turn, desk.age, desk.epoch, desk.patience)
    astray = side(entry, desk.epoch, desk.patience) != 0
    if astray:
        desk.suspects, desk.suspect, desk.suspect_time = desk.suspects + 1, slot, time
    elif catching_up and entry.run:  # those were a backlog
        desk.suspects = 0
    # The clock is behind the true time, by as much as its next move.
    entry.stamp = max(desk.age, reckoning(entry))
    entry.unstamped = astray or reckoning(entry) < desk.age
    return gap


@step
def _deadline(desk: Record, entry: Record) -> int:
    allowed = desk.expiry if entry.silent else desk.silence or desk.expiry
    return entry.stamp + allowed if allowed else _NEVER


@step
def _file(desk: Record, entry: Record, book: Array, lists: Array, slot: int, before: int) -> None:
    """Keep the lists true for an entry whose deadline was `before`."""
    page, deadline = book[slot], _deadline(desk, entry)
    page.changed = True
    if entry.unstamped and not page.queued:
        lists[desk.unstamped].unstamped, page.queued = slot, True
        desk.unstamped += 1
    if not page.place:
        desk.size += 1
        _sift(desk, book, lists, desk.size, slot, deadline)
    elif deadline < before:
        _sift(desk, book, lists, page.place, slot, deadline)


@step
def _judge_first(desk: Record, entries: Array, book: Array, lists: Array) -> int:
    """Deal with the series whose bound has passed, and give the kind of notice, or -1."""
    slot, kind = lists[1].slot, -1
    entry, now = entries[slot], desk.age + desk.epoch
    if _deadline(desk, entry) < desk.age:
        book[slot].changed = True
        if desk.silence and not entry.silent:
            entry.silent, entry.doubting, kind = True, False, SILENCE
            if not entry.dated:
                entry.told, entry.dated = entry.stamp + desk.epoch, True
        elif desk.expiring and not (entry.known and abs(now - entry.time) <= desk.expiry):
            _unlist(desk, book, lists, slot)
            entry.known = entry.dated = entry.silent = entry.doubting = False
            entry.unstamped = False
            entry.setback = entry.gap_start = entry.gap_end = entry.gap_heard_at = entry.gap_age = 0
            return EXPIRED
        else:
            entry.stamp = desk.age - desk.expiry + desk.patience
    _sift(desk, book, lists, 1, slot, _deadline(desk, entry))
    return kind


@step
def _unlist(desk: Record, book: Array, lists: Array, slot: int) -> None:
    place, last = book[slot].place, lists[desk.size]
    desk.size -= 1
    if place <= desk.size:
        _sift(desk, book, lists, place, last.slot, last.due)
    book[slot].place, book[slot].changed = 0, False


@step
def _sift(desk: Record, book: Array, lists: Array, place: int, slot: int, due: int) -> None:
    """Put a slot into the heap, up or down from the hole at `place`."""
    while True:
        other = place // 2
        if not other or lists[other].due <= due:
            other = 2 * place
            if other < desk.size and lists[other + 1].due < lists[other].due:
                other += 1
            if other > desk.size or lists[other].due >= due:
                break
        lists[place].due, lists[place].slot = lists[other].due, lists[other].slot
        book[lists[place].slot].place, place = place, other
    lists[place].due, lists[place].slot, book[slot].place = due, slot, place
