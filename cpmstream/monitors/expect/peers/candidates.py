"""Picks the readings of one source partition that every partition needs for its `sample`.

A reading is left out only if enough members of its group with lower hashes have just been heard,
so that it could not be sampled. Forgetting them costs traffic and nothing else, so none of this
is stored.
"""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.expect.constants import EPOCH, SAMPLE_SIZE

_ENTRIES = 512
_ENTRY = np.dtype(
    [
        ("group", "i8"),
        ("epoch", "i8"),
        ("credit", "i4"),  # so that the large groups keep their entries among many small ones
        ("count", "i4"),
        ("lowest", "u4", SAMPLE_SIZE),  # in order
    ]
)


class Candidates:
    def __init__(self) -> None:
        self._entries = np.zeros(_ENTRIES, _ENTRY)

    def wanted(self, groups: Array, members: Array, times: Array) -> Array:
        return _wanted(self._entries, groups.astype(np.int64), members, times // EPOCH)


@kernel
def _wanted(entries: Array, groups: Array, members: Array, epochs: Array) -> Array:
    wanted = np.ones(len(groups), np.bool_)
    for i, member in enumerate(members):
        entry = entries[(groups[i] + epochs[i]) % len(entries)]
        if entry.group != groups[i] or entry.epoch != epochs[i]:
            entry.credit -= 1
            if entry.credit > 0 and entry.epoch >= epochs[i]:
                continue
            entry.group, entry.epoch, entry.credit, entry.count = groups[i], epochs[i], 0, 0
        entry.credit, lowest = min(entry.credit + 1, SAMPLE_SIZE), entry.lowest
        if entry.count == SAMPLE_SIZE and member > lowest[SAMPLE_SIZE - 1]:
            wanted[i] = False
            continue
        at = 0
        while at < entry.count and lowest[at] < member:
            at += 1
        if at == entry.count or lowest[at] != member:
            entry.count = min(entry.count + 1, SAMPLE_SIZE)
            for j in range(entry.count - 1, at, -1):
                lowest[j] = lowest[j - 1]
            lowest[at] = member
    return wanted
