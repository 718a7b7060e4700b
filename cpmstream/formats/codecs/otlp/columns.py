"""The fast way through OTLP's Protobuf: the readings of `points`, a column at a time."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from msgspec import UNSET

from cpmstream.formats.cells.array_column import (
    NumberColumn,
    Piece,
    Positions,
    array_of,
    gathered,
    scattered,
)
from cpmstream.formats.codecs.columnar.nodes import Node
from cpmstream.formats.codecs.columnar.scan import Scan
from cpmstream.formats.codecs.columnar.scanner import Scanner
from cpmstream.formats.codecs.otlp import points
from cpmstream.formats.paths import Parts, onward

_KINDS = ("gauge", "sum", "histogram", "exponential_histogram", "summary")
_SOURCES = ("resource_metrics",)
_SCOPES = (*_SOURCES, "scope_metrics")
_METRICS = (*_SCOPES, "metrics")
_START, _END = "start_time_unix_nano", "time_unix_nano"
_OF_POINTS = (_START, _END, "flags", "as_double", "as_int", "count", "sum")
_LINE_BREAK, _MAY_BE_JSON = 10, b" \t\n\v\f\r{"
"""An export starts with the first. If one of the others follows, it is tried as JSON before."""


class OtlpScanner:
    def __init__(self, wanted: Iterable[Parts]) -> None:
        """No path is that of a whole reading."""
        from cpmstream.formats.codecs.otlp.export_nodes import EXPORT  # Slow to import

        self._heads = heads = sorted({parts[0] for parts in wanted})
        of_points = [*_OF_POINTS, *{"attributes"}.intersection(heads)]
        of_data: list[Parts] = [("aggregation_temporality",), ("is_monotonic",)]
        of_data += [("data_points", name) for name in of_points]
        kept: list[Parts] = [(*_METRICS, kind, *parts) for kind in _KINDS for parts in of_data]
        kept += [(*_METRICS, name) for name in ("name", "unit") if name in heads]
        kept += [(*_SOURCES, "resource", "attributes")] * ("resource" in heads)
        kept += [(*_SCOPES, "scope")] * ("scope" in heads)
        self._scanner = Scanner(lambda _: (0, EXPORT), kept)

    def scan(self, records: Sequence[bytes | None]) -> tuple[list["Points"], list[int]]:
        binary = [
            raw if raw and raw[0] == _LINE_BREAK and raw[1:2] not in _MAY_BE_JSON else None
            for raw in records
        ]
        scans, declined = self._scanner.scan(binary)
        return [Points(scan, self._heads) for scan in scans], declined


class _Level(NamedTuple):
    """The messages of one type."""

    node: Node
    items: Positions
    owners: Positions
    """Which message of the level above holds each."""


class Points:
    def __init__(self, scan: Scan, heads: list[str]) -> None:
        self._scan, self._heads = scan, heads
        self._rates = False
        self._sources = self._below(_Level(scan.root, scan.roots, scan.rows), "resource_metrics")
        self._scopes = self._below(self._sources, "scope_metrics")
        self._metrics = self._below(self._scopes, "metrics")
        data = {kind: self._below(self._metrics, kind) for kind in _KINDS}
        own = {kind: self._below(data[kind], "data_points") for kind in _KINDS}
        items = np.sort(np.concatenate([level.items for level in own.values()]), kind="stable")
        self._metric_of = np.empty(len(items), np.int64)
        self._kinds = []
        for kind, level in own.items():
            if len(level.items):
                places = np.searchsorted(items, level.items)
                self._metric_of[places] = data[kind].owners[level.owners]
                self._kinds.append((places, kind, data[kind], level))
        self._scope_of = self._metrics.owners[self._metric_of]
        self._source_of = self._scopes.owners[self._scope_of]
        self.rows = scan.rows[self._sources.owners[self._source_of]]

    def for_rate(self) -> "Points":
        """As `points.for_rate` gives them."""
        marked = copy(self)
        marked._rates = True
        return marked

    def cells(self, parts: Parts) -> Sequence[Any]:
        """As `Scan.cells`, of each point."""
        if not parts:
            columns = zip(*(self.cells((head,)) for head in self._heads), strict=True)
            return list(map(dict, map(zip, repeat(self._heads), columns)))
        head, rest = parts[0], parts[1:]
        if head in ("name", "unit"):
            return gathered(self._field(self._metrics, *parts), self._metric_of)
        if head == "scope":
            return gathered(self._field(self._scopes, *parts), self._scope_of)
        if head == "resource":
            found = self._field(self._sources, head, "attributes", *rest)
            return gathered(found, self._source_of)
        if head == "attributes":
            pieces = [(places, self._field(own, *parts)) for places, _, _, own in self._kinds]
            return scattered(pieces, len(self.rows))
        pieces = [
            (places[chosen], cells)
            for places, kind, data, own in self._kinds
            for chosen, cells in self._pieces(head, kind, data, own)
        ]
        return onward(scattered(pieces, len(self.rows), UNSET), rest)

    def _pieces(self, head: str, kind: str, data: _Level, own: _Level) -> Iterator[Piece]:
        """Of the points of one kind, those that have a field."""
        every, plain = np.arange(len(own.items)), kind in ("gauge", "sum")
        if head == "timestamp" or (head == "start" and kind != "gauge"):
            times = self._numbers(own, _START if head == "start" else _END)
            yield every, _where(times != 0, times)
        elif head == "type":
            counter = self._numbers(data, "is_monotonic")[own.owners].astype(int)
            yield every, gathered([kind.removeprefix("exponential_"), "counter"], counter)
        elif head == "temporality" and kind != "gauge":
            yield every, gathered(["cumulative", "delta"], self._delta(data, own).astype(int))
        elif head == points.UPTIME and self._rates and kind != "gauge":
            totals = every[~self._delta(data, own)]
            start, end = (times[totals] for times in self._interval(own))
            yield totals, _where((start != 0) & (end >= start), (end - start) / 1e9)
        elif head in (("value",) if plain else ("count", "sum")):
            names = ("as_double", "as_int") if plain else (head,)
            pieces = [piece for name in names for piece in self._amounts(name, data, own)]
            yield every, scattered(pieces, len(every))

    def _amounts(self, name: str, data: _Level, own: _Level) -> Iterator[Piece]:
        """Those that are not null."""
        node, flags = own.node.fields[name], self._numbers(own, "flags")
        given = (
            self._scan.under(node, own.items)[1] if node.default is None else np.arange(len(flags))
        )
        chosen = given[flags[given] & points.NO_RECORDED_VALUE == 0]
        if not len(chosen):
            return
        amounts = array_of(self._scan.field(node, own.items[chosen]))
        if name == "sum":
            amounts = np.where(amounts == 0, 0.0, amounts)  # No sum is -0.0.
        if not self._rates:
            yield chosen, NumberColumn(amounts)
            return
        start, end = (times[chosen] for times in self._interval(own))
        delta, counted = self._delta(data, own)[chosen], ~(amounts < 0)
        timed = (start != 0) & (end != 0)
        yield chosen[counted & ~delta], NumberColumn(amounts[counted & ~delta])
        untimed = chosen[counted & delta & ~timed]
        yield untimed, [points.NO_START] * len(untimed)
        rated = counted & delta & timed & (end > start)
        with np.errstate(all="ignore"):
            rates = amounts[rated] * 1e9 / (end - start)[rated]
        yield chosen[rated], NumberColumn(-rates)

    def _delta(self, data: _Level, own: _Level) -> Any:
        return (self._numbers(data, "aggregation_temporality") == 1)[own.owners]

    def _interval(self, own: _Level) -> tuple[Any, Any]:
        return self._numbers(own, _START), self._numbers(own, _END)

    def _numbers(self, level: _Level, name: str) -> Any:
        """Of a field that is unsigned, or that its message does not have."""
        if name not in level.node.fields or not self._scan.has(level.node.fields[name]):
            return np.zeros(len(level.items), np.uint64)
        return array_of(self._field(level, name), np.uint64)

    def _field(self, level: _Level, name: str, *parts: str) -> Sequence[Any]:
        return self._scan.field(level.node.fields[name], level.items, parts)

    def _below(self, level: _Level, name: str) -> _Level:
        node = level.node.fields[name]
        return _Level(node, *self._scan.under(node, level.items))


def _where(known: Any, numbers: Any) -> Sequence[Any]:
    return scattered([(np.flatnonzero(known), NumberColumn(numbers[known]))], len(known))
