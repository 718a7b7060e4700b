"""Which observations of a batch are muted."""

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.series.slots import Slots
from cpmstream.monitors.sets.labels import SeriesLabels
from cpmstream.monitors.sets.mute_sets import MuteSets
from cpmstream.oncall.mutes import Mutes

_PART = "mute_set"


class Muter:
    """A hot series notes, in four bytes that are not stored, which set of mutes covers it."""

    def __init__(self, mutes: Mutes, monitor: str, every: int, hot: Slots, labels: SeriesLabels):
        """`every` is the length of the interval that an observation stands for, or 0."""
        self._mutes, self._monitor, self._hot, self._labels = mutes, monitor, hot, labels
        self._mute_sets = MuteSets(mutes, monitor, every)
        self._relabelled: dict[bytes, int] = {}
        hot.parts[_PART] = np.zeros(hot.capacity, np.uint32)

    def note_labels(self) -> None:
        """Call for each batch, once the labels have taken it."""
        self._relabelled = self._labels.last_changes()
        if self._relabelled:
            slots = self._hot.find(list(self._relabelled))
            self._hot.parts[_PART][slots[slots >= 0]] = 0

    def muted(self, slots: Array, batch: Observations) -> Array | None:
        """None if no mute holds at any of their times."""
        return self._mute_sets.muted(batch.times, lambda: self._sets(slots, batch))

    def end(self, series: bytes, time: int) -> int | None:
        """Of the mute that the series is under at that time."""
        if not len(self._mutes.windows(time, time + 1)):
            return None
        held = self._mutes.holding(self._monitor, self._labels.labels(series), time)
        return held[0] if held else None

    def _sets(self, slots: Array, batch: Observations) -> Array:
        known, keys = self._hot.parts[_PART], batch.keys
        sets: Array = known[slots]
        if not sets.all():
            unknown = np.flatnonzero(sets == 0)
            for place in unknown[np.unique(slots[unknown], return_index=True)[1]].tolist():
                known[slots[place]] = self._set_of(keys[place], -1)
            sets = known[slots]
        if changes := self._relabelled:  # earlier rows had other labels
            for place, (key, row) in enumerate(zip(keys, batch.rows.tolist(), strict=True)):
                if 0 <= row < changes.get(key, 0):
                    sets[place] = self._set_of(key, row)
        return sets

    def _set_of(self, series: bytes, row: int) -> int:
        return self._mute_sets.number(self._labels.labels(series, row))
