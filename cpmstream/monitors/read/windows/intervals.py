"""The kernel that gives each record its interval, and decides when intervals close.

One closes when the series' own records have passed its end by `lateness`, or when the clock has.
The clock is read less the series' skew, so a series that lags, or whose turn comes late in a file,
loses nothing. The clock's moves are caught up with at the next tick, with the time at which each
was due, so it makes no difference when that tick comes.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.read.windows.cells import (
    MOST_EMPTY,
    close_before,
    drop_spare,
    group_of,
    take,
    upcoming,
)
from cpmstream.monitors.read.windows.ticks import BY_RECORD, NEVER, skew_of

_DENSE = 3  # intervals in a row with records
_SET_BACK = 8  # intervals of late records, after which the series follows them
_CATCH_UP = 255  # intervals. Late records that are nearer than this are waited for


def most_outputs(ring: int) -> int:
    """Of one tick."""
    return 4 * (MOST_EMPTY + ring + 2)


@kernel
def route(
    calls: Array, states: Array, all_cells: Array, ticks: Array, groups: Array, closed: Array
) -> Array:
    """The group of each tick's record, or -1. It stops when half of the room is used."""
    call, into, done = calls[0], np.empty(len(ticks), np.int64), 0
    while done < len(ticks) and 2 * call.groups < len(groups) and 2 * call.outputs < len(closed):
        call.tick, slot = done, ticks[done].slot
        call.base = slot * (call.ring + 1)
        into[done] = _on_tick(call, states[slot], all_cells[slot], groups, closed, ticks[done])
        done += 1
    for i in range(call.groups):
        target = groups[i].target
        if target >= 0:
            all_cells[target // (call.ring + 1), target % (call.ring + 1)].group = 0
    return into[:done]


@kernel
def hold(held: Array, slots: Array, values: Array) -> None:
    """Put each series' last value in place of NaN."""
    for i in range(len(slots)):
        state = held[slots[i]]
        if np.isfinite(values[i]):
            state.value, state.known = values[i], True
        elif state.known:
            values[i] = state.value


@step
def _on_tick(
    call: Record, state: Record, cells: Array, groups: Array, closed: Array, tick: Record
) -> int:
    if state.losses != call.losses:  # what is open may lack records, and the hole is no zero
        for place in range(call.ring + 1):
            if cells[place].count:
                take(call, cells, groups, place)
        state.losses, state.known = call.losses, False
    if not state.known:
        state.due = NEVER
    _catch_up(call, state, cells, groups, closed, tick.before)
    group, call.due = -1, BY_RECORD
    if tick.heard:
        place = _place(call, state, cells, groups, closed, tick)
        if place >= 0:
            group = group_of(call, cells, groups, place)
            cells[place].count += 1
        due = _due(call, state, upcoming(call, state, cells, call.fills))
        state.due = max(due, min(tick.before, tick.now) + 1)
        _catch_up(call, state, cells, groups, closed, tick.now)
    elif tick.last and state.known:
        _finish(call, state, cells, groups, closed, tick)
    return group


@step
def _due(call: Record, state: Record, number: int) -> int:
    if number == NEVER:
        return NEVER
    return int((number + 1) * call.every + call.lateness + call.grace - state.skew)


@step
def _catch_up(
    call: Record, state: Record, cells: Array, groups: Array, closed: Array, now: int
) -> None:
    while state.due <= now:
        call.due, number = state.due, upcoming(call, state, cells, call.fills)
        close_before(call, state, cells, groups, closed, number + 1, call.fills)
        state.due = max(state.due, _due(call, state, upcoming(call, state, cells, call.fills)))


@step
def _place(
    call: Record, state: Record, cells: Array, groups: Array, closed: Array, tick: Record
) -> int:
    """The record's cell, or -1 if it is late."""
    time, number = tick.time, tick.time // call.every
    skew = skew_of(tick)
    if not state.known or _starts_afresh(state, number):
        drop_spare(call, cells, groups)
        close_before(call, state, cells, groups, closed, state.next + call.ring, False)
        state.next, state.latest = (time - call.lateness) // call.every, time
        state.known, state.settled, state.empties, state.streak = True, False, MOST_EMPTY, 0
    if number < state.next:
        call.late += 1
        if time > state.latest:
            state.latest, state.skew = time, skew
        # No interval is empty while the series is sending.
        state.skew = min(state.skew, state.next * call.every - tick.now)
        state.late_steps += not state.late_steps or number > state.late_number
        state.late_number = number if state.late_steps == 1 else max(state.late_number, number)
        return -1
    state.late_steps = 0
    early = state.early_time // call.every
    waiting = cells[call.ring].count and not state.early_doubted
    if waiting and number != early and _is_ahead(call, state, tick):
        near = abs(time - state.early_time) <= call.patience
        plausible = near or not state.early_dense or early - state.next <= MOST_EMPTY
        if plausible and (number > early or state.early_time - time <= call.lateness):
            _go_ahead(call, state, cells, groups, closed, tick.raw)
        else:
            state.streak = 0
    if _is_ahead(call, state, tick):
        if number != early or not cells[call.ring].count:
            drop_spare(call, cells, groups)
            state.early_time, state.early_doubted = time, False
            state.early_dense, state.early_clock = state.streak >= _DENSE, tick.raw
        if time >= state.early_time:
            state.early_time, state.early_skew = time, skew
        return int(call.ring)
    state.early_doubted |= state.early_time - time > call.lateness
    if time >= state.latest:
        state.latest, state.skew = time, skew
    end = (time - call.lateness) // call.every
    if end > state.next:
        close_before(call, state, cells, groups, closed, end, call.fills)
    return int(number % call.ring)


@step
def _starts_afresh(state: Record, number: int) -> bool:
    """Whether the series' first time was wrong, or its clock has been set far back."""
    if number - state.next > MOST_EMPTY:
        return not state.settled
    return bool(
        state.next - number > _CATCH_UP and (not state.settled or state.late_steps >= _SET_BACK)
    )


@step
def _is_ahead(call: Record, state: Record, tick: Record) -> bool:
    """Whether taking the record at its word would pass over a whole interval."""
    reached = max(state.latest, tick.before + state.skew) + call.lateness
    return bool(tick.time // call.every > max(reached // call.every + 1, state.next + call.ring))


@step
def _go_ahead(
    call: Record, state: Record, cells: Array, groups: Array, closed: Array, fleet_time: int
) -> None:
    """Take the spare cell's time. The gap is empty, unless it is the series' clock that jumped.

    That shows when the fleet has gone on from where it was. One that stands may only be slower to
    speak after the same gap.
    """
    lead = state.early_time - fleet_time
    put_right = state.skew < -call.patience <= lead
    left_behind = fleet_time > state.early_clock or lead > MOST_EMPTY * call.every
    jumped = state.early_dense and ((lead > call.patience and left_behind) or put_right)
    end = (state.early_time - call.lateness) // call.every
    close_before(call, state, cells, groups, closed, end, call.fills and not jumped)
    if jumped:
        state.empties = MOST_EMPTY


@step
def _finish(
    call: Record, state: Record, cells: Array, groups: Array, closed: Array, tick: Record
) -> None:
    """Close all that has records, except a last interval that the end has cut short."""
    if cells[call.ring].count and not state.early_doubted:
        _go_ahead(call, state, cells, groups, closed, tick.raw)
    drop_spare(call, cells, groups)
    end = state.next + call.ring
    while end > state.next and not cells[(end - 1) % call.ring].count:
        end -= 1
    missing = end * call.every - max(state.latest, tick.now + state.skew)
    if call.adds_up and 10 * missing > call.every:
        end -= cells[(end - 1) % call.ring].count < state.previous
    close_before(call, state, cells, groups, closed, end, call.fills)
    state.due = NEVER
