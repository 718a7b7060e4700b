"""Shares partitions out among workers that have hot standbys.

Faust evens the load at once, so a worker that is restarted after a crash would get its partitions
back cold. Here, as with Kafka Streams' warm-up replicas, a partition leaves a live owner only for
a standby that is ready. Until then that worker stands by, and a later rebalance moves it.
"""

from collections import Counter
from collections.abc import Mapping, Set
from typing import NamedTuple


class Claim(NamedTuple):
    """What a worker had before a rebalance."""

    actives: Set[int] = frozenset()
    standbys: Set[int] = frozenset()
    ready: Set[int] = frozenset()
    """Those of its standbys that could take over now."""
    generation: int = 0
    """Of the group, when it got them. A worker that was paused has an old one."""


class Plan(NamedTuple):
    actives: dict[str, list[int]]
    standbys: dict[str, list[int]]
    is_final: bool
    """If not, some standbys are warming up, and another rebalance must follow."""


def plan(claims: Mapping[str, Claim], partitions: int, replicas: int) -> Plan:
    workers, everything = sorted(claims), range(partitions)

    def warmth(worker: str, partition: int) -> tuple[int, bool, bool]:
        claim = claims[worker]
        owned = 1 + claim.generation if partition in claim.actives else 0
        return owned, partition in claim.ready, partition in claim.standbys

    owners: dict[int, str] = {}
    load = Counter(dict.fromkeys(workers, 0))
    best = {p: max(warmth(worker, p) for worker in workers) for p in everything}
    for partition in sorted(everything, key=best.__getitem__, reverse=True):
        warmest = (worker for worker in workers if warmth(worker, partition) == best[partition])
        owners[partition] = min(warmest, key=load.__getitem__)
        load[owners[partition]] += 1

    warming: dict[int, str] = {}
    while max(load.values()) > load[taker := min(workers, key=load.__getitem__)] + 1:
        spare = (p for p in everything if p not in warming and load[owners[p]] > load[taker] + 1)
        moved = max(spare, key=lambda p: (warmth(taker, p), load[owners[p]]))
        load[owners[moved]] -= 1
        load[taker] += 1
        if moved in claims[taker].ready or not any(best[moved]):
            owners[moved] = taker
        else:
            warming[moved] = taker

    standbys: dict[str, list[int]] = {worker: [] for worker in workers}
    most = -(-partitions * replicas // len(workers))
    for partition in sorted(everything, key=lambda p: (p not in warming, p)):
        others = [worker for worker in workers if worker != owners[partition]]
        others.sort(key=lambda worker: len(standbys[worker]))
        others.sort(
            key=lambda worker: (
                worker == warming.get(partition),
                len(standbys[worker]) < most,
                warmth(worker, partition),
            ),
            reverse=True,
        )
        # One that is warming up comes on top of those that could take over now.
        extra = partition in warming and any(partition in claims[w].ready for w in others)
        for worker in others[: replicas + extra]:
            standbys[worker].append(partition)
    actives = {w: [p for p in everything if owners[p] == w] for w in workers}
    return Plan(actives, {w: sorted(each) for w, each in standbys.items()}, not warming)
