"""The series of all the monitors in one partition: those in memory, and the way to the rest."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from itertools import chain

import msgspec

from cpmstream.monitors import Event, UnreadableState
from cpmstream.monitors.clock.idle_timer import IdleTimer
from cpmstream.monitors.freezable_set import freezable_set
from cpmstream.monitors.identity import field_suffix
from cpmstream.streaming.partition.intake import Intake
from cpmstream.streaming.partition.memory import Memory
from cpmstream.streaming.partition.storage.changelog import Progress, series_prefix
from cpmstream.streaming.partition.storage.overflow import Entries, Overflow
from cpmstream.streaming.watched_topic import Totals, WatchedTopic


class UnreadableSeries(Exception):
    def __init__(self, monitor: str, cause: UnreadableState) -> None:
        super().__init__(f"under monitor {monitor!r}, {cause}")
        self.monitor, self.key = monitor, cause.key


@contextlib.contextmanager
def _naming(monitor: str) -> Iterator[None]:
    try:
        yield
    except UnreadableState as error:
        raise UnreadableSeries(monitor, error) from error


class HeldSeries:
    def __init__(
        self, watch: WatchedTopic, store: Overflow, saved: Progress, memory: Memory
    ) -> None:
        self.sets = {
            monitor.name: freezable_set(
                monitor, partial(self._load, monitor.name), saved.clocks.get(monitor.name)
            )
            for monitor in watch.monitors
        }
        for name, series in self.sets.items():
            series.make_room = memory.make_room
            series.may_grow = partial(self._may_grow, name)
            series.put_aside = partial(_write, store, name)
        self._store, self._memory = store, memory
        self._at_start = Counter(saved.series)
        self._idle_timers = {
            name: IdleTimer(each.patience, time.monotonic()) for name, each in self.sets.items()
        }
        self._missed = {name for name, missed in saved.missed.items() if missed}

    def enroll(self) -> None:
        """Call once, before the first batch."""
        for name, series in self.sets.items():
            with _naming(name):
                if series.needs_all_series:
                    series.enroll(self._store.items(series_prefix(name)))
                if name in self._missed:
                    series.note_loss()
                    self._missed.remove(name)

    def advance(self, intake: Intake) -> list[Event]:
        series = self.sets[intake.monitor]
        before = series.now
        with _naming(intake.monitor):
            pieces = self._memory.pieces(series.monitor, intake.observations)
            events = [event for piece in pieces for event in series.apply(piece, intake.expiring)]
        if len(intake.observations):
            self._idle_timers[intake.monitor].heard(time.monotonic(), moved=series.now != before)
        if intake.then_missed:
            series.note_loss()
        return events

    def idle(self, monitor: str, read_at: float) -> tuple[list[Event], bool]:
        """The events that the wall clock causes, and whether it changed anything."""
        series, timer = self.sets[monitor], self._idle_timers[monitor]
        before = series.now
        with _naming(monitor):
            if stalled := timer.take_stalled(read_at):
                return series.move_on(stalled), True
            events = series.idle(quiet) if (quiet := timer.quiet(read_at)) else []
        return events, bool(events) or series.now != before  # an interval may close with no event

    def forget_quiet(self) -> None:
        for timer in self._idle_timers.values():
            timer.forget(time.monotonic())

    def reset(self, monitor: str, key: bytes) -> bool:
        try:
            found = self.sets[monitor].inspect(key) is not None
        except UnreadableState:
            found = True
        if found := found or self._load(monitor, [key]) != [None]:
            self.sets[monitor].reset(key)
            self._at_start[monitor] -= 1
        return found

    def series_of(self, monitor: str, key: bytes) -> list[bytes]:
        """The series that a key may have: itself, or those of its fields."""
        series = self.sets[monitor]
        if not series.monitor.config.has_fields:
            return [key]
        stem = key + field_suffix(b"")
        stored = (stem + field for field, _ in self._store.items(series_prefix(monitor) + stem))
        return series.starting_with(stem, stored)

    def count(self, monitor: str) -> int:
        counts = self.sets[monitor].counts
        return self._at_start[monitor] + counts.created - counts.expired

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        for name, series in self.sets.items():
            yield from _prefixed(name, series.changes())

    def freeze(self, layer: Overflow) -> Iterator[tuple[bytes, bytes | None]]:
        """All changes as of now, whatever is applied while they are being taken.

        Those that cannot wait for their turn are kept in `layer`. Call `thaw` when they are stored.
        """
        frozen = [
            _prefixed(name, series.freeze(partial(_write, layer, name)))
            for name, series in self.sets.items()
        ]
        layer.write(self.changes())
        self.mark_saved()
        return layer.under(chain(*frozen))

    def thaw(self, saved: bool) -> None:
        for series in self.sets.values():
            series.thaw(saved)

    def mark_saved(self) -> None:
        for series in self.sets.values():
            series.mark_saved()

    def noted_in(self, saved: Progress) -> Progress:
        """With what a checkpoint tells of each monitor's series."""
        keys = {name: list(each.monitor.config.key_paths) for name, each in self.sets.items()}
        return msgspec.structs.replace(
            saved,
            clocks=saved.clocks | {name: each.clock() for name, each in self.sets.items()},
            series=saved.series | {name: self.count(name) for name in self.sets},
            keyed_by=saved.keyed_by | keys,
            missed=dict.fromkeys((saved.clocks.keys() - self.sets) | self._missed, True),
        )

    @property
    def hot_bytes(self) -> int:
        return sum(series.hot_bytes for series in self.sets.values())

    @property
    def changed_bytes(self) -> int:
        return sum(series.changed_bytes for series in self.sets.values())

    @property
    def gone_bytes(self) -> int:
        return sum(series.gone_bytes for series in self.sets.values())

    def packed_bytes(self) -> int:
        return sum(series.packed_bytes() for series in self.sets.values())

    def evict(self, keep_bytes: int) -> None:
        share = keep_bytes / max(self.hot_bytes, 1)
        for series in self.sets.values():
            series.evict(int(series.hot_bytes * share))

    def close(self, totals: Totals) -> None:
        for name, series in self.sets.items():
            totals.counts[name].update(asdict(series.counts))
        self.sets = {}  # they refer back to this object, and would wait for the garbage collector

    def _may_grow(self, monitor: str, by: int) -> bool:
        largest = max(series.hot_bytes for series in self.sets.values())
        is_small = self.sets[monitor].hot_bytes + by < largest // 2
        return is_small or self._memory.may_grow(self.hot_bytes, by)

    def _load(self, monitor: str, keys: list[bytes]) -> list[bytes | None]:
        prefix = series_prefix(monitor)
        return self._store.get([prefix + key for key in keys])


def _prefixed(monitor: str, envelopes: Entries) -> Iterator[tuple[bytes, bytes | None]]:
    prefix = series_prefix(monitor)
    return ((prefix + key, envelope) for key, envelope in envelopes)


def _write(store: Overflow, monitor: str, envelopes: Entries) -> None:
    store.write(_prefixed(monitor, envelopes))
