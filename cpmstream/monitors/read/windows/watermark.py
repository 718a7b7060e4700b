"""The partition's clock, without the jumps that it takes back.

An interval cannot be opened again, and in a small fleet two wrong times can make the clock jump.
So a jump counts only once the clock has gone on from where it landed.
"""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array

WATERMARK = np.dtype(
    [
        ("now", "<i8"),
        ("raw", "<i8"),
        ("landed", "<i8"),
        ("reach", "<i8"),  # how far records have gone on from `now`, by ordinary steps
        ("losses", "<i8"),  # how often records were missed
        ("jumping", "?"),
        ("started", "?"),
    ]
)


@kernel
def follow(states: Array, readings: Array, times: Array, patience: int, proof: int) -> Array:
    """The watermark before the first record, and after each. `proof` is how far to go on."""
    state, nows = states[0], np.empty(len(times) + 1, np.int64)
    if not state.started:
        state.now, state.reach, state.started = readings[0], readings[0], True
    nows[0] = state.now
    for i in range(len(times)):
        raw = readings[i]
        if abs(raw - state.now) <= patience:
            state.now, state.jumping = max(state.now, raw), False
        elif state.jumping and raw >= state.landed + proof:
            state.jumping = raw - state.raw > patience
            state.now, state.landed = state.raw if state.jumping else raw, raw
        elif not state.jumping or raw < state.landed:
            state.jumping, state.landed = True, raw
        if state.now < nows[i] or state.now > state.reach:
            state.reach = state.now
        if state.reach < times[i] <= state.reach + patience:
            state.reach = times[i]
        state.raw, nows[i + 1] = raw, state.now
    return nows
