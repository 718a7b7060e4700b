"""Arrival times to the gaps between them.

Records that share a timestamp make one point: the time to the next timestamp, divided among
them. So a gap is never zero, and a clock far coarser than the arrivals still shows their rate.
"""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.observations import MICROSECONDS

GAPS = np.dtype(
    [
        ("latest", "i8"),
        ("sharing", "i8"),  # how many records have that time
        ("before_jump", "i8"),  # the time before `latest`, while `latest` is in doubt
        ("longest", "f8"),  # the longest recent gap
        ("last_late", "i8"),
        ("late_run", "i8"),
        ("in_doubt", "?"),
    ],
    align=True,
)

_JUMP = 20  # times the longest recent gap. A time further ahead may be wild
_FADING = 0.99
_LATE_RUN = 64  # late records in a row and in order, after which the sensor's clock was set back


@kernel
def gaps(states: Array, slots: Array, values: Array, times: Array) -> Array:
    """Writes gaps in seconds to `values`, and returns which records were not late."""
    on_time = np.ones(len(slots), np.bool_)
    for i in range(len(slots)):
        state, time = states[slots[i]], times[i]
        values[i] = np.nan
        if time == state.latest and state.sharing:
            state.sharing += 1
            state.late_run = 0
            continue
        if state.sharing and time > state.latest:
            if state.in_doubt:  # the jump was real
                state.longest = state.latest - state.before_jump
            gap = time - state.latest
            state.in_doubt, state.before_jump = gap > _JUMP * state.longest, state.latest
            if not state.in_doubt:
                state.longest = max(gap, state.longest * _FADING)
                values[i] = gap / MICROSECONDS / state.sharing
        elif state.sharing:
            state.late_run = state.late_run + 1 if time >= state.last_late else 1
            state.last_late = time
            was_wild = state.in_doubt and state.longest > 0 and time >= state.before_jump
            if not was_wild and state.late_run < _LATE_RUN:
                on_time[i] = False
                continue
            state.in_doubt = False
        state.latest, state.sharing, state.late_run = time, 1, 0
    return on_time
