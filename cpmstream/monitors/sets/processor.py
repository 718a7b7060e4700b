"""Takes the series of a cache through their window, if there is one, and their tests."""

from collections.abc import Callable, Iterable, Iterator

import msgspec
import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.event import Event
from cpmstream.monitors.expect.peers.published import Published
from cpmstream.monitors.finding import RESUMED, SILENT, Finding
from cpmstream.monitors.follow.expected_events import Band
from cpmstream.monitors.follow.reporter import Reporter
from cpmstream.monitors.monitor import Monitor
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.read.windows.ticks import BY_RECORD
from cpmstream.monitors.read.windows.timer import Timer
from cpmstream.monitors.series.envelope import Envelope
from cpmstream.monitors.series.liveness import Liveness
from cpmstream.monitors.sets.cache import SeriesCache
from cpmstream.monitors.sets.muter import Muter
from cpmstream.monitors.sets.stored import Load
from cpmstream.oncall.mutes import Mutes

Found = list[tuple[int, Event]]
"""Events, each with its place in the batch."""

_WAKING_BYTES = 16 * 2**20


class Processor(SeriesCache):
    def __init__(
        self, monitor: Monitor, load: Load | None, liveness: Liveness | None, timer: Timer | None
    ) -> None:
        super().__init__(monitor, load, liveness)
        self.on_tested: Callable[[Observations], None] | None = None
        """Is shown all that the monitor is given to test."""
        self.on_expected: Callable[[Band], None] | None = None
        """Is shown what `season`, `given` and `peers` made of that."""
        self.make_room: Callable[[], None] = lambda: None
        """Is called while many series are woken, and may save and evict them."""
        self._timer = timer
        self._reporter = Reporter(monitor.tested_config, self.labels) if monitor.findings else None
        self._budget = 0.0
        self._muter: Muter | None = None

    def follow(self, mutes: Mutes) -> None:
        """Go on under these mutes, in place of any earlier ones."""
        name, every = self.monitor.name, self._timer.window.every if self._timer else 0
        self._muter = Muter(mutes, name, every, self._hot, self._labels) if mutes else None
        if self._liveness:
            self._liveness.deferred.follow(self._muter.end if self._muter else None)

    def take_findings(self) -> list[Finding]:
        """Those since the last call, each series' in order. An interval's have its end's time."""
        findings = self._reporter.take() if self._reporter else []
        if not (every := self._timer.window.every if self._timer else 0):
            return findings
        return [
            finding
            if finding.kind in (SILENT, RESUMED)
            else msgspec.structs.replace(finding, time=finding.time + every)
            for finding in findings
        ]

    def expected_false_events(self) -> float:
        """The false events that the budget allows for the observations so far."""
        return self._budget

    def _test(self, slots: Array, batch: Observations) -> Found:
        places = np.flatnonzero(self.monitor.testable(batch))
        if len(places) < len(batch):
            self.counts.skipped += len(batch) - len(places)
            slots, batch = slots[places], batch.take(places)
        if self.on_tested:
            self.on_tested(batch)
        parts = self._hot.parts
        muted = self._muter.muted(slots, batch) if self._muter else None
        published = self._published(slots, batch)
        changes, budget = self.monitor.advance(
            parts, slots, batch, self.counts, self._reporter, muted, published, self.on_expected
        )
        self._budget += budget
        return [(int(places[place]), self._labels.stamped(event)) for place, event in changes]

    def _published(self, slots: Array, batch: Observations) -> Published | None:
        """The levels of their peers, if they have any."""
        return None

    def _on_tick(self, ticks: Array, batch: Observations | None, nows: Array, rows: Array) -> Found:
        """`nows` is the watermark at each of the `rows`, and never falls.

        What the clock lets go belongs to the row that took it that far, whenever its tick comes.
        """
        assert self._timer
        window, found = self._timer.window, []
        parts, losses = self._hot.parts, self._timer.losses
        for outputs, values, vectors in window.advance(parts, ticks, batch, losses, self.counts):
            if not len(outputs):
                continue
            by_clock = np.searchsorted(nows, outputs["due"])
            own = outputs["tick"] if batch else 0
            places = np.where(outputs["due"] == BY_RECORD, own, by_clock)
            slots, times = ticks["slot"][outputs["tick"]], outputs["time"].copy()
            ready = Observations(self._keys(slots), values, times, rows[places], vectors=vectors)
            found += [
                (int(places[at]), window.worded(event, int(times[at])))
                for at, event in self._test(slots, ready)
            ]
        return found

    def _wake(self, tick: Array, nows: Array, rows: Array) -> Found:
        """Give a tick without a record to each series that is due by then, hot or not."""
        assert self._timer
        keys, found = self._timer.due(tick), []
        size = max(_WAKING_BYTES // self.monitor.state_bytes, 1)
        for start in range(0, len(keys), size):
            ticks = np.repeat(tick, len(piece := keys[start : start + size]))
            ticks["slot"] = slots = self._find(piece)
            self._touch(slots)
            found += self._on_tick(ticks, None, nows, rows)
            self._plan(slots)
            self.make_room()
        return found

    def _plan(self, slots: Array) -> None:
        assert self._timer
        self._timer.plan(self._keys(slots), self._hot.parts["window"]["due"][slots])

    def _enrolled(
        self, stored: Iterable[tuple[bytes, bytes]]
    ) -> Iterator[tuple[bytes, bytes | None]]:
        """The liveness entries. Once all are taken, the timer knows when each series is due."""
        keys, dues = [], bytearray()
        for key, data in stored:
            envelope = Envelope.read(key, data)
            if self._timer and envelope.fingerprint == self.monitor.fingerprint:
                keys.append(key)
                dues += self._stored.as_stored(key, envelope)[:8]
            yield key, envelope.presence
        if self._timer:
            self._timer.plan(keys, np.frombuffer(dues, "<i8"))
