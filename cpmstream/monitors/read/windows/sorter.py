"""`lateness` without `every`: a series' records, in the order of their times."""

from collections.abc import Iterator

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.read.windows import buffer
from cpmstream.monitors.read.windows.ticks import OUTPUT
from cpmstream.monitors.read.windows.window import Released, Window
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.views import Counts

_OUTPUTS = 2**14


class Sorter(Window):
    def __init__(self, config: MonitorConfig) -> None:
        super().__init__(config)
        self._width = 1 + (len(config.value_paths) if config.has_vector else len(config.given))
        rows = np.dtype(("f8", (buffer.ROOM, self._width)))
        self.layout = {"window": buffer.BUFFER, "window_rows": rows}

    def advance(
        self, parts: Parts, ticks: Array, batch: Observations | None, losses: int, counts: Counts
    ) -> Iterator[Released]:
        values = np.zeros((len(ticks), self._width))
        if batch is not None:
            values[:, 0] = batch.values
            if self._width > 1:
                values[:, 1:] = batch.vectors
        start = 0
        while start < len(ticks):
            call = np.zeros(1, buffer.CALL)
            call[["lateness", "grace", "patience"]] = self.lateness, self.grace, self.patience
            outputs, rows = np.empty(_OUTPUTS, OUTPUT), np.empty((_OUTPUTS, self._width))
            tables = call, parts["window"], parts["window_rows"]
            done = buffer.sort(*tables, ticks[start:], values[start:], outputs, rows)
            counts.late += int(call["late"][0])
            counts.skipped += int(call["implausible"][0])
            outputs, rows = outputs[: call["outputs"][0]], rows[: call["outputs"][0]]
            outputs["tick"] += start
            yield Released(
                outputs, rows[:, 0].copy(), rows[:, 1:].copy() if self._width > 1 else None
            )
            start += done
