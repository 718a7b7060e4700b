"""What goes into the kernels of windows, and what comes out."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record

NEVER = 2**62
BY_RECORD = -NEVER

TICK = np.dtype(
    [
        ("slot", "i8"),
        ("time", "i8"),  # the record's, if `heard`
        ("before", "i8"),  # the watermark before the record, and after it
        ("now", "i8"),
        ("raw", "i8"),  # the clock's own reading, which follows a jump at once
        ("heard", "?"),
        ("last", "?"),  # the input has ended
    ],
    align=True,
)
"""A series gets a tick with each of its records, and when something of it is due."""

OUTPUT = np.dtype(
    [
        ("tick", "i8"),
        ("due", "i8"),  # the watermark that let it go, or `BY_RECORD`
        ("time", "i8"),
    ]
)
"""An observation that a tick let go."""


@step
def skew_of(tick: Record) -> int:
    """How far the record is behind the clock, as a negative span. A jump in doubt counts here."""
    return int(min(tick.time - max(tick.now, tick.raw), 0))


def without_records(ticks: Array) -> Array:
    """Ticks just after those, for other series."""
    others = ticks.copy()
    others["before"], others["heard"] = ticks["now"], False
    return others
