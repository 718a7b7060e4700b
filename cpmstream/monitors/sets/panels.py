"""The panels of all of a monitor's groups. Every partition keeps and stores the same."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.expect.constants import EPOCH, HISTORY, PANEL
from cpmstream.monitors.expect.peers import bins, level, seating
from cpmstream.monitors.expect.peers.groups import ROLES
from cpmstream.monitors.expect.peers.published import LEVEL, Published
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.series.envelope import Envelope, UnreadableState
from cpmstream.monitors.series.slots import Slots
from cpmstream.monitors.sets.panel_reader import PanelReader

_GROUP = {
    "seating": seating.SEATING,
    "bins": bins.BINS,
    "group": level.GROUP,
    "history": np.dtype((LEVEL, HISTORY)),
}
_SEAT = {"seat": seating.SEAT, "gathered": bins.GATHERED, "member": level.MEMBER}
_KEY_BYTES = 8
_PIECE = 256  # groups packed at a time


class Levels(NamedTuple):
    """The groups' own values that a batch has brought, in order."""

    groups: Array
    values: Array
    times: Array
    widths: Array
    positions: Array


class Panels:
    def __init__(self, reader: PanelReader, fingerprint: bytes, accept_after: float) -> None:
        self._reader, self._fingerprint, self._accept_after = reader, fingerprint, accept_after
        self._seat_layout = _SEAT | reader.layout
        self._groups = Slots({**_GROUP, "number": np.dtype("f8"), "changed": np.dtype("?")})
        self._groups.add(b"")  # for a series whose group is gone
        self._seats = Slots.of(self._seat_layout, 1)
        self._free = np.empty(0, np.int64)
        self._index: tuple[Array, Array] | None = None
        self._gone: set[bytes] = set()
        self._news = Published.none()
        self._group_bytes, self._seat_bytes = (
            sum(part.itemsize for part in each.values()) for each in (_GROUP, self._seat_layout)
        )

    def take(self, batch: Observations) -> Levels:
        """Its `rows` are its positions. Call `settle` when its series have been tested."""
        assert batch.groups is not None
        assert batch.members is not None
        of_rows, groups = self._find_or_add(batch.groups), self._groups.parts
        members = batch.members.astype(np.int64) // ROLES
        places, done = np.empty(len(batch), np.int64), 0
        while done < len(batch):
            self._make_room(PANEL)
            state = groups["seating"], self._seats.parts["seat"], self._free
            done, taken = seating.seat(state, of_rows, members, batch.times, places, done)
            self._free = self._free[taken:]
        groups["changed"][of_rows] = True
        rows, values, times = self._reader.read(self._seats.parts, places, batch)
        tables = self._tables()
        readings = bins.Taken(of_rows[rows], places[rows], values, times, rows)
        levels, own, causes = bins.gather(tables, readings, self._reader.every, self._accept_after)
        positions, whose = rows[causes], readings.groups[causes]
        order = np.argsort(whose, kind="stable")
        starts = np.append(0, np.bincount(whose, minlength=self._groups.capacity).cumsum())
        self._news = Published(of_rows, groups["history"], levels[order], positions[order], starts)
        known = ~np.isnan(own)
        middles = levels["start"] + levels["width"] // 2
        return Levels(
            whose[known], own[known], middles[known], levels["width"][known], positions[known]
        )

    def published(self, numbers: Array) -> Published:
        """For readings of the groups with these numbers."""
        history, news = self._groups.parts["history"], self._news
        starts = news.starts if len(news.levels) else np.zeros(len(history) + 1, np.int64)
        return Published(self._find(numbers), history, news.levels, news.positions, starts)

    def settle(self) -> None:
        """The batch's levels become history, and the seats that were left become free."""
        news, self._news, groups = self._news, Published.none(), self._groups.parts
        _remember(groups["history"], news.levels, news.starts)
        self._release(bins.sweep(self._tables(), news.groups))

    def expire(self, before: int) -> None:
        """Delete the groups that were last heard before this time."""
        groups = self._groups.parts
        old = (groups["number"] > 0) & (groups["seating"]["epoch"] < before // EPOCH)
        if len(slots := np.flatnonzero(old)):
            self._release(seating.listed(groups["seating"], self._seats.parts["seat"], slots)[0])
            self._gone.update(_key(number) for number in groups["number"][slots].tolist())
            self._groups.release(slots.tolist())
            self._index = None

    def restore(self, key: bytes, stored: bytes) -> None:
        envelope = Envelope.read(key, stored)
        if envelope.fingerprint != self._fingerprint:
            self._gone.add(key)
            return
        count, rest = divmod(envelope.state_bytes - self._group_bytes, self._seat_bytes)
        if rest or len(key) != _KEY_BYTES or count < 0:
            raise UnreadableState(key, "has the wrong size for a panel of peers")
        state = np.frombuffer(envelope.state(key, envelope.state_bytes), np.uint8)
        slot, self._index = self._add(float(int.from_bytes(key))), None
        self._groups.write(_GROUP, [slot], state[None, : self._group_bytes])
        self._make_room(count)
        places, self._free = self._free[:count], self._free[count:]
        if count:
            rows = state[self._group_bytes :].reshape(count, -1)
            self._seats.write(self._seat_layout, places.tolist(), rows)
        links = np.append(places, seating.END)
        self._groups.parts["seating"]["first"][slot] = links[0]
        self._seats.parts["seat"]["next"][places] = links[1:]

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        yield from ((key, None) for key in sorted(self._gone))
        groups = self._groups.parts
        changed = np.flatnonzero(groups["changed"])
        for start in range(0, len(changed), _PIECE):
            slots = changed[start : start + _PIECE]
            places, counts = seating.listed(groups["seating"], self._seats.parts["seat"], slots)
            seats, at = self._seats.read(self._seat_layout, places).tobytes(), 0
            sizes = (counts * self._seat_bytes).tolist()
            heads, numbers = self._groups.read(_GROUP, slots), groups["number"][slots].tolist()
            for number, head, size in zip(numbers, heads, sizes, strict=True):
                state, at = head.tobytes() + seats[at : at + size], at + size
                yield _key(number), Envelope.of(self._fingerprint, None, memoryview(state)).write()

    def mark_saved(self) -> None:
        self._groups.parts["changed"][:] = False
        self._gone.clear()

    @property
    def held_bytes(self) -> int:
        return self._groups.capacity * self._group_bytes + self._seats.capacity * self._seat_bytes

    @property
    def changed_bytes(self) -> int:
        changed = self._groups.parts["changed"]
        seats = self._groups.parts["seating"]["seated"][changed].sum()
        return int(np.count_nonzero(changed) * self._group_bytes + seats * self._seat_bytes)

    def _tables(self) -> bins.Tables:
        groups, seats = self._groups.parts, self._seats.parts
        return bins.Tables(
            *(groups["seating"], groups["bins"], groups["group"]),
            *(seats["seat"], seats["gathered"], seats["member"]),
        )

    def _find(self, numbers: Array) -> Array:
        """Slot 0 for one that is not there."""
        if self._index is None:
            order = np.argsort(self._groups.parts["number"], kind="stable")
            self._index = self._groups.parts["number"][order], order
        known, slots = self._index
        places = np.minimum(np.searchsorted(known, numbers), len(known) - 1)
        return np.where(known[places] == numbers, slots[places], 0)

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
            before = self._seats.capacity
            self._seats.reserve(before + count)
            self._free = np.append(self._free, np.arange(before, self._seats.capacity))

    def _release(self, places: Array) -> None:
        if len(places):
            blank = np.zeros((len(places), self._seat_bytes), np.uint8)
            self._seats.write(self._seat_layout, places.tolist(), blank)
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
