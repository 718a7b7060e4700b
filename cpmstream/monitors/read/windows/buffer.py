"""The kernel that keeps a series' newest records in the order of their times.

A record is let go when the series' last two records are `lateness` past it, so that one wrong time
lets nothing go, or when the clock is, or when the buffer is full.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.read.windows.ticks import BY_RECORD, NEVER, skew_of

ROOM = 256
BUFFER = np.dtype(
    [
        ("due", "i8"),
        ("released", "i8"),  # the time of the last that was let go
        ("previous", "i8"),  # the time of the last that came
        ("skew", "i8"),  # how far that was behind the clock, as a negative span
        ("times", "i8", ROOM),  # a ring
        ("first", "i4"),
        ("count", "i4"),
        ("late_run", "i4"),
        ("known", "?"),
        ("releasing", "?"),
    ],
    align=True,
)
CALL = np.dtype(
    [
        (name, "i8")
        for name in ("lateness", "grace", "patience", "tick", "outputs", "late", "implausible")
    ]
)

_SET_BACK = 8  # records in a row that are far too late, after which the series follows them


@kernel
def sort(
    calls: Array,
    states: Array,
    held: Array,
    ticks: Array,
    values: Array,
    outputs: Array,
    released: Array,
) -> int:
    """Returns the number of ticks taken: it stops before `outputs` could overflow."""
    call = calls[0]
    for i in range(len(ticks)):
        if call.outputs + ROOM >= len(outputs):
            return i
        call.tick, tick = i, ticks[i]
        state, rows = states[tick.slot], held[tick.slot]
        if not state.count:
            state.due = NEVER
        while state.due <= tick.before:
            _release(call, state, rows, outputs, released, state.due)
        if tick.heard and _is_in_time(call, state, tick.time):
            _insert(state, rows, tick.time, values[i])
            vouched = min(tick.time, state.previous) if state.known else tick.time
            state.previous, state.skew, state.known = tick.time, skew_of(tick), True
            if state.count == ROOM and _newest(state) - max(tick.time, tick.raw) > call.patience:
                state.count, call.implausible = ROOM - 1, call.implausible + 1
            while state.count == ROOM or (
                state.count and state.times[state.first] <= vouched - call.lateness
            ):
                _release(call, state, rows, outputs, released, BY_RECORD)
            state.due = max(_due(call, state), min(tick.before, tick.now) + 1)
        while state.due <= tick.now or (tick.last and state.count):
            _release(call, state, rows, outputs, released, min(state.due, tick.now))
    return len(ticks)


@step
def _is_in_time(call: Record, state: Record, time: int) -> bool:
    behind = state.released - time if state.releasing else 0
    state.late_run = state.late_run + 1 if behind > call.patience else 0
    if state.late_run > _SET_BACK:
        state.releasing = False
    in_time = behind <= 0 or not state.releasing
    call.late += not in_time
    return in_time


@step
def _newest(state: Record) -> int:
    return int(state.times[(state.first + state.count - 1) % ROOM])


@step
def _due(call: Record, state: Record) -> int:
    if not state.count:
        return NEVER
    return int(state.times[state.first] + call.lateness + call.grace - state.skew)


@step
def _insert(state: Record, rows: Array, time: int, values: Array) -> None:
    place = (state.first + state.count) % ROOM
    while place != state.first and state.times[(place - 1) % ROOM] > time:
        earlier = (place - 1) % ROOM
        state.times[place] = state.times[earlier]
        for column in range(len(values)):
            rows[place, column] = rows[earlier, column]
        place = earlier
    state.times[place], state.count = time, state.count + 1
    for column in range(len(values)):
        rows[place, column] = values[column]


@step
def _release(
    call: Record, state: Record, rows: Array, outputs: Array, released: Array, due: int
) -> None:
    output, first = outputs[call.outputs], state.first
    output.tick, output.due, output.time = call.tick, due, state.times[first]
    for column in range(rows.shape[1]):
        released[call.outputs, column], rows[first, column] = rows[first, column], 0
    state.released, state.releasing, state.times[first] = output.time, True, 0
    state.first, state.count, call.outputs = (first + 1) % ROOM, state.count - 1, call.outputs + 1
    state.due = max(state.due, _due(call, state))
