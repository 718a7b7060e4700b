"""The series of a monitor that has `peers`, with the samples and the groups' own series."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import repeat

import msgspec
import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.clock.clock import key_hashes
from cpmstream.monitors.event import Event
from cpmstream.monitors.expect.constants import DAY, MEMORY
from cpmstream.monitors.expect.peers.candidates import Candidates
from cpmstream.monitors.expect.peers.members import OWN, WATCHER, has_role, hashes_of, members_of
from cpmstream.monitors.expect.peers.published import Published
from cpmstream.monitors.finding import Finding
from cpmstream.monitors.monitor import Monitor
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.monitors.read.windows.timer import split_clocks
from cpmstream.monitors.series.envelope import Envelope
from cpmstream.monitors.series_set import SeriesSet
from cpmstream.monitors.sets.processor import Found
from cpmstream.monitors.sets.sample_reader import SampleReader
from cpmstream.monitors.sets.samples import Levels, Samples
from cpmstream.monitors.sets.stored import Load
from cpmstream.monitors.views import SeriesView
from cpmstream.oncall.mutes import Mutes

# What is stored beside the series, under keys that no text has.
_SAMPLE, LEVEL_PREFIX, _CLOCKS = b"\xff\0sample\0", b"\xff\0level\0", b"\xff\0clocks"
_SWEEP = int(DAY) * MICROSECONDS


def series_set(monitor: Monitor, load: Load | None = None, clock: bytes | None = None) -> SeriesSet:
    return (PeerSet if monitor.config.peers else SeriesSet)(monitor, load, clock)


def warm_up(monitor: Monitor) -> None:
    """Load the kernels of samples, and of the groups' own series."""
    assert monitor.of_groups
    one, drivers = np.ones(1), np.ones((1, len(monitor.config.given)))
    batch = Observations(
        [b""], one, np.ones(1, np.int64), np.zeros(1, np.int64), None, drivers, one
    )
    Candidates().wanted(one, hashes_of(one), batch.times)
    series = PeerSet(monitor)
    series.apply(batch)
    list(series.changes())
    monitor.of_groups.warm_up()


