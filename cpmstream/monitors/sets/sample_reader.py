"""Reads a sample's records as its members' own series do: with window, transform and mutes."""

import msgspec
import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.expect.peers.label_memo import LabelMemo
from cpmstream.monitors.expect.peers.sample import END
from cpmstream.monitors.identity import Identity
from cpmstream.monitors.monitor import Monitor
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.read.conditioning.conditioner import Conditioner
from cpmstream.monitors.read.windows.timer import Timer
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.sets.mute_sets import MuteSets
from cpmstream.monitors.views import Counts
from cpmstream.oncall.mutes import Mutes


class SampleReader:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, window = monitor, monitor.window
        self.every, self.columns = window.every if window else 0, 1 + len(monitor.config.given)
        self.layout = dict(window.layout) if window else {}
        self._timer = Timer(window, b"") if window else None
        self._mutes: tuple[MuteSets, LabelMemo] | None = None
        self._conditioner = None
        if monitor.tested_config.transform != "none":
            config = msgspec.structs.replace(monitor.tested_config, season=None)
            self._conditioner = Conditioner(config, 1.0, positive=False, thin=False)
            self.layout |= self._conditioner.layout

    def follow(self, mutes: Mutes) -> None:
        """Go on under these mutes. They go by each record's own labels, as groups do."""
        config = self._monitor.config
        sets, identity = MuteSets(mutes, config.name, self.every), Identity(config)
        names = {name for mute in mutes.all for name in mute.where.texts} & {*identity.label_names}
        memo = LabelMemo(config, names, lambda *named: sets.number(identity.labels(*named)))
        self._mutes = (sets, memo) if mutes else None

    def read(self, parts: Parts, entries: Array, batch: Observations) -> tuple[Array, Array, Array]:
        """What comes out: the rows that let it go, its columns, and its times.

        The columns are the value, which is NaN if it is muted, and the drivers.
        """
        rows = np.flatnonzero((entries != END) & self._monitor.usable(batch))
        if self._timer and len(rows):
            ready = self._through_window(parts, entries, batch.take(rows))
        else:
            ready = Observations(
                *([b""] * len(rows), batch.values[rows], batch.times[rows], rows),
                vectors=None if batch.vectors is None else batch.vectors[rows],
                uptimes=None if batch.uptimes is None else batch.uptimes[rows],
            )
        values, muted = ready.values, self._muted(ready, batch)
        if self._conditioner and len(ready):
            values = self._conditioner.read(
                parts, entries[ready.rows], ready, Counts(), muted
            ).values
        columns = values[:, None] if ready.vectors is None else np.c_[values, ready.vectors]
        known = np.isfinite(values)
        if muted is not None:
            columns[muted, 0], known[muted] = np.nan, True
        kept = slice(None) if known.all() else known
        return ready.rows[kept], np.ascontiguousarray(columns[kept]), ready.times[kept]

    def clock(self) -> bytes:
        return self._timer.stored_with(b"") if self._timer else b""

    def set_clock(self, stored: bytes) -> None:
        if self._timer:
            self._timer = Timer(self._timer.window, stored)

    def _muted(self, ready: Observations, batch: Observations) -> Array | None:
        if not self._mutes:
            return None
        sets, memo = self._mutes
        return sets.muted(ready.times, lambda: memo.of(batch.take(ready.rows)).astype(np.int64))

    def _through_window(self, parts: Parts, entries: Array, batch: Observations) -> Observations:
        """A member's intervals close at its own records, since only those reach every partition."""
        assert self._timer
        ticks = self._timer.hear(batch)
        ticks["slot"] = entries[batch.rows]
        ready = Observations.joined(
            [
                Observations(
                    *([b""] * len(values), values, outputs["time"], batch.rows[outputs["tick"]]),
                    vectors=vectors,
                )
                for outputs, values, vectors in self._timer.window.advance(
                    parts, ticks, batch, 0, Counts()
                )
            ]
        )
        return ready.select(self._monitor.testable(ready))
