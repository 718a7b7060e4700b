"""Which observations of a batch are muted."""

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.labels import SeriesLabels
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.series.slots import Slots
from cpmstream.oncall.mutes import BLOCK, Mutes

_PART = "mute_set"
_MOST_REMEMBERED = 4096


class Muter:
    """A hot series notes, in four bytes that are not stored, which set of mutes covers it."""

    def __init__(self, mutes: Mutes, monitor: str, every: int, hot: Slots, labels: SeriesLabels):
        """`every` is the length of the interval that an observation stands for, or 0."""
        self._mutes, self._monitor, self._hot, self._labels = mutes, monitor, hot, labels
        self._reach = max(every, 1)
        self._own = np.array([monitor in (mute.monitors or [monitor]) for mute in mutes.all])
        self._numbers: dict[bytes, int] = {}
        self._by_labels: dict[tuple[str | None, ...], int] = {}
        self._covers = np.zeros((1, len(mutes.all)), np.bool_)
        """By set and by mute. Set 0 stands for one that is not yet known."""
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
        times = batch.times
        if not len(times) or not len(windows := self._windows(times)):
            return None
        sets, starts = self._sets(slots, batch), windows["start"] - self._reach + 1
        whole = (starts <= times.min()) & (windows["end"] > times.max())
        muted: Array = np.take(self._covers[:, windows["mute"][whole]].any(axis=1), sets)
        if not whole.all():
            order = np.argsort(times, kind="stable")
            edges = np.searchsorted(times[order], [starts[~whole], windows["end"][~whole]])
            for first, last, mute in zip(*edges, windows["mute"][~whole], strict=True):
                inside = order[first:last]
                muted[inside] |= self._covers[sets[inside], mute]
        return muted

    def end(self, series: bytes, time: int) -> int | None:
        """Of the mute that the series is under at that time."""
        if not len(self._mutes.windows(time, time + 1)):
            return None
        held = self._mutes.holding(self._monitor, self._labels.labels(series), time)
        return held[0] if held else None

    def _windows(self, times: Array) -> Array:
        first, last = int(times.min()), int(times.max())
        spans = [(first, last + 1)]
        if last - first > BLOCK:  # a wild time must not cost a search of all the years between
            spans = [(n * BLOCK, (n + 1) * BLOCK) for n in np.unique(times // BLOCK).tolist()]
        found = [self._mutes.windows(start, end - 1 + self._reach) for start, end in spans]
        windows = found[0] if len(found) == 1 else np.concatenate(found)
        return windows[self._own[windows["mute"]]]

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
        labels = self._labels.labels(series, row)
        named = self._mutes.telling(labels)
        if named not in self._by_labels:
            if len(self._by_labels) >= _MOST_REMEMBERED:
                self._by_labels.clear()
            covers = bytes([mute.covers(self._monitor, labels) for mute in self._mutes.all])
            if covers not in self._numbers:
                number = self._numbers[covers] = len(self._numbers) + 1
                if number == len(self._covers):
                    self._covers = np.concatenate([self._covers, np.zeros_like(self._covers)])
                self._covers[number] = np.frombuffer(covers, np.bool_)
            self._by_labels[named] = self._numbers[covers]
        return self._by_labels[named]
