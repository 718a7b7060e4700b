"""What goes into the kernels of windows, and what comes out."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record

NEVER = 2**62
BY_RECORD = -NEVER

VISIT = np.dtype(
    [
        ("slot", "i8"),
        ("time", "i8"),  # the record's, if `heard`
        ("before", "i8"),  # the steady time before the record, and after it
        ("now", "i8"),
        ("raw", "i8"),  # the clock's own reading, which follows a jump at once
        ("heard", "?"),
        ("last", "?"),  # the input has ended
    ],
    align=True,
)
"""A series is visited with each of its records, and when something of it is due."""

OUTPUT = np.dtype(
    [
        ("visit", "i8"),
        ("due", "i8"),  # the steady time that let it go, or `BY_RECORD`
        ("time", "i8"),
    ]
)
"""An observation that a visit let go."""


@step
def skew_of(visit: Record) -> int:
    """How far the record is behind the clock, as a negative span. A jump in doubt counts here."""
    return int(min(visit.time - max(visit.now, visit.raw), 0))


def without_records(visits: Array) -> Array:
    """Visits just after those, for other series."""
    others = visits.copy()
    others["before"], others["heard"] = visits["now"], False
    return others
