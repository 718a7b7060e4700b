"""Reads a panel's records as its members' own series do: through the window and the transform."""

import msgspec
import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.expect.peers.seating import END
from cpmstream.monitors.monitor import Monitor
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.read.conditioning.conditioner import Conditioner
from cpmstream.monitors.read.windows.timer import Timer
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.views import Counts


class PanelReader:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, window = monitor, monitor.window
        self.every = window.every if window else 0
        self.layout = dict(window.layout) if window else {}
        self._timer = Timer(window, b"") if window else None
        self._conditioner = None
        if monitor.tested_config.transform != "none":
            config = msgspec.structs.replace(monitor.tested_config, season=None)
            self._conditioner = Conditioner(config, 1.0, positive=False, thin=False)
            self.layout |= self._conditioner.layout

    def read(self, parts: Parts, seats: Array, batch: Observations) -> tuple[Array, Array, Array]:
        """The values and times that come out, each with the row that let it go."""
        rows = np.flatnonzero((seats != END) & self._monitor.usable(batch))
        values, times = batch.values[rows], batch.times[rows]
        if self._timer and len(rows):
            rows, values, times = self._through_window(parts, seats, batch.take(rows))
        if self._conditioner and len(rows):
            uptimes = None if self._timer or batch.uptimes is None else batch.uptimes[rows]
            ready = Observations([b""] * len(rows), values, times, rows, uptimes=uptimes)
            ready = ready.select(self._monitor.testable(ready))
            rows, times = ready.rows, ready.times
            values = self._conditioner.read(parts, seats[rows], ready, Counts()).values
        known = np.isfinite(values)
        return rows[known], values[known], times[known]

    def clock(self) -> bytes:
        return self._timer.stored_with(b"") if self._timer else b""

    def set_clock(self, stored: bytes) -> None:
        if self._timer:
            self._timer = Timer(self._timer.stage, stored)

    def _through_window(self, parts: Parts, seats: Array, batch: Observations) -> tuple[Array, ...]:
        """A member's intervals close at its own records, since only those reach every partition."""
        assert self._timer
        visits = self._timer.hear(batch)
        visits["slot"] = seats[batch.rows]
        pieces = list(self._timer.stage.advance(parts, visits, batch, 0, Counts()))
        outputs = np.concatenate([piece.outputs for piece in pieces])
        values = np.concatenate([piece.values for piece in pieces])
        return batch.rows[outputs["visit"]], values, outputs["time"].copy()
