"""What is kept of each series, and the gaps in its own times.

A jump ahead in a series' times is an outage or a wrong clock. It is held in doubt until the fleet's
clock has moved as far, which the clock does not do for a device that was sending all along.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.clock.series_clock import SERIES_CLOCK, follow, side

ENTRY = np.dtype(
    [
        *SERIES_CLOCK,
        ("stamp", "<i8"),  # the age from which its silence is timed
        ("told", "<i8"),  # the time of its last record, as a silence would give it
        ("heard_at", "<i8"),  # the fleet's event time at that record
        ("turn", "<i8"),  # that record's number in the partition
        ("rewound", "<i8"),  # how far its clock has jumped back
        ("gap_start", "<i8"),
        ("gap_end", "<i8"),
        ("gap_heard_at", "<i8"),
        ("gap_age", "<i8"),
        ("run", "u1"),  # its records in a row, with no other series' between them
        ("doubting", "?"),  # whether there is such a gap
        ("dated", "?"),  # whether there is a `told`
        ("silent", "?"),
        ("unstamped", "?"),  # it is stamped again when the clock next moves
        ("lone", "?"),  # it has been heard at one time only. Format 2 ends before this
        ("deferred", "?"),  # its silence has not been told, since it is muted
    ]
)

LONG_RUN = 32
"""A series that is alone for so many records, as in a file sorted by key, confirms its gaps."""


@step
def take_in(
    entry: Record, time: int, turn: int, age: int, epoch: int, patience: int
) -> tuple[int, int]:
    """Note a record. Returns the start and end of an earlier gap that it confirms, or zeros."""
    stride, known, found = time - entry.time, entry.known, (0, 0)
    entry.lone = not (entry.dated or entry.silent or entry.unstamped) or (entry.lone and not stride)
    if not entry.dated or entry.turn != turn - 1:
        entry.run = 0 if entry.dated else LONG_RUN
    elif entry.run >= LONG_RUN or not entry.doubting:  # a run must be long before the gap
        entry.run = min(entry.run + 1, LONG_RUN + 1)
    jumped = follow(entry, time, age, epoch, patience)
    if known and stride < -patience:
        before = entry.gap_start if entry.doubting else time - stride
        entry.rewound += max(before - time, 0)
        entry.doubting = False
    elif entry.doubting:
        if entry.run > LONG_RUN or is_borne_out(entry, age + epoch):
            found, entry.told = (entry.gap_start, entry.gap_end), entry.gap_end
        entry.doubting = found[0] == found[1] and age - entry.gap_age <= 2 * patience
    if known and stride > patience:
        put_right = entry.rewound // 2 <= stride <= entry.rewound + patience
        entry.doubting, entry.rewound = not (put_right or entry.silent), 0
        entry.gap_start, entry.gap_end = time - stride, time
        entry.gap_heard_at, entry.gap_age = entry.heard_at, age
    trusted = not jumped or not side(entry, epoch, patience)
    if (trusted and not entry.doubting) or entry.silent or not entry.dated:
        entry.told, entry.dated = entry.time, True
    entry.heard_at, entry.turn = age + epoch, turn
    return found


@step
def is_borne_out(entry: Record, now: int) -> bool:
    """Whether the fleet's clock is nearer to where a real gap would have left it."""
    unexplained = now - entry.gap_heard_at - (entry.time - entry.gap_end)
    return 2 * unexplained > entry.gap_end - entry.gap_start
