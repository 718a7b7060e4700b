"""What the two kinds of window have in common."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.event import Event
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.views import Counts

_LONGEST_GRACE = 60 * MICROSECONDS
_LEAST_PATIENCE = 10 * MICROSECONDS


class Released(NamedTuple):
    """Observations to test, each series' in order."""

    outputs: Array
    values: Array
    vectors: Array | None = None


class Window(ABC):
    """A series' first part is `window`, which starts with the watermark at which it is due."""

    layout: dict[str, np.dtype]

    def __init__(self, config: MonitorConfig) -> None:
        self.config = config
        self.every, self.lateness = (
            round((config.duration(name) or 0) * MICROSECONDS) for name in ("every", "lateness")
        )
        self.stride = max(self.every or self.lateness, 1)
        self.patience = max(2 * self.every + self.lateness, _LEAST_PATIENCE)
        self.grace = min(self.stride, _LONGEST_GRACE)
        """The clock waits this much longer, since a quarter of the fleet is enough to move it."""
        self.delay = self.lateness + self.grace
        """How far past an interval's end, or a record's time, the clock lets it go."""

    def fingerprint(self, tested: bytes) -> bytes:
        """With the settings that give windows' state its meaning."""
        config, sizes = self.config, [part.itemsize for part in self.layout.values()]
        meaning = (self.every, config.aggregate_name, config.per, config.transform, config.time)
        text = repr((tested, meaning, config.bounds, sizes))
        return hashlib.blake2b(text.encode(), digest_size=8).digest()

    def usable(self, batch: Observations, testable: Array) -> Array:
        """Which records are not skipped, given those that could be tested as they are."""
        return testable

    @abstractmethod
    def advance(
        self, parts: Parts, ticks: Array, batch: Observations | None, losses: int, counts: Counts
    ) -> Iterator[Released]:
        """In pieces of bounded size. The batch has a row for each tick, or none is `heard`."""

    def worded(self, event: Event, time: int) -> Event:
        """A change event, given the time of the observation that raised it."""
        return event
