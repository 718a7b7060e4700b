"""`Observations.members`: what a sample knows a series by, and what a partition has of it.

Each is a hash times `ROLES`, plus `OWN` if the partition has the row's series, and `WATCHER` if it
has the series of the row's group.
"""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.observations import Observations

OWN, WATCHER, ROLES = 1, 2, 4


def hashes_of(checksums: Array) -> Array:
    """From the keys' CRCs, which also choose their partitions and so must be mixed."""
    mixed = checksums.astype(np.uint32) * np.uint32(0x9E3779B1)
    hashes: Array = (mixed ^ mixed >> 15) * np.uint32(0x85EBCA6B)
    return hashes


def members_of(checksums: Array, groups: Array, partition: int = 0, partitions: int = 1) -> Array:
    checksums = checksums.astype(np.uint32)
    return _members(hashes_of(checksums), checksums, groups.astype(np.int64), partition, partitions)


def has_role(batch: Observations, role: int) -> Array:
    assert batch.members is not None
    return batch.members.astype(np.int64) & role > 0


@kernel
def _members(hashes: Array, checksums: Array, groups: Array, partition: int, count: int) -> Array:
    members, divisor = np.empty(len(hashes)), np.uint32(count)
    for i in range(len(hashes)):
        own = checksums[i] % divisor == partition
        watches = np.uint32(groups[i] >> 20) % divisor == partition
        members[i] = hashes[i] * ROLES + OWN * own + WATCHER * watches
    return members