class PeerSet(SeriesSet):
    """A batch may hold readings of other partitions' series, which only the samples take.

    Inside `apply` a reading's row is its position, which tells what levels were known by then.
    """

    def __init__(self, monitor: Monitor, load: Load | None = None, clock: bytes | None = None):
        super().__init__(monitor, load, clock)
        assert monitor.groups
        self._grouping, self._reader = monitor.groups, SampleReader(monitor)
        self._samples = Samples(self._reader, monitor.fingerprint, monitor.accept_after)
        self._mutes: Mutes | None = None
        self._levels = self._open_levels(None)
        self._level_names: dict[float, tuple[bytes, bytes]] = {}
        self._level_findings: list[Finding] = []
        self._groups = np.empty(0)
        """Of the batch's rows."""
        self._ticks: tuple[Array, Array] | None = None

    @property
    def needs_all_series(self) -> bool:
        return True

    def enroll(self, stored: Iterable[tuple[bytes, bytes]]) -> None:
        [clocks] = self._stored.get([_CLOCKS])
        envelope = Envelope.read(_CLOCKS, clocks) if clocks else None
        if envelope and envelope.fingerprint == self.monitor.fingerprint:
            state = envelope.state(_CLOCKS, envelope.state_bytes)
            of_reader, of_levels = msgspec.msgpack.decode(state)
            self._reader.set_clock(split_clocks(of_reader)[1])
            self._levels = self._open_levels(of_levels)
        levels: list[tuple[bytes, bytes]] = []

        def members() -> Iterator[tuple[bytes, bytes]]:
            for key, data in stored:
                if key.startswith(_SAMPLE):
                    self._samples.restore(key.removeprefix(_SAMPLE), data)
                elif key.startswith(LEVEL_PREFIX):
                    if self._levels.needs_all_series:
                        levels.append((key.removeprefix(LEVEL_PREFIX), data))
                elif key != _CLOCKS:
                    yield key, data

        super().enroll(rest := members())
        for _ in rest:  # which a set without a clock does not read
            pass
        self._levels.enroll(levels)

    def apply(self, observations: Observations, expiring: bool = True) -> list[Event]:
        if not len(observations):
            return []
        marked, start = self._marked(observations), 0
        events: list[Event] = []
        for stop, before in self._sweeps(marked) if expiring else ():
            events += self._apply_piece(marked.piece(start, stop), expiring)
            self._samples.expire(before)
            start = stop
        return events + self._apply_piece(marked.piece(start, len(marked)), expiring)

    def show_levels(self, to: Callable[[Observations], None]) -> None:
        """As `on_tested`, for the groups' own series. No transform is left to apply to them."""
        self._levels.on_tested = to

    def follow(self, mutes: Mutes) -> None:
        super().follow(mutes)
        self._levels.follow(mutes)
        self._reader.follow(mutes)
        self._mutes = mutes

    def take_findings(self) -> list[Finding]:
        findings, self._level_findings = self._level_findings, []
        return super().take_findings() + findings

    def expected_false_events(self) -> float:
        return super().expected_false_events() + self._levels.expected_false_events()

    def reset(self, key: bytes) -> None:
        """The key may be that of a group's own series."""
        if self._levels.inspect(key):
            self._levels.reset(key)
            self.counts.created += 1  # the caller counts one series less, and this was none
        super().reset(key)

    def inspect(self, key: bytes) -> SeriesView | None:
        return super().inspect(key) or self._levels.inspect(key)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        yield from super().changes()
        yield from ((_SAMPLE + key, data) for key, data in self._samples.changes())
        yield from ((LEVEL_PREFIX + key, data) for key, data in self._levels.changes())
        clocks = msgspec.msgpack.encode([self._reader.clock(), self._levels.clock()])
        yield _CLOCKS, Envelope.of(self.monitor.fingerprint, None, memoryview(clocks)).write()

    def mark_saved(self) -> None:
        super().mark_saved()
        self._samples.mark_saved()
        self._levels.mark_saved()

    def evict(self, keep_bytes: int) -> None:
        """The samples stay."""
        beside = self._samples.held_bytes + self._levels.hot_bytes
        share = max(keep_bytes - self._samples.held_bytes, 0) / max(
            self.hot_bytes - self._samples.held_bytes, 1
        )
        super().evict(int(share * (self.hot_bytes - beside)))
        self._levels.evict(int(share * self._levels.hot_bytes))

    def packed_bytes(self) -> int:
        return super().packed_bytes() + self._levels.packed_bytes() + self._samples.changed_bytes

    @property
    def hot_bytes(self) -> int:
        return super().hot_bytes + self._levels.hot_bytes + self._samples.held_bytes

    @property
    def changed_bytes(self) -> int:
        return super().changed_bytes + self._levels.changed_bytes + self._samples.changed_bytes

    def _marked(self, batch: Observations) -> Observations:
        """One that has come through no repartition topic is all this set's own."""
        if batch.members is not None:
            return batch
        groups = self._grouping.numbers(batch)
        checksums = np.fromiter(map(zlib.crc32, batch.keys), np.uint32, len(batch))
        return replace(batch, groups=groups, members=members_of(checksums, groups))

    def _sweeps(self, batch: Observations) -> list[tuple[int, int]]:
        """Groups are deleted where the clock enters another day, and never at a batch's end.

        Each is the position after such a row, and the time before which a group is gone.
        """
        if not (self._liveness and (expiry := self.monitor.config.duration("expire_after"))):
            return []
        own = batch.take(rows := np.flatnonzero(has_role(batch, OWN) & self.monitor.usable(batch)))
        nows = self._liveness.clock.preview(key_hashes(own.keys), own.times)
        span, moves = round(max(expiry, MEMORY) * MICROSECONDS), np.diff(nows // _SWEEP)
        return [(int(rows[at]) + 1, int(nows[at + 1]) - span) for at in np.flatnonzero(moves)]

    def _apply_piece(self, piece: Observations, expiring: bool) -> list[Event]:
        if not len(piece):
            return []
        batch = replace(piece, rows=np.arange(len(piece)))
        assert batch.groups is not None
        levels, own, self._groups = self._samples.take(batch), has_role(batch, OWN), batch.groups
        events = super().apply(batch.select(own), expiring)
        watched = has_role(batch, WATCHER)[levels.positions]
        events += self._watch(Levels(*(column[watched] for column in levels)), batch, expiring)
        self._samples.settle()
        events.sort(key=lambda event: event.row)
        return [msgspec.structs.replace(event, row=int(piece.rows[event.row])) for event in events]

    def _open_levels(self, clock: bytes | None) -> SeriesSet:
        assert self.monitor.of_groups
        stored = self._stored
        levels = SeriesSet(
            self.monitor.of_groups, lambda keys: stored.get([LEVEL_PREFIX + k for k in keys]), clock
        )
        if self._mutes:
            levels.follow(self._mutes)
        return levels

    def _watch(self, levels: Levels, batch: Observations, expiring: bool) -> list[Event]:
        if not len(levels.values):
            return []
        if len(self._level_names) > 2 * self._levels.hot_count + len(levels.values):
            self._level_names.clear()
        groups, known = self._groups[levels.positions].tolist(), self._level_names
        if new := {group: at for at, group in enumerate(groups) if group not in known}:
            named = batch.take(levels.positions[list(new.values())])
            for group, key, packed in zip(
                new, named.keys, named.labels or repeat(b""), strict=False
            ):
                known[group] = self._grouping.own_series(key, packed)
        keys, labels = map(list, zip(*map(known.__getitem__, groups), strict=True))
        found = Observations(
            *(keys, self.monitor.shown(levels.values[:, 0].copy()), levels.times, levels.positions),
            labels=labels if labels[0] else None,
            vectors=levels.values[:, 1:].copy() if self.monitor.config.given else None,
        )
        events, findings = self._levels.apply(found, expiring), self._levels.take_findings()
        # A level is known in the bin after its own.
        places = zip(keys, levels.times.tolist(), strict=True)
        widths = dict(zip(places, levels.widths.tolist(), strict=True)) if findings else {}
        self._level_findings += [
            msgspec.structs.replace(
                finding,
                time=finding.time + widths[finding.series, finding.time] + self._reader.every,
            )
            for finding in findings
        ]
        return events

    def _through_window(
        self, slots: Array, batch: Observations, ticks: Array, retired: dict[int, int]
    ) -> Found:
        order = np.lexsort((batch.rows, slots))
        self._ticks = slots[order] << 32 | batch.rows[order], self._groups[batch.rows[order]]
        return super()._through_window(slots, batch, ticks, retired)

    def _wake(self, tick: Array, nows: Array, rows: Array) -> Found:
        if self._ticks:
            (places, groups), self._ticks = self._ticks, None
            self._hot.parts["peer_group"][places >> 32] = groups
        return super()._wake(tick, nows, rows)

    def _published(self, slots: Array, batch: Observations) -> Published:
        """What comes out of a window belongs to the group of its series' last record before."""
        if not self._timer:
            return self._samples.published(self._groups[batch.rows])
        groups = self._hot.parts["peer_group"][slots]
        if self._ticks:
            places, of_ticks = self._ticks
            before = np.searchsorted(places, slots << 32 | batch.rows) - 1
            groups = np.where(
                (before >= 0) & (places[before] >> 32 == slots), of_ticks[before], groups
            )
        return self._samples.published(groups)
