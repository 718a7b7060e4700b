"""Numbers the sets of mutes that cover a monitor's series, and finds the times that they mute."""

from collections.abc import Callable

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.oncall.mutes import BLOCK, Labels, Mutes

_MOST_REMEMBERED = 4096


class MuteSets:
    def __init__(self, mutes: Mutes, monitor: str, every: int) -> None:
        """`every` is the length of the interval that an observation stands for, or 0."""
        self._mutes, self._monitor, self._reach = mutes, monitor, max(every, 1)
        self._own = np.array([monitor in (mute.monitors or [monitor]) for mute in mutes.all])
        self._numbers: dict[bytes, int] = {}
        self._by_labels: dict[tuple[str | None, ...], int] = {}
        self._covers = np.zeros((1, len(mutes.all)), np.bool_)
        """By set and by mute. Set 0 stands for one that is not yet known."""

    def number(self, labels: Labels) -> int:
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

    def muted(self, times: Array, numbers: Callable[[], Array]) -> Array | None:
        """None if no mute holds at any of the times. Only if one does are `numbers` asked for."""
        if not len(times) or not len(windows := self._windows(times)):
            return None
        sets, starts = numbers(), windows["start"] - self._reach + 1
        whole = (starts <= times.min()) & (windows["end"] > times.max())
        muted: Array = np.take(self._covers[:, windows["mute"][whole]].any(axis=1), sets)
        if not whole.all():
            order = np.argsort(times, kind="stable")
            edges = np.searchsorted(times[order], [starts[~whole], windows["end"][~whole]])
            for first, last, mute in zip(*edges, windows["mute"][~whole], strict=True):
                inside = order[first:last]
                muted[inside] |= self._covers[sets[inside], mute]
        return muted

    def _windows(self, times: Array) -> Array:
        first, last = int(times.min()), int(times.max())
        spans = [(first, last + 1)]
        if last - first > BLOCK:  # a wild time must not cost a search of all the years between
            spans = [(n * BLOCK, (n + 1) * BLOCK) for n in np.unique(times // BLOCK).tolist()]
        found = [self._mutes.windows(start, end - 1 + self._reach) for start, end in spans]
        windows = found[0] if len(found) == 1 else np.concatenate(found)
        return windows[self._own[windows["mute"]]]
