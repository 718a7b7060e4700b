"""Where one monitor's series are kept: which are hot, which changed, and which are gone."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from cpmstream.monitors.monitor import Monitor
from cpmstream.monitors.series.envelope import Envelope
from cpmstream.monitors.series.liveness import Liveness
from cpmstream.monitors.series.slots import MISSING, Slots
from cpmstream.monitors.sets.labels import SeriesLabels
from cpmstream.monitors.sets.stored import Load, Stored
from cpmstream.monitors.views import Counts, SeriesView

log = logging.getLogger(__name__)

_BOOKKEEPING = {"changed": np.dtype("?"), "last_batch": np.dtype("i8")}
_PYTHON_BYTES = 150  # a key and its places in a dict and a list
_PIECE = 128  # series packed or unpacked at a time
_SAMPLE = 16
_RECYCLED_SHARE = 16  # one in so many, so that choosing them costs little for each


class SeriesCache:
    """`load` gives the stored envelopes of keys that are not hot."""

    def __init__(self, monitor: Monitor, load: Load | None, liveness: Liveness | None) -> None:
        self.monitor = monitor
        self.counts = Counts()
        self.put_aside: Callable[[Iterable[tuple[bytes, bytes]]], None] | None = None
        """Keeps envelopes where `load` finds them. With it, changed series can be dropped."""
        self.may_grow: Callable[[int], bool] = lambda _: True
        """Is asked before that many more bytes are taken. If not, series replace others."""
        self._stored, self._liveness = Stored(monitor, load), liveness
        self._chance = np.random.default_rng(0)
        self._hot = Slots({**monitor.layout, **_BOOKKEEPING})
        self._labels = SeriesLabels(monitor.config, self._stored.labels)
        self._batches = 0

    def reset(self, key: bytes) -> None:
        """Forget one series, even one that cannot be read."""
        if (slot := self._hot.get(key)) != MISSING:
            self._hot.release([slot])
        if self._liveness:
            self._liveness.remove(key)
        self._labels.held.pop(key, None)
        self._stored.gone.add(key)

    def inspect(self, key: bytes) -> SeriesView | None:
        if (slot := self._hot.get(key)) != MISSING:
            return self.monitor.view(self._hot.parts, slot)
        [state] = self._stored.states([key], self._stored.get([key]), self._labels.held)
        if not state:
            return None
        alone = Slots(self.monitor.layout)
        alone.write(self.monitor.layout, [alone.add(key)], np.frombuffer(state, np.uint8)[None])
        return self.monitor.view(alone.parts, 0)

    def labels(self, key: bytes, row: int = -1) -> dict[str, str]:
        """A series' labels, as they stood at that row of the last batch."""
        return self._labels.labels(key, row)

    def starting_with(self, stem: bytes, stored: Iterable[bytes]) -> list[bytes]:
        """The series that start with `stem`, given those of them that are stored."""
        hot = (key for key in self._hot.keys if key and key.startswith(stem))
        return sorted({*hot, *stored} - self._stored.gone)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        """The envelopes that changed since `mark_saved`. None is a tombstone."""
        yield from ((key, None) for key in sorted(self._stored.gone))
        yield from self._envelopes(np.flatnonzero(self._hot.parts["changed"]))
        if self._liveness:  # series that were not heard, but fell silent
            keys, heard = self._liveness.changed(), np.append(self._hot.parts["changed"], False)
            unheard = list(compress(keys, (~heard[self._hot.find(keys)]).tolist()))
            for key, entry in zip(unheard, self._liveness.entries(unheard), strict=True):
                if data := self._stored.get([key])[0]:
                    yield key, self._stored.upgraded(key, data)._replace(presence=entry).write()

    def packed_bytes(self) -> int:
        """About the size of the changed series' envelopes, from a sample."""
        changed = np.flatnonzero(self._hot.parts["changed"])
        sample = self._chance.choice(changed, min(len(changed), _SAMPLE), replace=False)
        size = sum(len(key) + len(envelope) for key, envelope in self._envelopes(sample))
        return size * len(changed) // max(len(sample), 1)

    def mark_saved(self) -> None:
        self._hot.parts["changed"][:] = False
        self._stored.gone.clear()
        if self._liveness:
            self._liveness.mark_saved()

    def evict(self, keep_bytes: int) -> None:
        """Give memory back, down to `keep_bytes`: unchanged series first, and the least recent."""
        if self.hot_bytes > keep_bytes:
            slots = self._hot.used()
            changed = self._hot.parts["changed"][slots]
            order = np.lexsort((-self._hot.parts["last_batch"][slots], ~changed))
            keep = max(keep_bytes // self._series_bytes, 0 if self.put_aside else changed.sum())
            self._save(slots[order[keep:]])
            self._hot.keep_only(slots[order[:keep]])
            self._labels.keep_only(self._hot.keys)

    @property
    def hot_count(self) -> int:
        return len(self._hot)

    @property
    def hot_bytes(self) -> int:
        return self._hot.capacity * self._series_bytes

    @property
    def changed_bytes(self) -> int:
        return int(np.count_nonzero(self._hot.parts["changed"])) * self._series_bytes

    @property
    def gone_bytes(self) -> int:
        return len(self._stored.gone) * _PYTHON_BYTES

    @property
    def _series_bytes(self) -> int:
        return self.monitor.state_bytes + _PYTHON_BYTES

    def _find(self, keys: list[bytes], recycling: bool = True) -> NDArray[np.int64]:
        """The slot of each key, after loading or creating the series that are not hot.

        When `recycling`, the slots that earlier calls gave are void.
        """
        slots = self._hot.find(keys)
        missing = slots == MISSING
        if not missing.any():
            return slots
        missing_keys = list(compress(keys, missing.tolist()))
        cold = list(dict.fromkeys(missing_keys))
        lacking = len(cold) - self._hot.spare
        if recycling and lacking > 0 and not self.may_grow(lacking * self._series_bytes):
            self._recycle(lacking, slots[~missing])
        self._bring_in(cold)
        slots[missing] = self._hot.find(missing_keys)
        return slots

    def _bring_in(self, keys: list[bytes]) -> None:
        """No series is created until all the stored ones have been read."""
        stored = self._stored.get(keys)
        self._hot.reserve(len(keys))
        absent: list[tuple[bytes, bytes | None]] = []
        for start in range(0, len(keys), _PIECE):  # which stays in the CPU's cache
            piece = keys[start : start + _PIECE]
            found = self._stored.states(piece, stored[start : start + _PIECE], self._labels.held)
            if loaded := list(map(self._hot.add, compress(piece, found))):
                rows = np.frombuffer(b"".join(filter(None, found)), np.uint8)
                self._hot.write(self.monitor.layout, loaded, rows.reshape(len(loaded), -1))
            absent += [pair for pair in zip(piece, found, strict=True) if not pair[1]]
        for key, _ in absent:
            self._hot.add(key)
        restarted = sum(state is not None for _, state in absent)
        self.counts.created += len(absent) - restarted
        self._count_restarts(restarted)
        self._stored.gone.difference_update(keys)

    def _recycle(self, count: int, wanted: NDArray[np.int64]) -> None:
        """Free slots by chance. When series report in turn, the least recent is the next due."""
        idle = self._hot.parts["last_batch"] > 0
        idle[wanted] = False
        others = np.flatnonzero(idle)
        count = min(max(count, len(others) // _RECYCLED_SHARE), len(others))
        slots = np.sort(self._chance.choice(others, count, replace=False, shuffle=False))
        self._save(slots)
        for key in self._keys(slots) if self._labels.held else ():
            self._labels.held.pop(key, None)
        self._hot.release(slots.tolist())

    def _save(self, slots: NDArray[np.int64]) -> None:
        """Before they are dropped."""
        if len(changed := slots[self._hot.parts["changed"][slots]]):
            assert self.put_aside
            self.put_aside(self._envelopes(changed))
            if self._liveness:
                self._liveness.mark_saved(self._keys(changed))

    def _envelopes(self, slots: NDArray[np.int64]) -> Iterator[tuple[bytes, bytes]]:
        fingerprint, labels = self.monitor.fingerprint, self._labels.held
        for start in range(0, len(slots), _PIECE):
            keys = self._keys(piece := slots[start : start + _PIECE])
            entries = self._liveness.entries(keys) if self._liveness else [None] * len(keys)
            states = self._hot.read(self.monitor.layout, piece)
            for key, entry, state in zip(keys, entries, states, strict=True):
                yield key, Envelope.of(fingerprint, entry, state.data, labels.get(key, b"")).write()

    def _keys(self, slots: NDArray[np.int64]) -> list[bytes]:
        return list(map(self._hot.keys.__getitem__, slots.tolist()))  # type: ignore[arg-type]

    def _touch(self, slots: NDArray[np.int64]) -> None:
        self._batches += 1
        self._hot.parts["changed"][slots] = True
        self._hot.parts["last_batch"][slots] = self._batches

    def _count_restarts(self, restarted: int) -> None:
        if restarted and not self.counts.restarted:
            log.warning(
                "Monitor %r was edited in a way that its stored state does not fit, "
                "so its series start afresh",
                self.monitor.name,
            )
        self.counts.restarted += restarted
