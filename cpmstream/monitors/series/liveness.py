"""When each series of a partition was last heard, for `silence` and `expire_after`.

The liveness table holds every series, hot or not, since it is the unheard ones that matter.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from cpmstream.monitors.clock import format_1
from cpmstream.monitors.clock.clock import Clock, Readings, key_hashes
from cpmstream.monitors.clock.own_time import ENTRY
from cpmstream.monitors.observations import MICROSECONDS
from cpmstream.monitors.series import presence
from cpmstream.monitors.series.deferred import Deferred, Notice
from cpmstream.monitors.series.envelope import UnreadableState
from cpmstream.monitors.series.slots import MISSING, Slots

_Numbers = NDArray[np.int64]
_FORMAT_2_BYTES = ENTRY.itemsize - ENTRY["lone"].itemsize - ENTRY["deferred"].itemsize


class Liveness:
    def __init__(self, silence: float | None, expiry: float | None, clock: bytes | None) -> None:
        self._silence, expires = (round((span or 0) * MICROSECONDS) for span in (silence, expiry))
        try:
            self.clock = Clock(max(self._silence or expires // 2, 1), clock)
        except ValueError:
            raise UnreadableState(b"the partition's clock", "is damaged") from None
        self._slots = Slots({"entries": ENTRY})
        self._entries = self._slots.parts["entries"]
        self._nodes, self._lists = np.zeros(0, presence.NODE), np.zeros(1, presence.LISTS)
        self._timers = np.zeros(1, presence.TIMERS)
        self._timers[["silence", "expiry", "patience"]] = (
            self._silence,
            expires,
            self.clock.patience,
        )
        self._timers[["age", "epoch"]] = self.clock.age, self.clock.epoch
        self._calm_for = 0
        self.deferred = Deferred(self._silence)

    def enroll(self, stored: Iterable[tuple[bytes, bytes | None]]) -> None:
        """Take in the stored series. One without an entry counts as heard just now."""
        by_size: dict[int, dict[bytes, bytes]] = {0: {}, ENTRY.itemsize: {}}
        by_size[format_1.ENTRY.itemsize] = {}
        for key, entry in stored:
            if entry and len(entry) == _FORMAT_2_BYTES:
                entry = entry.ljust(ENTRY.itemsize, b"\0")
            if len(entry or b"") not in by_size:
                raise UnreadableState(key, "is damaged")
            by_size[len(entry or b"")][key] = entry or b""
        blank, current, old = (self._add(list(each)) for each in by_size.values())
        _, entries, old_entries = (list(each.values()) for each in by_size.values())
        self._entries[current] = np.frombuffer(b"".join(entries), ENTRY)
        self._entries[old] = format_1.entries(old_entries, ENTRY, self.clock.patience)
        slots = self._slots.used()
        # Stamps mean nothing without the clock that they were read from.
        self._restamp(slots if self.clock.now is None else blank)
        self._enlist(slots)
        self.clock.enroll(np.sort(self._nodes["key_hash"][slots[~self._entries["silent"][slots]]]))
        for slot in slots[self._entries["deferred"][slots]].tolist():
            self.deferred.hold(self._silence_of(slot))

    def hear(self, keys: list[bytes], times: _Numbers, expiring: bool | None) -> list[Notice]:
        slots = self._slots.find(keys)
        if len(missing := np.flatnonzero(slots == MISSING)):
            new = [keys[position] for position in missing.tolist()]
            self._add(list(dict.fromkeys(new)))
            slots[missing] = self._slots.find(new)
        self._timers["turn"] = self.clock.records
        readings = self.clock.advance(self._nodes["key_hash"][slots], times)
        return self._follow(slots, times, readings, bool(expiring))

    def move_on(self, seconds: float) -> list[Notice]:
        """Add time by the wall clock, in which too few series were sending to move the clock."""
        self.clock.move_on(round(seconds * MICROSECONDS))
        none = np.array([MISSING])
        readings = Readings(np.array([self.clock.age]), np.array([self.clock.epoch]))
        return self._follow(none, none, readings, True)

    def idle(self, seconds: float) -> list[Notice]:
        """The series that are silent after this long with no record at all."""
        idle = round(seconds * MICROSECONDS)
        now = self.clock.age + self.clock.epoch + idle
        if not self._silence or idle <= self._calm_for:
            return self._sifted([], np.array([now]))
        slots = self._awake()
        left = self._silence - np.maximum(self.clock.age - self._entries["stamp"][slots], 0)
        self._calm_for = int(left[left >= idle].min(initial=2**62))
        return self._sifted(self._declare_silent(slots[left < idle]), np.array([now]))

    def finish(self) -> list[Notice]:
        """At the end of the input, the series that those left have outlasted by `silence`."""
        slots, clock = self._awake(), self.clock
        entries = self._entries[slots]
        last = (
            entries["known"] & (entries["offset"] == clock.epoch) & (entries["seen"] == clock.age)
        )
        limit = entries["time"][last].max(initial=clock.age + clock.epoch) - self._silence
        if not self._silence or limit <= clock.age + clock.epoch:
            return []
        outlasted = np.maximum(entries["stamp"] + clock.epoch, entries["told"]) < limit
        return self._sifted(
            self._declare_silent(slots[outlasted]), np.array([limit + self._silence])
        )

    def note_loss(self) -> None:
        """Records were missed, so every series counts as heard, and the gap is not theirs."""
        slots = self._slots.used()
        self._restamp(slots)
        self._enlist(slots)

    def take_implausible(self) -> tuple[int, bytes | None, int]:
        """The number of implausible times since the last call, and the key and time of one."""
        [timers] = self._timers
        count, timers["implausible"] = int(timers["implausible"]), 0
        key = self._slots.keys[timers["suspect"]] if count else None
        return count, key, int(timers["suspect_time"])

    def remove(self, key: bytes) -> None:
        if (slot := self._slots.get(key)) != MISSING:
            presence.remove(self._timers, self._nodes, self._lists, slot)
            self._slots.release([slot])
            self.deferred.held.pop(key, None)

    def entries(self, keys: list[bytes]) -> list[bytes | None]:
        slots = self._slots.find(keys)
        rows = iter(self._slots.read(["entries"], slots[slots != MISSING]))
        return [None if slot == MISSING else next(rows).tobytes() for slot in slots.tolist()]

    def changed(self) -> list[bytes]:
        return [self._key(slot) for slot in np.flatnonzero(self._nodes["changed"]).tolist()]

    def mark_saved(self, keys: list[bytes] | None = None) -> None:
        """Those, or else all."""
        if keys is None:
            self._nodes["changed"] = False
        else:
            slots = self._slots.find(keys)
            self._nodes["changed"][slots[slots != MISSING]] = False

    def _add(self, keys: list[bytes]) -> _Numbers:
        slots = np.fromiter(map(self._slots.add, keys), np.int64, len(keys))
        self._nodes.resize(self._slots.capacity, refcheck=False)
        self._lists.resize(self._slots.capacity + 1, refcheck=False)
        self._nodes["key_hash"][slots] = key_hashes(keys)
        return slots

    def _enlist(self, slots: _Numbers) -> None:
        presence.enroll(self._timers, self._entries, self._nodes, self._lists, slots)

    def _restamp(self, slots: _Numbers) -> None:
        self._entries["known"][slots] = self._entries["doubting"][slots] = False
        self._nodes["changed"][slots] = True
        if self.clock.now is not None:  # one that is silent goes on towards its expiry
            slots = slots[~self._entries["silent"][slots]]
        self._entries["stamp"][slots], self._entries["unstamped"][slots] = self.clock.age, True

    def _follow(
        self, slots: _Numbers, times: _Numbers, readings: Readings, expiring: bool
    ) -> list[Notice]:
        self._timers["expiring"], self._calm_for, self._readings = expiring, 0, readings
        tables = self._timers, self._entries, self._nodes, self._lists
        found = presence.hear(*tables, slots, times, *readings)
        # By key, since the heap's order depends on when the liveness table was loaded.
        found.sort(key=lambda each: (each[0], each[1] != slots[each[0]], self._key(each[1])))
        notices = [Notice(each[0], self._key(each[1]), *each[2:]) for each in found]
        expired = {slot for _, slot, kind, *_ in found if kind == presence.EXPIRED}
        places = self._nodes["place"]
        self._slots.release([slot for slot in expired if not places[slot]])
        return notices

    def sifted(self, notices: list[Notice]) -> list[Notice]:
        """What `hear` or `move_on` gave, under the mutes. The labels must be current."""
        return (
            self._sifted(notices, self._readings.ages + self._readings.epochs)
            if self.deferred
            else notices
        )

    def _sifted(self, notices: list[Notice], nows: _Numbers) -> list[Notice]:
        if not self.deferred:
            return notices
        told = self.deferred.sift(notices, nows)
        while self.deferred.touched:
            key = self.deferred.touched.pop()
            if (slot := self._slots.get(key)) != MISSING:
                self._entries["deferred"][slot] = key in self.deferred.held
                self._nodes["changed"][slot] = True
        return told

    def _awake(self) -> _Numbers:
        return np.flatnonzero((self._nodes["place"] > 0) & ~self._entries["silent"])

    def _declare_silent(self, slots: _Numbers) -> list[Notice]:
        entries, undated = self._entries, slots[~self._entries["dated"][slots]]
        entries["told"][undated] = entries["stamp"][undated] + self.clock.epoch
        entries["silent"][slots] = entries["dated"][slots] = self._nodes["changed"][slots] = True
        entries["doubting"][slots] = False
        return sorted(map(self._silence_of, slots.tolist()))

    def _silence_of(self, slot: int) -> Notice:
        told, lone = int(self._entries["told"][slot]), bool(self._entries["lone"][slot])
        return Notice(-1, self._key(slot), presence.SILENCE, told, told, lone)

    def _key(self, slot: int) -> bytes:
        key = self._slots.keys[slot]
        assert key is not None
        return key


def warm_up() -> None:
    liveness = Liveness(1.0, None, None)
    liveness.enroll([])
    liveness.hear([b""], np.zeros(1, np.int64), True)
    liveness.move_on(0.0)
    liveness.remove(b"")
