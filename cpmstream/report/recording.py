"""What a replay had one monitor test, kept until the report is written."""

import math
import tempfile
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.event import Event
from cpmstream.monitors.follow.expected_events import Band
from cpmstream.monitors.identity import Identity, field_suffix
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.read.conditioning.conditioner import Conditioner
from cpmstream.monitors.series.slots import MISSING, Slots
from cpmstream.monitors.views import Counts
from cpmstream.report.published import change_size

MOST_EVENTS = 1000
"""Of one series. Later ones are only counted."""

_ROW = np.dtype([("series", "i4"), ("value", "f8"), ("time", "i8")])
_CHUNK = 2**17


class Spool:
    """Rows wait in a temporary file, so memory does not grow with a series' length."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (open until the report is written)

    def write(self, series: Sequence[int] | Array, values: Array, times: Array) -> None:
        rows = np.empty(len(values), _ROW)
        rows["series"], rows["value"], rows["time"] = series, values, times
        self._file.write(rows[np.isfinite(values)].tobytes())

    def chunks(self) -> Iterator[NDArray[np.void]]:
        """Those so far, as rows of `series`, `value` and `time`."""
        self._file.seek(0)
        while data := self._file.read(_CHUNK * _ROW.itemsize):
            yield np.frombuffer(data, _ROW)

    def counts(self, series: int) -> NDArray[np.int64]:
        """How many rows each of so many series has."""
        counts = np.zeros(series, np.int64)
        for rows in self.chunks():
            np.add.at(counts, rows["series"], 1)
        return counts

    def close(self) -> None:
        self._file.close()


class Recording(Spool):
    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor.tested_config.kind)
        self.config = monitor.config
        self.expected = Spool(self.kind)
        """Two rows for each point of which something was expected: the ends of its band."""
        self.series: dict[bytes, int] = {}
        """Numbers the keys in the order of their first appearance."""
        self.events: defaultdict[bytes, list[Event]] = defaultdict(list)
        self.changes: Counter[bytes] = Counter()
        self.types: Counter[str] = Counter()
        self.change_times = array("d")
        self.change_indices = array("d")
        self.change_sizes = array("d")
        self.changed: set[bytes] = set()
        self._suffixes = {path: field_suffix(path.encode()) for path in self.config.value_paths}
        self.width = len(self._suffixes) if self.config.has_vector else 1
        """How many of `series` stand for one of the monitor's: a vector has one for each field."""
        self._conditioner = _transformer(monitor.tested_config)
        self._states = Slots(self._conditioner.layout if self._conditioner else {})

    def add(self, tested: Observations) -> None:
        """With `every`, what is tested is each interval's aggregate, and not its records."""
        batch = self._by_field(tested) if self.config.has_vector else tested
        self.write(self._numbers(batch.keys), self._in_event_units(batch), batch.times)

    def add_levels(self, levels: Observations) -> None:
        """Of groups of peers."""
        self.write(self._numbers(levels.keys), levels.values, levels.times)

    def add_expected(self, band: Band) -> None:
        series, ends = self._numbers(band.keys), np.column_stack([band.lows, band.highs])
        self.expected.write(np.repeat(series, 2), ends.ravel(), np.repeat(band.times, 2))

    def note(self, received: Observations, events: Sequence[Event]) -> None:
        """A series that was received has a chart, even if none of it could be tested."""
        keys = list(dict.fromkeys(received.keys))
        self._numbers(self._of_fields(keys) if self.config.has_vector else keys)
        for event in events:
            self._note(event)

    def lengths(self) -> NDArray[np.int64]:
        """How many observations each series has."""
        return self.counts(len(self.series))

    def close(self) -> None:
        super().close()
        self.expected.close()

    def title(self, series: bytes) -> str:
        config = self.config
        return Identity(replace(config, method=None) if config.has_vector else config).text(series)

    def _numbers(self, keys: list[bytes]) -> list[int]:
        series = self.series
        return [series.setdefault(key, len(series)) for key in keys]

    def _of_fields(self, keys: list[bytes]) -> list[bytes]:
        return [key + suffix for key in keys for suffix in self._suffixes.values()]

    def _by_field(self, batch: Observations) -> Observations:
        values = np.empty(0) if batch.vectors is None else batch.vectors.ravel()
        times, rows = np.repeat(batch.times, self.width), np.repeat(batch.rows, self.width)
        return Observations(self._of_fields(batch.keys), values, times, rows)

    def _in_event_units(self, batch: Observations) -> Array:
        """A counter is plotted as the rate that its events speak of, and not as a ramp."""
        if not self._conditioner:
            return np.zeros(len(batch)) if self.kind == "arrivals" else batch.values
        for key in dict.fromkeys(batch.keys):
            if self._states.get(key) == MISSING:
                self._states.add(key)
        slots = self._states.find(batch.keys)
        return self._conditioner.read(self._states.parts, slots, batch, Counts()).values

    def _note(self, event: Event) -> None:
        self.types[event.type] += 1
        charts = [event.series]
        if self.config.has_vector:
            charts = [
                event.series + self._suffixes[path] for path in event.fields or self._suffixes
            ]
        for chart in charts:
            if len(self.events[chart]) < MOST_EVENTS:
                self.events[chart].append(event)
        if event.type == "change":
            self.changes.update(charts)
            self.changed.add(event.series)
            self.change_times.append(milliseconds(event.detected_at))
            self.change_indices.append(event.detection_index or 0)
            self.change_sizes.append(relative_size(event))


def _transformer(config: MonitorConfig) -> Conditioner | None:
    """The monitor's own steps up to its transform, which leave out late and repeated readings."""
    if config.transform not in ("diff", "log-return", "rate"):
        return None
    return Conditioner(replace(config, season=None), arl0=1.0, positive=False, thin=False)


def milliseconds(time: str | None) -> float:
    """An event's time since the epoch, or NaN when it has none."""
    return datetime.fromisoformat(time).timestamp() * 1000 if time else math.nan


def relative_size(event: Event) -> float:
    """A change as a share of the level before it, as `min_change` measures it."""
    size, level = change_size(event) or (0.0, 1.0)
    return size / level if level else math.inf
