"""A tracker that shares a large batch's series out among threads. Its findings stay the same."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.points import Points, Reading, Tracker
from cpmstream.monitors.series.slots import Parts

LEAST_POINTS = 8000
_MOST_LANES = 4
_NEIGHBOURS = 8  # Slots that stay in one lane, so that two cores seldom write to one cache line


class Lanes:
    def __init__(self, make: Callable[[], Tracker], count: int) -> None:
        """Each lane has a tracker of its own, since a tracker has room to work in."""
        self._make, self._trackers = make, [make()]
        self._count = min(count, _MOST_LANES)
        self.layout = self._trackers[0].layout

    def advance(self, parts: Parts, points: Points) -> Array:
        if len(points.slots) < LEAST_POINTS:
            return self._trackers[0].advance(parts, points)
        while len(self._trackers) < self._count:
            self._trackers.append(self._make())
        lanes = points.slots // _NEIGHBOURS % self._count

        def advance(lane: int) -> Array:
            own = np.flatnonzero(lanes == lane)
            share = Points(*(column.take(own) for column in points))
            findings = self._trackers[lane].advance(parts, share)
            findings["position"], points.left[own] = own[findings["position"]], share.left
            return findings

        others = _threads().map(advance, range(1, self._count))
        findings = np.concatenate([advance(0), *others])
        return findings[np.argsort(findings["position"], kind="stable")]

    def read(self, parts: Parts, slot: int, log_arl0: float) -> Reading:
        return self._trackers[0].read(parts, slot, log_arl0)


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_LANES - 1, "lane")
