"""Where each record of a partition belongs among those of the topic's other partitions.

Its place is the partition's stream time, the latest Kafka timestamp so far, which keeps its order.
A timestamp that is wrongly ahead would hold all that follows it back, so a jump must be confirmed.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array

LOOKAHEAD = 4096
"""How many of the records that follow a jump may confirm or refute it."""
START = -1
"""The place before a partition's first record."""

_SMALL_STEP_MS = 1000
_BENEFIT_OF_DOUBT = 8


@kernel
def places(times_ms: Array, count: int, latest: int) -> tuple[Array, int]:
    """The places of the first `count` records, and how many are settled whatever comes later."""
    found, settled = np.empty(count, np.int64), count
    soonest = np.empty(len(times_ms) + 1, np.int64)
    soonest[-1] = 2**62
    for i in range(len(times_ms) - 1, -1, -1):
        soonest[i] = min(times_ms[i], soonest[i + 1])
    for i in range(count):
        time = times_ms[i]
        if time - latest <= _SMALL_STEP_MS:
            latest = max(latest, time)
        elif soonest[i] == time or _is_confirmed(times_ms[i + 1 : i + 1 + LOOKAHEAD], latest, time):
            latest = time
            if i + LOOKAHEAD >= len(times_ms):
                settled = min(settled, i)
        found[i] = latest
    return found, settled


def warm_up() -> None:
    places(np.zeros(1, np.int64), 1, START)


@step
def _is_confirmed(following: Array, latest: int, time: int) -> bool:
    """Whether those that go on from `latest` never outnumber those that go on from `time`."""
    lead = _BENEFIT_OF_DOUBT
    for later in following:
        lead += 1 if later >= time else -1 if later >= latest else 0
        if lead < 0:
            return False
    return True
