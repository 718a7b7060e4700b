"""Sets whose changed series can be written out bit by bit, while observations go on arriving.

This is copy on write. A frozen series is packed in its turn, or just before anything touches it.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.monitor import Monitor
from cpmstream.monitors.peer_set import PeerSet
from cpmstream.monitors.series import presence
from cpmstream.monitors.series.deferred import Notice
from cpmstream.monitors.series.envelope import Envelope
from cpmstream.monitors.series.slots import MISSING
from cpmstream.monitors.series_set import SeriesSet
from cpmstream.monitors.sets.stored import Load

Keep = Callable[[Iterable[tuple[bytes, bytes]]], None]

_PART = "frozen"
_THAWED, _FROZEN, _PACKED = range(3)
_PIECE = 128


def freezable_set(monitor: Monitor, load: Load, clock: bytes | None) -> "FreezableSet":
    return (_FreezablePeerSet if monitor.config.peers else FreezableSet)(monitor, load, clock)


class FreezableSet(SeriesSet):
    def __init__(self, monitor: Monitor, load: Load, clock: bytes | None) -> None:
        super().__init__(monitor, load, clock)
        self._hot.parts[_PART] = np.zeros(self._hot.capacity, np.uint8)
        self._keep: Keep | None = None
        self._entries: dict[bytes, bytes | None] = {}
        """The liveness table's, which also change while a series is not heard."""

    def freeze(self, keep: Keep) -> Iterator[tuple[bytes, bytes]]:
        """The envelopes of the changed hot series as they are now, which `changes` then lacks.

        Those that cannot wait for their turn go to `keep`. Call `thaw` before the next `freeze`.
        """
        slots = np.flatnonzero(self._hot.parts["changed"])
        self._hot.parts[_PART][slots], self._hot.parts["changed"][slots] = _FROZEN, False
        if self._liveness:
            keys = self._keys(slots)
            self._entries = dict(zip(keys, self._liveness.entries(keys), strict=True))
            self._liveness.mark_saved(keys)
        self._keep = keep
        return self._in_turn()

    def thaw(self, saved: bool) -> None:
        """Unless they were `saved`, the frozen series count as changed again."""
        if not saved:
            self._hot.parts["changed"] |= self._hot.parts[_PART] != _THAWED
        self._hot.parts[_PART][:], self._keep, self._entries = _THAWED, None, {}

    def reset(self, key: bytes) -> None:
        self._preserve(self._hot.find([key]))
        super().reset(key)

    def _find(self, keys: list[bytes], recycling: bool = True) -> Array:
        self._preserve(slots := super()._find(keys, recycling))
        return slots

    def _expire(self, notices: list[Notice], keys: list[bytes], slots: Array) -> dict[int, int]:
        if self._keep:
            expired = [each.key for each in notices if each.kind == presence.EXPIRED]
            self._preserve(self._hot.find(expired))
        return super()._expire(notices, keys, slots)

    def _save(self, slots: Array) -> None:
        self._preserve(slots)
        # `load` cannot find them before their checkpoint is stored.
        self._hot.parts["changed"][slots] |= self._hot.parts[_PART][slots] != _THAWED
        super()._save(slots)

    def _preserve(self, slots: Array) -> None:
        if self._keep and len(frozen := self._frozen_among(slots[slots != MISSING])):
            for start in range(0, len(frozen), _PIECE):
                self._keep(self._packed(frozen[start : start + _PIECE]))

    def _in_turn(self) -> Iterator[tuple[bytes, bytes]]:
        # Eviction moves series to other slots, and so it may take another pass.
        while len(slots := np.flatnonzero(self._hot.parts[_PART] == _FROZEN)):
            for start in range(0, len(slots), _PIECE):
                piece = slots[start : start + _PIECE]
                yield from self._packed(self._frozen_among(piece[piece < self._hot.capacity]))
        self._keep = None

    def _frozen_among(self, slots: Array) -> Array:
        return np.unique(slots[self._hot.parts[_PART][slots] == _FROZEN])

    def _packed(self, slots: Array) -> list[tuple[bytes, bytes]]:
        self._hot.parts[_PART][slots] = _PACKED
        fingerprint, entry, labels = self.monitor.fingerprint, self._entries, self._labels.held
        states = self._hot.read(self.monitor.layout, slots)
        return [
            (key, Envelope.of(fingerprint, entry.get(key), row.data, labels.get(key, b"")).write())
            for key, row in zip(self._keys(slots), states, strict=True)
        ]


class _FreezablePeerSet(FreezableSet, PeerSet):
    """Its samples and its groups' own series are few, and `changes` gives them at once."""
