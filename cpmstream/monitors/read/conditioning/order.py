"""Keeps a metric's readings in the order of their times, by leaving out repeated and late ones.

A late reading would put the past among the present, which looks like a change and its return.
But the newest time can be the wrong one, or the device's clock may have been set back. So the
series follows late readings once they prove to be new, or have gone on for long.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record, clip
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME
from cpmstream.monitors.scramble import bits, scramble

_REMEMBERED = 4  # readings
ORDER = np.dtype(
    [
        ("latest", "i8"),
        ("hole_start", "i8"),  # the times on either side of the last jump
        ("hole_end", "i8"),
        ("pace", "f4"),  # the usual gap. Zero until time has moved forward twice
        ("lowest", "f4", 2),  # of the values that were on time, in this epoch and in the last
        ("highest", "f4", 2),
        ("recent", "u2", _REMEMBERED),  # hashes of time and value, newest first
        ("in_epoch", "u1"),
        ("run", "u1"),  # late readings in a row
        ("jump_in_doubt", "?"),  # no reading has been late since the last jump
        ("wary", "?"),  # the last jump was false, so the next is not tested until it is confirmed
    ],
    align=True,
)

_JUMP = 8  # usual gaps
_PATIENCE = 255  # late readings, while they may be a backlog or a second delivery
_SET_BACK = 8  # late readings, when they are too old to be either
# In a log of requests the slow ones are late, by up to `_SLACK`. Records this fast are a log.
_SLACK, _BUSY = 60.0 * MICROSECONDS, 0.5 * MICROSECONDS
_PACE_MEMORY = 16
_SINGLE = 1e38


@kernel
def keep_order(
    states: Array, slots: Array, values: Array, times: Array, drop_repeats: bool
) -> Array:
    """Returns which readings count. The others' values become NaN."""
    counted = np.ones(len(slots), np.bool_)
    for i in range(len(slots)):
        state, time = states[slots[i]], times[i]
        if time == NO_TIME:
            continue
        mark = max(scramble(time ^ scramble(bits(values[i]))) & 0xFFFF, 1)
        if drop_repeats and time <= state.latest and _is_recent(state.recent, mark):
            counted[i], values[i] = False, np.nan
            continue
        value = float(np.float32(clip(values[i], -_SINGLE, _SINGLE)))
        if not (state.latest or state.pace):
            state.latest = time
            state.lowest[0] = state.lowest[1] = state.highest[0] = state.highest[1] = value
        if time < state.latest:
            counted[i] = _take_late(state, time, value)
        tested = _advance(state, time, value) if time >= state.latest else counted[i]
        if not tested:
            values[i] = np.nan
        if counted[i]:
            for age in range(_REMEMBERED - 1, 0, -1):
                state.recent[age] = state.recent[age - 1]
            state.recent[0] = mark
    return counted


@step
def _is_recent(recent: Array, mark: int) -> bool:
    found = False
    for earlier in recent:
        found |= earlier == mark
    return found


@step
def _advance(state: Record, time: int, value: float) -> bool:
    """Move on to a time that is not late. False if the reading is not to be tested."""
    gap = time - state.latest
    if gap and state.jump_in_doubt and state.latest == state.hole_end:  # the jump was real
        jump, state.wary = state.hole_end - state.hole_start, False
        clipped = min(jump, _longest(state))
        state.pace += (clipped - state.pace) / _PACE_MEMORY if state.pace else min(gap, jump)
    jumps = gap > _longest(state)
    if jumps:
        state.hole_start, state.hole_end, state.jump_in_doubt = state.latest, time, True
    elif state.pace:
        state.pace = max(state.pace + (gap - state.pace) / _PACE_MEMORY, 1.0)
    state.latest, state.run = time, 0

    if state.in_epoch == _PATIENCE:
        state.lowest[1], state.highest[1] = state.lowest[0], state.highest[0]
        state.lowest[0], state.highest[0], state.in_epoch = value, value, 0
    state.lowest[0], state.highest[0] = min(state.lowest[0], value), max(state.highest[0], value)
    state.in_epoch += 1
    return not (jumps and state.wary)


@step
def _take_late(state: Record, time: int, value: float) -> bool:
    """Whether a reading from before the latest counts. It may take the series' time back."""
    lateness = state.latest - time
    if not state.pace:
        return _go_back(state, time)
    if lateness < _slack(state):
        return True
    if state.jump_in_doubt and _jump_was_false(state, time):
        state.wary = True
        return _go_back(state, state.hole_start if state.latest == state.hole_end else time)
    state.jump_in_doubt = False
    state.run = min(state.run + 1, _PATIENCE)
    backlog = state.hole_start < time < state.hole_end
    low, high = min(state.lowest[0], state.lowest[1]), max(state.highest[0], state.highest[1])
    if not (backlog or low <= value <= high):  # so it is no repeat
        return lateness < _SLACK or _go_back(state, time)
    near = lateness <= (_PATIENCE - state.run) * state.pace
    return bool(state.run >= (_PATIENCE if backlog or near else _SET_BACK)) and _go_back(
        state, time
    )


@step
def _jump_was_false(state: Record, time: int) -> bool:
    """Whether the jump was one reading's alone, or the time is where it would be without it."""
    since = state.latest - state.hole_end
    miss = abs(time - state.hole_start - since - state.pace)
    allowed = min(since, state.hole_end - state.hole_start) / 4 + state.pace
    return bool(time >= state.hole_start if since == 0 else miss <= allowed)


@step
def _go_back(state: Record, time: int) -> bool:
    state.latest, state.hole_start, state.hole_end, state.jump_in_doubt = time, 0, 0, False
    return True


@step
def _longest(state: Record) -> float:
    """The longest gap that is no jump."""
    return max(_JUMP * state.pace, _slack(state)) if state.pace else 0.0


@step
def _slack(state: Record) -> float:
    return _SLACK if state.pace < _BUSY else 0.0
