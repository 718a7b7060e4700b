"""`every`: one observation for each interval of event time."""

from collections.abc import Iterator

import msgspec
import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.registry import find_method
from cpmstream.errors import UserError
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.event import Event, time_text
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.monitors.read.conditioning import counters, differences
from cpmstream.monitors.read.windows import cells, intervals
from cpmstream.monitors.read.windows.aggregates import Aggregate, Mean, aggregate_of
from cpmstream.monitors.read.windows.window import Released, Window
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.test.plain.plugin import is_plugin
from cpmstream.monitors.views import Counts
from cpmstream.monitors.wording import duration

MOST_OPEN = 120
"""`lateness` may be this many intervals."""

_HELD = np.dtype([("value", "f8"), ("known", "?")], align=True)
_GROUPS = 2**14
_LARGEST = 1e75  # as for any observation


class Aggregator(Window):
    def __init__(self, config: MonitorConfig) -> None:
        super().__init__(config)
        self._check()
        self._aggregate = aggregate = aggregate_of(config)
        self._ring = ring = -(-self.lateness // self.every) + 1
        self._columns = ["value", "divisor"] if config.per else ["value"]
        self._empty = "nothing" if config.per and aggregate.empty == "zero" else aggregate.empty
        self.layout = {"window": cells.WINDOW, "window_cells": np.dtype((cells.CELL, ring + 1))}
        for column in self._columns:
            self.layout[f"{column}_cells"] = np.dtype(("f8", (ring + 1, aggregate.width)))
            if config.transform == "rate":
                self.layout[f"{column}_previous"] = differences.PREVIOUS
                self.layout[f"{column}_fall"] = differences.FALL
        for number in range(len(config.given)):  # each driver's mean, whatever the aggregate
            self.layout[f"driver_{number}_cells"] = np.dtype(("f8", (ring + 1, Mean.width)))
        if self._empty == "held":
            self.layout["window_held"] = _HELD

    def usable(self, batch: Observations, testable: Array) -> Array:
        usable: Array = np.abs(batch.values) <= _LARGEST
        if batch.divisors is not None:
            both = usable & (divides := np.abs(batch.divisors) <= _LARGEST)
            alone = (usable & np.isnan(batch.divisors)) | (divides & np.isnan(batch.values))
            usable = both | alone if self._aggregate.empty == "zero" else both
        if self.config.given and batch.vectors is not None:
            usable &= (np.abs(batch.vectors) <= _LARGEST).all(axis=1)
        return usable

    def advance(
        self, parts: Parts, ticks: Array, batch: Observations | None, losses: int, counts: Counts
    ) -> Iterator[Released]:
        columns = self._readings(parts, ticks, batch)
        ticks["heard"] &= np.isfinite(columns).all(axis=0)
        groups = np.empty(_GROUPS, cells.GROUP)
        closed = np.empty(2 * intervals.most_outputs(self._ring), cells.CLOSED)
        start = 0
        while start < len(ticks):
            call = self._call(losses)
            tables = call, parts["window"], parts["window_cells"]
            into = intervals.route(*tables, ticks[start:], groups, closed)
            counts.late += int(call["late"][0])
            counts.skipped += int(call["implausible"][0])
            outputs, used = closed[: call["outputs"][0]].copy(), groups[: call["groups"][0]]
            outputs["tick"] += start
            records = np.flatnonzero(into >= 0)
            times = ticks["time"][start + records] % self.every
            results = [
                self._results(
                    self._aggregate,
                    parts[f"{name}_cells"],
                    used,
                    outputs,
                    (into[records], column[start + records], times),
                )
                for name, column in zip(self._columns, columns, strict=True)
            ]
            with np.errstate(all="ignore"):
                values = results[0] / results[1] if self.config.per else results[0]
            if self._empty == "held":
                intervals.hold(parts["window_held"], ticks["slot"][outputs["tick"]], values)
            drivers = np.empty((len(outputs), len(self.config.given)))
            for number in range(drivers.shape[1]):
                column = (
                    batch.vectors[start + records, number]
                    if batch and batch.vectors is not None
                    else times * 0.0
                )
                part, added = parts[f"driver_{number}_cells"], (into[records], column, times)
                drivers[:, number] = self._results(Mean(), part, used, outputs, added)
            given = np.isfinite(values)
            yield Released(
                outputs[given], values[given], drivers[given] if self.config.given else None
            )
            start += len(into)

    def worded(self, event: Event, time: int) -> Event:
        """An interval has the time of its start, and nothing is known of it before its end."""
        config = self.config
        what = f"{config.aggregate_name}{' of the rate' if config.transform == 'rate' else ''}"
        what += f" per {config.per}" if config.per else ""
        summary = f"{event.summary} ({what}, every {duration(self.every / MICROSECONDS)})"
        return msgspec.structs.replace(
            event, detected_at=time_text(time + self.every), summary=summary
        )

    def _check(self) -> None:
        config = self.config
        if self.lateness > MOST_OPEN * self.every:
            raise UserError(f"lateness can be up to {MOST_OPEN} times every. Shorten it.")
        expiry = config.duration("expire_after")
        if expiry and expiry * MICROSECONDS <= self.every + self.delay:
            raise UserError(
                f"expire_after must be over {duration((self.every + self.delay) / MICROSECONDS)}, "
                "or series are deleted before their intervals close."
            )
        if not is_plugin(config) and find_method(config.method_name).data == "binary":
            raise UserError(f"{config.method} tests 0/1 events, not aggregates. Remove method.")

    def _readings(self, parts: Parts, ticks: Array, batch: Observations | None) -> Array:
        """A row of the records' values, and with `per` one of their divisors."""
        if batch is None:
            return np.zeros((len(self._columns), len(ticks)))
        columns = np.array([batch.values, batch.divisors][: len(self._columns)], np.float64)
        absent = np.isnan(columns)
        if self.config.transform == "rate":
            slots, times = ticks["slot"].copy(), ticks["time"].copy()
            for name, column in zip(self._columns, columns, strict=True):
                states = parts[f"{name}_previous"], parts[f"{name}_fall"]
                counters.rates(self.config, states, slots, column, times, batch.uptimes)
        if self._aggregate.empty == "zero":  # the two of `per` may come in different records
            columns[absent & np.isfinite(columns).any(axis=0)] = 0
        return columns

    def _call(self, losses: int) -> Array:
        call = np.zeros(1, cells.CALL)
        call[["every", "lateness", "grace"]] = self.every, self.lateness, self.grace
        call[["patience", "ring", "losses"]] = self.patience, self._ring, losses
        call[["fills", "adds_up"]] = self._empty != "nothing", self._empty == "zero"
        return call

    def _results(
        self,
        aggregate: Aggregate,
        part: Array,
        groups: Array,
        outputs: Array,
        records: tuple[Array, Array, Array],
    ) -> Array:
        """Add the records of one column to their groups, and give the outputs' aggregates."""
        sources, targets = groups["source"], groups["target"]
        stored = part.reshape(-1, aggregate.width)
        scratch = np.full((len(groups), aggregate.width), aggregate.start)
        scratch[sources >= 0] = stored[sources[sources >= 0]]
        aggregate.add(scratch, *records)
        stored[sources[sources >= 0]] = 0
        stored[targets[targets >= 0]] = scratch[targets >= 0]
        results = np.full(len(outputs), 0.0 if self._empty == aggregate.empty == "zero" else np.nan)
        chosen = outputs["group"][filled := outputs["group"] >= 0]
        results[filled] = aggregate.result(scratch[chosen], groups["count"][chosen])
        return results
