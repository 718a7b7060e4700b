"""The samples of all of a monitor's groups of peers. Every partition keeps and stores the same."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.expect.constants import EPOCH, HISTORY, SAMPLE_SIZE
from cpmstream.monitors.expect.peers import bins, group_index, level, sample
from cpmstream.monitors.expect.peers.members import ROLES
from cpmstream.monitors.expect.peers.published import LEVEL, Published
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.series.envelope import Envelope, UnreadableState
from cpmstream.monitors.series.slots import Slots
from cpmstream.monitors.sets.sample_reader import SampleReader

_KEY_BYTES = 8
_PIECE = 256  # groups packed at a time


class Levels(NamedTuple):
    """The groups' own observations that a batch has brought, in order."""

    values: Array
    """A row of the value and the drivers."""
    times: Array
    widths: Array
    positions: Array


class Samples:
    def __init__(self, reader: SampleReader, fingerprint: bytes, accept_after: float) -> None:
        self._reader, self._fingerprint, self._accept_after = reader, fingerprint, accept_after
        self._group_layout = {
            "sample": sample.SAMPLE,
            "bins": bins.BINS,
            "group": np.dtype((level.GROUP, (reader.columns,))),
            "history": np.dtype((LEVEL, HISTORY)),
        }
        self._entry_layout = {
            "entry": sample.ENTRY,
            "gathered": bins.GATHERED,
            "means": np.dtype(("f8", (2, reader.columns))),
            "member": np.dtype((level.MEMBER, (reader.columns,))),
            **reader.layout,
        }
        self._groups = Slots(
            self._group_layout | {"number": np.dtype("f8"), "changed": np.dtype("?")}
        )
        self._groups.add(b"")  # for a series whose group is gone
        self._entries = Slots.of(self._entry_layout, 1)
        self._free = np.empty(0, np.int64)
        self._index: Array | None = None
        self._gone: set[bytes] = set()
        self._news = Published.none()
        self.group_bytes, self.entry_bytes = (
            sum(part.itemsize for part in each.values())
            for each in (self._group_layout, self._entry_layout)
        )

    def take(self, batch: Observations) -> Levels:
        """Its `rows` are its positions. Call `settle` when its series have been tested."""
        assert batch.groups is not None
        assert batch.members is not None
        of_rows, groups = self._find_or_add(np.array(batch.groups)), self._groups.parts
        members = batch.members.astype(np.int64) // ROLES
        places, done = np.empty(len(batch), np.int64), 0
        while done < len(batch):
            self._make_room(SAMPLE_SIZE)
            state = groups["sample"], self._entries.parts["entry"], self._free
            done, taken = sample.admit(state, of_rows, members, batch.times, places, done)
            self._free = self._free[taken:]
        groups["changed"][of_rows] = True
        rows, values, times = self._reader.read(self._entries.parts, places, batch)
        tables = self._tables()
        readings = bins.Taken(of_rows[rows], places[rows], values, times, rows)
        levels, own, causes = bins.gather(tables, readings, self._reader.every, self._accept_after)
        positions, whose = rows[causes], readings.groups[causes]
        order = np.argsort(whose, kind="stable")
        starts = np.append(0, np.bincount(whose, minlength=self._groups.capacity).cumsum())
        self._news = Published(
            of_rows, groups["history"], levels.take(order), positions[order], starts
        )
        known = np.flatnonzero(~np.isnan(own[:, 0]))
        widths = levels["width"][known]
        return Levels(own[known], levels["start"][known] + widths // 2, widths, positions[known])

    def published(self, numbers: Array) -> Published:
        """For readings of the groups with these numbers."""
        history, news = self._groups.parts["history"], self._news
        starts = news.starts if len(news.levels) else np.zeros(len(history) + 1, np.int64)
        return Published(self._find(numbers), history, news.levels, news.positions, starts)

    def settle(self) -> None:
        """The batch's levels become history, and the evicted entries become free."""
        news, self._news, groups = self._news, Published.none(), self._groups.parts
        _remember(groups["history"], news.levels, news.starts)
        self._release(bins.sweep(self._tables(), news.groups))

    def expire(self, before: int) -> None:
        """Delete the groups that were last heard before this time."""
        groups = self._groups.parts
        old = (groups["number"] > 0) & (groups["sample"]["epoch"] < before // EPOCH)
        if len(slots := np.flatnonzero(old)):
            self._release(sample.listed(groups["sample"], self._entries.parts["entry"], slots)[0])
            self._gone.update(_key(number) for number in groups["number"][slots].tolist())
            self._groups.release(slots.tolist())
            self._index = None

    def restore(self, key: bytes, stored: bytes) -> None:
        envelope = Envelope.read(key, stored)
        if envelope.fingerprint != self._fingerprint:
            self._gone.add(key)
            return
        count, rest = divmod(envelope.state_bytes - self.group_bytes, self.entry_bytes)
        if rest or len(key) != _KEY_BYTES or count < 0:
            raise UnreadableState(key, "has the wrong size for a sample of peers")
        state = np.frombuffer(envelope.state(key, envelope.state_bytes), np.uint8)
        slot, self._index = self._add(float(int.from_bytes(key))), None
        self._groups.write(self._group_layout, [slot], state[None, : self.group_bytes])
        self._make_room(count)
        places, self._free = self._free[:count], self._free[count:]
        if count:
            rows = state[self.group_bytes :].reshape(count, -1)
            self._entries.write(self._entry_layout, places.tolist(), rows)
        links = np.append(places, sample.END)
        self._groups.parts["sample"]["first"][slot] = links[0]
        self._entries.parts["entry"]["next"][places] = links[1:]

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        yield from ((key, None) for key in sorted(self._gone))
        groups = self._groups.parts
        changed = np.flatnonzero(groups["changed"])
        for start in range(0, len(changed), _PIECE):
            slots = changed[start : start + _PIECE]
            places, counts = sample.listed(groups["sample"], self._entries.parts["entry"], slots)
            entries, at = self._entries.read(self._entry_layout, places).tobytes(), 0
            sizes = (counts * self.entry_bytes).tolist()
            heads, numbers = (
                self._groups.read(self._group_layout, slots),
                groups["number"][slots].tolist(),
            )
            for number, head, size in zip(numbers, heads, sizes, strict=True):
                state, at = head.tobytes() + entries[at : at + size], at + size
                yield _key(number), Envelope.of(self._fingerprint, None, memoryview(state)).write()

    def mark_saved(self) -> None:
        self._groups.parts["changed"][:] = False
        self._gone.clear()

    @property
    def held_bytes(self) -> int:
        return self._groups.capacity * self.group_bytes + self._entries.capacity * self.entry_bytes

    @property
    def changed_bytes(self) -> int:
        changed = self._groups.parts["changed"]
        entries = self._groups.parts["sample"]["count"][changed].sum()
        return int(np.count_nonzero(changed) * self.group_bytes + entries * self.entry_bytes)

    def _tables(self) -> bins.Tables:
        groups, entries = self._groups.parts, self._entries.parts
        return bins.Tables(
            *(groups["sample"], groups["bins"], groups["group"]),
            *(entries["entry"], entries["gathered"], entries["means"], entries["member"]),
        )

    def _find(self, numbers: Array) -> Array:
        """Slot 0 for one that is not there."""
        known = self._groups.parts["number"]
        if self._index is None:
            self._index = group_index.index_of(known)
        return group_index.find(self._index, known, numbers)

    def _find_or_add(self, numbers: Array) -> Array:
        if (slots := self._find(numbers)).all():
            return slots
        new = np.unique(numbers[slots == 0]).tolist()
        self._groups.reserve(len(new))
        for number in new:
            self._add(number)
        self._index = None
        return self._find(numbers)

    def _add(self, number: float) -> int:
        slot = self._groups.add(_key(number))
        self._groups.parts["number"][slot] = number
        self._gone.discard(_key(number))
        return slot

    def _make_room(self, count: int) -> None:
        if len(self._free) < count:
            before = self._entries.capacity
            self._entries.reserve(before + count)
            self._free = np.append(self._free, np.arange(before, self._entries.capacity))

    def _release(self, places: Array) -> None:
        if len(places):
            blank = np.zeros((len(places), self.entry_bytes), np.uint8)
            self._entries.write(self._entry_layout, places.tolist(), blank)
            self._free = np.append(self._free, places)


def _key(number: float) -> bytes:
    return int(number).to_bytes(_KEY_BYTES)


@kernel
def _remember(history: Array, levels: Array, starts: Array) -> None:
    for group in range(len(starts) - 1):
        count = min(starts[group + 1] - starts[group], HISTORY)
        for age in range(HISTORY - 1 if count else -1, -1, -1):
            newer = age < count
            history[group, age] = (
                levels[starts[group + 1] - 1 - age] if newer else history[group, age - count]
            )
