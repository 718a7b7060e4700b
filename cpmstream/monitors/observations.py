"""What a monitor takes in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

NO_TIME = -(2**63)
"""The time of an observation that has none, as in a file without a column of times."""

MICROSECONDS = 1_000_000

_OPTIONAL = "vectors", "divisors", "uptimes", "groups", "members"


@dataclass(frozen=True, slots=True)
class Observations:
    """A batch of one monitor's observations, as columns in arrival order."""

    keys: list[bytes]
    """Of the series, so each ends with its field if the monitor has fields: see `identity`."""
    values: NDArray[np.float64]
    """NaN and infinity are skipped and counted. `arrivals` ignores the values."""
    times: NDArray[np.int64]
    """Microseconds since the epoch, within the years 1 to 9999, or `NO_TIME`."""
    rows: NDArray[np.int64]
    """Which record of the batch each came from. One record can give several."""
    labels: list[bytes] | None = None
    """As `identity.packed_labels` gives them. None is the same as empty bytes for each."""
    vectors: NDArray[np.float64] | None = None
    """A row each, for a multivariate method. `values` then holds the rows' means.
    With `given`, the drivers instead."""
    divisors: NDArray[np.float64] | None = None
    """What `per` names."""
    uptimes: NDArray[np.float64] | None = None
    """For the rates of OTLP, the seconds since each total's start time, or NaN if unknown."""
    groups: NDArray[np.float64] | None = None
    members: NDArray[np.float64] | None = None
    """With `peers`, as `expect.peers.groups` and `expect.peers.members` give them."""

    def __len__(self) -> int:
        return len(self.keys)

    def optional_numbers(self) -> dict[str, NDArray[np.float64]]:
        """Those that it has, by name."""
        return {name: a for name in _OPTIONAL if (a := getattr(self, name)) is not None}

    def select(self, wanted: NDArray[np.bool_]) -> "Observations":
        """Those that are wanted, each still with its row."""
        flags = wanted.tolist()
        return self._each(lambda texts: list(compress(texts, flags)), wanted)

    def take(self, positions: NDArray[np.intp]) -> "Observations":
        chosen = positions.tolist()
        return self._each(lambda texts: list(map(texts.__getitem__, chosen)), positions)

    def piece(self, start: int, stop: int) -> "Observations":
        return self._each(lambda texts: texts[start:stop], slice(start, stop))

    @classmethod
    def joined(cls, batches: Sequence["Observations"]) -> "Observations":
        """One monitor's batches, end to end. There must be at least one."""

        def numbers(name: str) -> Any:
            arrays = [array for each in batches if (array := getattr(each, name)) is not None]
            return np.concatenate(arrays) if arrays else None

        keys, labels = list(chain.from_iterable(each.keys for each in batches)), None
        if any(each.labels for each in batches):
            labels = list(chain.from_iterable(b.labels or [b""] * len(b) for b in batches))
        values, times, rows = map(numbers, ("values", "times", "rows"))
        return cls(keys, values, times, rows, labels, *map(numbers, _OPTIONAL))

    def _each(self, pick: Callable[[list[bytes]], list[bytes]], index: Any) -> "Observations":
        return Observations(
            *(pick(self.keys), self.values[index], self.times[index], self.rows[index]),
            labels=None if self.labels is None else pick(self.labels),
            **{name: numbers[index] for name, numbers in self.optional_numbers().items()},
        )
