"""How far one topic's event time has come, for the incidents of a `Pipeline`."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME, Observations

_RUN = 8  # Records in a row that must have reached a time, so that one wrong clock moves nothing
_SLACK = 60 * MICROSECONDS
_LATEST = np.iinfo(np.int64).max


class Watermark:
    """Depends only on the sequence of records."""

    def __init__(self) -> None:
        self.time = NO_TIME
        """Records that are earlier than this are late."""
        self._recent = np.full(_RUN - 1, NO_TIME)

    def hear(self, batches: Sequence[Observations], count: int) -> list[tuple[int, int]]:
        """Divides `count` records into runs. Each has its end, and the watermark there.

        A run ends before a late record, which must find incidents as far on as it would have
        found them in a batch of its own.
        """
        earliest = np.full(count, _LATEST)
        for batch in batches:
            np.minimum.at(earliest, batch.rows, batch.times)
        rows = np.flatnonzero(earliest < _LATEST)
        if not len(rows):
            return [(count, self.time)]
        times = np.concatenate([self._recent, earliest[rows]])
        reached = np.maximum(sliding_window_view(times, _RUN).min(axis=1), NO_TIME + _SLACK)
        marks: Array = np.maximum.accumulate(np.append(self.time, reached - _SLACK))
        late = np.flatnonzero((earliest[rows] < marks[:-1]) & (marks[:-1] > self.time))
        firsts = late[np.unique(marks[late], return_index=True)[1]]
        self.time, self._recent = int(marks[-1]), times[1 - _RUN :]
        return [
            *zip(rows[firsts].tolist(), marks[firsts].tolist(), strict=True),
            (count, self.time),
        ]
