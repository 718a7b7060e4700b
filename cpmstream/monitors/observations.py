"""What a monitor takes in."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

NO_TIME = -(2**63)
"""The time of an observation that has none, as in a file without a column of times."""

MICROSECONDS = 1_000_000


@dataclass(frozen=True, slots=True)
class Observations:
    """A batch of one monitor's observations, as columns in arrival order."""

    keys: list[bytes]
    values: NDArray[np.float64]
    """NaN and infinity are skipped and counted. `arrivals` ignores the values."""
    times: NDArray[np.int64]
    """Microseconds since the epoch, within the years 1 to 9999, or `NO_TIME`."""
    rows: NDArray[np.int64]
    """Which record of the batch each came from. One record can give several."""

    def __len__(self) -> int:
        return len(self.keys)

    def select(self, wanted: NDArray[np.bool_]) -> "Observations":
        """Those that are wanted, each still with its row."""
        keys = list(compress(self.keys, wanted.tolist()))
        return Observations(keys, self.values[wanted], self.times[wanted], self.rows[wanted])
