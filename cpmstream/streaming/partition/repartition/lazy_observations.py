"""Observations whose keys and labels become Python objects only for the rows that are taken.

With `peers`, most rows may be of other partitions' series, and of those only numbers are needed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cpmstream.monitors.observations import Observations
from cpmstream.streaming.partition.repartition.bytes_column import BytesColumn

Texts = tuple[BytesColumn, BytesColumn | None]


@dataclass(frozen=True, slots=True, kw_only=True)
class LazyObservations(Observations):
    """Its own `keys` and `labels` are empty. `select` and `take` give plain observations."""

    texts: Texts

    def __len__(self) -> int:
        return len(self.values)

    def named(self) -> Observations:
        keys, labels = self.texts
        return Observations(
            keys=keys.as_list(),
            values=self.values,
            times=self.times,
            rows=self.rows,
            labels=labels.as_list() if labels else None,
            **self.optional_numbers(),
        )

    def select(self, wanted: NDArray[np.bool_]) -> Observations:
        return self.take(np.flatnonzero(wanted))

    def take(self, positions: NDArray[np.intp]) -> Observations:
        keys, labels = self.texts
        return self._at(
            positions, (keys.take(positions), labels and labels.take(positions))
        ).named()

    def piece(self, start: int, stop: int) -> Observations:
        (keys, labels), stop = self.texts, min(stop, len(self))
        texts = keys.piece(start, stop), labels and labels.piece(start, stop)
        return self._at(slice(start, stop), texts)

    def _at(self, index: slice | NDArray[np.intp], texts: Texts) -> "LazyObservations":
        return LazyObservations(
            keys=[],
            values=self.values[index],
            times=self.times[index],
            rows=self.rows[index],
            labels=None,
            **{name: numbers[index] for name, numbers in self.optional_numbers().items()},
            texts=texts,
        )
