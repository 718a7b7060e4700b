"""A number for each observation that depends only on some labels, and so is seldom worked out."""

from collections.abc import Callable, Collection
from itertools import repeat

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.observations import Observations

_MOST_REMEMBERED = 2**18


class LabelMemo:
    def __init__(
        self,
        config: MonitorConfig,
        names: Collection[str],
        number: Callable[[bytes, bytes], int],
        by_field: bool = False,
    ) -> None:
        """`number` takes a series and its packed labels, and never gives 0."""
        self._by_labels, self._by_key = bool(names), not set(names) <= config.labels.keys()
        self._number, self._by_field = number, by_field
        self._known: dict[object, float] = {}

    def of(self, batch: Observations) -> Array:
        keys, labels = batch.keys, batch.labels or [b""] * len(batch)
        parts: list[list[bytes]] = [labels] if self._by_labels else []
        if self._by_key or self._by_field:
            parts.append(keys if self._by_key else [key.rpartition(b"\0")[2] for key in keys])
        if not parts:
            return np.full(len(keys), float(self._number(b"", b"")))
        tokens = list(zip(*parts, strict=True)) if parts[1:] else parts[0]
        if len(self._known) > _MOST_REMEMBERED:
            self._known.clear()
        numbers = np.fromiter(map(self._known.get, tokens, repeat(0.0)), np.float64, len(keys))
        for at in np.flatnonzero(numbers == 0).tolist():
            if tokens[at] not in self._known:
                self._known[tokens[at]] = float(self._number(keys[at], labels[at]))
            numbers[at] = self._known[tokens[at]]
        return numbers
