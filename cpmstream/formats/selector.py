"""One monitor's way from fields to observations, shared by topics and files."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import tzinfo
from itertools import repeat
from operator import is_not
from typing import Any

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from cpmstream.config.monitor import FIELD, MAX_FIELDS, MonitorConfig, starred
from cpmstream.formats.cells.array_column import gathered
from cpmstream.formats.cells.ascii_column import AsciiColumn
from cpmstream.formats.cells.times import LOCAL, times
from cpmstream.formats.cells.zones import Instants, Times, instants, nearest
from cpmstream.formats.codecs.otlp.points import UPTIME, takes_rates
from cpmstream.formats.filters import flat_where, where_test
from cpmstream.formats.keys import cut_keys, field_keys, joined_keys, label_texts, overlong
from cpmstream.formats.paths import HEADER, ROOT, Columns
from cpmstream.formats.problems import Problem, Problems
from cpmstream.formats.selecting.converter import Conversion, Converter
from cpmstream.formats.selecting.measures import Measure, Measured
from cpmstream.formats.selecting.naming import FieldSeries
from cpmstream.formats.selecting.spread import Cells, Spreader, shared_lead
from cpmstream.monitors.identity import UNIT, packed_labels
from cpmstream.monitors.observations import Observations

Rows = NDArray[np.int64]
Respell = Callable[[Sequence[Any]], Sequence[Any]]

_CROWDED = Problem("too_large", f"a reading has more than {MAX_FIELDS:,} fields")


class Selector:
    def __init__(
        self,
        monitor: MonitorConfig,
        respell: Mapping[str, Respell] = {},
        read_times: Callable[[Sequence[Any], int], tuple[Times, Problems]] = times,
        zone: tzinfo | None = None,
        field_names: Mapping[str, str] = {},
    ) -> None:
        """The rest let a file bring its own spellings, its zone, and names for its columns."""
        self.monitor, self._respell = monitor, respell
        self._zone = zone or monitor.zone()
        local = LOCAL if self._zone else 0
        self._times: Conversion[Times] = lambda cells: read_times(cells, local)
        self._where = {path: where_test(allowed) for path, allowed in flat_where(monitor).items()}
        # A count starts at zero, before its first match, or its first errors would be no change.
        counts = monitor.aggregate_name == "count" and not monitor.has_fields
        self._zeroing = [path for path in self._where if counts and path not in monitor.key_paths]
        self._measure, self._field_series = Measure(monitor), FieldSeries()
        self._uptime = UPTIME if takes_rates(monitor) else None
        named = [monitor.per, monitor.time, self._uptime, *monitor.key_paths, *self._where]
        named += monitor.given
        others = [path for path in (*named, *monitor.labels.values()) if path]
        self._spreader = Spreader(monitor, others, field_names) if monitor.has_fields else None
        self._values = list(monitor.value_paths or [ROOT]) if monitor.reads_value else []
        if self._spreader:
            self._values = self._spreader.paths
        lead = shared_lead(self._values) if self._values else []
        paths = dict.fromkeys(
            [*lead, *self._values, *(p for p in others if not starred(p) and p != FIELD)]
        )
        self._headers = [path for path in paths if path.startswith(HEADER)]
        self.paths = [path for path in paths if path not in self._headers]
        """The fields that it reads. An array along the first holds several readings."""

    def select(
        self,
        columns: Columns,
        own_keys: Callable[[Rows], tuple[list[bytes], Problems]],
        own_times: Callable[[Rows], Times],
        choose: Callable[[Instants, list[bytes]], Times] | None = None,
        header: Callable[[str], Sequence[bytes | None]] | None = None,
    ) -> tuple[Observations, Problems]:
        """The usable readings, and the first problem of each row that has one.

        `own_keys` and `own_times` give those of the records, for when no field holds them.
        In the hour that repeats, a local time is the one nearer to its record's own. Rows that
        have none can `choose` by their keys instead.
        """
        monitor = self.monitor
        columns, zeros = self._filtered(self._with_headers(columns, header))
        respelt = {path: respell(columns.cells[path]) for path, respell in self._respell.items()}
        cells = columns.cells | respelt
        spread, crowded = self._spreader.spread(cells) if self._spreader else (None, [])
        if spread is not None and (passed := self._passes(spread.cells, self._where)) is not None:
            spread = spread.select(passed)
        converter = Converter(columns, spread)

        (values, units), vectors = self._measured(converter, cells)
        passed_over = set(converter.problems if spread is not None else ())
        divisors = self._divisors(converter, cells)
        if monitor.given:
            drivers = [converter.read(path, self._measure.drivers, cells) for path in monitor.given]
            vectors = np.column_stack(drivers)
        if zeros is not None:
            values, passed_over = np.where(zeros, 0, values), set(np.flatnonzero(zeros).tolist())
            divisors = None if divisors is None else np.where(zeros, 0, divisors)
            units = units and [b"" if at in passed_over else unit for at, unit in enumerate(units)]
            converter.problems = {
                at: p for at, p in converter.problems.items() if at not in passed_over
            }
        moments = (
            converter.read(monitor.time, self._times) if monitor.time else own_times(converter.rows)
        )
        keys = self._keys(converter, own_keys)
        if self._zone and monitor.time:
            options = instants(moments, self._zone)
            moments = (
                choose(options, keys) if choose else nearest(options, own_times(converter.rows))
            )
        labels = self._labels(converter, units)
        uptimes = converter.read(self._uptime, _numbers_if_any) if self._uptime else None
        found = Observations(
            keys, values, moments, converter.rows, labels, vectors, divisors, uptimes
        )

        by_row = dict.fromkeys(columns.rows[crowded].tolist(), _CROWDED)
        if problems := converter.problems:
            kept = np.ones(len(found), np.bool_)
            kept[list(problems)] = False
            found = found.select(kept)
            failed = sorted(problems.keys() - passed_over, reverse=True)
            by_row = {int(converter.rows[at]): problems[at] for at in failed} | by_row
        return found, by_row

    def _with_headers(
        self, columns: Columns, header: Callable[[str], Sequence[bytes | None]] | None
    ) -> Columns:
        cells = dict(columns.cells)
        for path in self._headers:
            sent = header(path.removeprefix(HEADER)) if header else None
            chosen = gathered(sent, columns.rows) if sent else [None] * len(columns.rows)
            cells[path] = [
                UNSET if raw is None else raw.decode(errors="surrogateescape") for raw in chosen
            ]
        return Columns(columns.rows, cells)

    def _filtered(self, columns: Columns) -> tuple[Columns, NDArray[np.bool_] | None]:
        """The readings that `where` and `missing` keep, and those of them that count as zero."""
        passed = self._passes(columns.cells, self._where.keys() - self._zeroing)
        if passed is not None and not passed.all():
            columns = columns.take(np.flatnonzero(passed))
        monitor, counted = self.monitor, self._passes(columns.cells, self._zeroing)
        zeros = None if counted is None else ~counted
        if monitor.missing == "reject" or self._spreader or not self._values:
            return columns, zeros
        given = np.logical_and.reduce([_given(columns.cells[path]) for path in self._values])
        if monitor.per:  # Either of the two may come in a record of its own.
            given |= _given(columns.cells[monitor.per])
        if monitor.aggregate_name == "count":
            return columns, ~given if zeros is None else zeros | ~given
        return columns if given.all() else columns.take(np.flatnonzero(given)), None

    def _passes(self, cells: Cells, paths: Iterable[str]) -> NDArray[np.bool_] | None:
        """By the parts of `where` that test those of these columns, if any do."""
        matches = [self._where[path](cells[path]) for path in paths if path in cells]
        return np.logical_and.reduce(matches) if matches else None

    def _measured(self, converter: Converter, cells: Cells) -> tuple[Measured, Any]:
        """The values, and for a multivariate method their vectors."""
        if converter.spread is not None:
            measured, converter.problems = self._measure.values(
                converter.spread.values, converter.spread.numeric
            )
            return measured, None
        if not self._values:
            return Measured(np.ones(len(converter.rows)), None), None
        each = [
            converter.noting(path, self._lenient(cells[path]), self._measure.values)
            for path in self._values
        ]
        if not self.monitor.has_vector:
            return each[0], None
        vectors, units = np.column_stack([measured.values for measured in each]), None
        if any(measured.units for measured in each):
            parts = [measured.units or [b""] * len(vectors) for measured in each]
            units = [b", ".join(row) if any(row) else b"" for row in zip(*parts, strict=True)]
        return Measured((vectors / len(each)).sum(axis=1), units), vectors

    def _divisors(self, converter: Converter, cells: Cells) -> NDArray[np.float64] | None:
        if not (per := self.monitor.per):
            return None
        return converter.read(
            per, lambda given: self._measure.divisors(self._lenient(given)), cells
        )

    def _lenient(self, cells: Sequence[Any]) -> Sequence[Any]:
        if self.monitor.per and self.monitor.missing == "skip":
            return [None if cell is UNSET else cell for cell in cells]
        return cells

    def _keys(
        self, converter: Converter, own_keys: Callable[[Rows], tuple[list[bytes], Problems]]
    ) -> list[bytes]:
        paths, spread = self.monitor.key_paths, converter.spread
        source = converter.coarsest(paths)
        if paths:
            read = field_keys if spread is None else _short_keys
            keys = joined_keys([source.read(path, read) for path in paths])
        else:
            keys, keyless = own_keys(converter.columns.rows)
            source.problems = keyless | source.problems
        if spread is None:
            short = len(paths) == 1 and isinstance(converter.columns.cells[paths[0]], AsciiColumn)
            too_long = {} if short else overlong(keys)
        elif source is converter:
            keys, too_long = self._field_series.of(keys, np.arange(len(keys)), spread.names)
        else:
            converter.note_of_readings(source.problems)
            keys, too_long = self._field_series.of(keys, spread.readings, spread.names)
        converter.problems = too_long | converter.problems
        return keys

    def _labels(self, converter: Converter, units: list[bytes] | None) -> list[bytes] | None:
        paths = self.monitor.labels
        source = converter if units else converter.coarsest(paths.values())
        labels = {name: source.read(path, label_texts) for name, path in paths.items()}
        labels |= {UNIT: units} if units else {}
        if not labels:
            return None
        packed = packed_labels(labels)
        return packed if source is converter else converter.for_each_field(packed)


def _short_keys(cells: Sequence[Any]) -> tuple[list[bytes], Problems]:
    keys, problems = field_keys(cells)
    return cut_keys(keys), problems


def _numbers_if_any(cells: Sequence[Any]) -> tuple[NDArray[np.float64], Problems]:
    return np.array([cell if type(cell) is float else np.nan for cell in cells], np.float64), {}


def _given(cells: Sequence[Any]) -> NDArray[np.bool_]:
    return np.fromiter(map(is_not, cells, repeat(UNSET)), np.bool_, len(cells))
