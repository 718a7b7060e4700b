"""One series' own clock, read against its partition's.

The partition's clock has an `age`, which is the time that the fleet has been seen to live through,
and an `epoch`. Their sum is the event time. A series' time less its `offset` is the age that it
implies, so a clock that is wrong but runs still tells how much time has passed.
"""

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record

SERIES_CLOCK = [
    ("time", "<i8"),  # the latest since it last jumped
    ("offset", "<i8"),  # the epoch itself, while the series is in step with the fleet
    ("seen", "<i8"),  # the age at which it was last heard
    ("known", "?"),
]


@step
def follow(clock: Record, time: int, age: int, epoch: int, patience: int) -> bool:
    """Take in a record's time, and say whether it jumped. A jump tells of no time passing."""
    stride = time - clock.time
    jumped = not clock.known or abs(stride) > patience
    if jumped:
        clock.time, clock.offset, clock.known = time, time - age, True
    elif stride > 0:
        clock.time = time
        if implied_age(clock) - age > patience:  # or a fast clock would gain without end
            clock.offset += min(stride, max(age - clock.seen, 0))
    if abs(clock.time - age - epoch) <= patience:
        clock.offset = epoch
    clock.seen = age
    return bool(jumped)


@step
def implied_age(clock: Record) -> int:
    return clock.time - clock.offset


@step
def side(clock: Record, epoch: int, patience: int) -> int:
    """1 if the series' clock is ahead of the fleet's, -1 if it is behind, and 0 if in step."""
    skew = clock.offset - epoch
    return 1 if skew > patience else -1 if skew < -patience else 0
