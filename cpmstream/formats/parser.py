"""A batch of records in one format, parsed once for every monitor that reads it."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpmstream.config import plugins
from cpmstream.config.monitor import MonitorConfig
from cpmstream.formats.codecs import plain_lines
from cpmstream.formats.codecs.columnar.scan import Scan
from cpmstream.formats.codecs.columnar.scanner import Scanner
from cpmstream.formats.codecs.influx import parse_influx
from cpmstream.formats.codecs.otlp.columns import OtlpScanner, Points
from cpmstream.formats.codecs.otlp.points import for_rate, parse_otlp, takes_rates
from cpmstream.formats.codecs.payloads import parse_json, parse_msgpack
from cpmstream.formats.codecs.plugin import parse_with
from cpmstream.formats.codecs.readers import Reader
from cpmstream.formats.codecs.senml import parse_senml
from cpmstream.formats.codecs.typed_json import TypedJson
from cpmstream.formats.paths import ROOT, Columns, merged, pick, pick_columns, split
from cpmstream.formats.problems import TOO_LARGE, Problem, Problems, Unusable
from cpmstream.formats.records import MAX_RECORD_BYTES
from cpmstream.formats.selecting.connect import LogicalTypes, converted


@dataclass(frozen=True, slots=True)
class Parsed:
    """Each record is in `typed`, `scans` or `documents`, unless it is a tombstone or unusable."""

    typed: Columns | None
    documents: list[Any]
    document_rows: list[int]
    problems: Problems
    tombstones: int
    scans: Sequence[Scan | Points] = ()

    def seen_by(self, monitor: MonitorConfig) -> "Parsed":
        if takes_rates(monitor):
            scans = [scan.for_rate() for scan in self.scans if isinstance(scan, Points)]
            return replace(self, documents=for_rate(self.documents), scans=scans)
        return self

    def columns(self, paths: Sequence[str]) -> Columns:
        found = [pick(self.document_rows, self.documents, paths)]
        if self.typed is not None:
            found.append(Columns(self.typed.rows, {path: self.typed.cells[path] for path in paths}))
        return merged(found + [pick_columns(scan.rows, scan.cells, paths) for scan in self.scans])


WHOLE = (ROOT, "payload")
"""The paths for which a parser gives whole documents, with Kafka Connect's decimals and dates."""

_LEAST_COMPILED = 32  # Records. Fewer, as in a sample, are not worth compiling for.

_SINGLE: dict[str, Callable[[bytes], Any]] = {"json": parse_json, "msgpack": parse_msgpack}
_SEVERAL: dict[str, Callable[[bytes, float | None], tuple[list[Any], Problem | None]]] = {
    "influx": lambda raw, _: parse_influx(raw),
    "otlp": lambda raw, _: (parse_otlp(raw), None),
    "senml": lambda raw, sent: (parse_senml(raw, sent), None),
}
"""The formats whose records hold several documents, given the bytes and when they were sent."""


def documents(format: str, raw: bytes, reader: Reader | None = None) -> list[Any]:
    """What paths lead into, for one record. Raises `Unusable` if any of it cannot be parsed."""
    parsed = Parser(format, (), reader).parse([raw])
    if parsed.problems:
        raise Unusable(*parsed.problems[0])
    return parsed.documents


class Parser:
    def __init__(self, format: str, paths: Iterable[str], reader: Reader | None = None) -> None:
        """`paths` are all that `Parsed.columns` will be asked for. Schemas come with `reader`."""
        self._lines = format == "influx"
        self._several = _SEVERAL.get(format)
        self._time_limit: Callable[[], AbstractContextManager[None]] = nullcontext
        if format not in plugins.OWN_FORMATS:
            plugin = plugins.load("format", format)
            self._time_limit = plugin.limit.enforced
            self._several = lambda raw, _: (parse_with(plugin, raw), None)
        self._parse: Any = reader.parse if reader else _SINGLE.get(format)
        wanted = set(paths)
        self._line_columns = wanted if plain_lines.can_read(wanted) else set()
        typed = format == "json" and wanted and TypedJson.can_read(wanted)
        self._typed = TypedJson(wanted) if typed else None
        self._scanner: Scanner | OtlpScanner | None = None
        if wanted and ROOT not in wanted and format == "otlp":
            self._scanner = OtlpScanner(map(split, wanted))
        elif wanted and wanted != set(WHOLE) and reader:
            self._scanner = Scanner(reader.locate, set(map(split, wanted)))
        self._logical_types = LogicalTypes(wanted if format == "json" else ())

    def parse(
        self, values: Sequence[bytes | None], times_ms: Sequence[int] | None = None
    ) -> Parsed:
        with self._time_limit():
            return self._parsed(values, times_ms)

    def _parsed(self, values: Sequence[bytes | None], times_ms: Sequence[int] | None) -> Parsed:
        typed = None
        rows: Iterable[int] = range(len(values))
        places = self._logical_types.by_row(values)
        if self._typed:
            plain = [b"" if row in places else values[row] for row in rows] if places else values
            typed, rows = self._typed.read(plain)
        scans: Sequence[Scan | Points] = ()
        if self._scanner:
            scans, rows = self._scanner.scan(values)
        found: list[Any] = []
        found_rows: list[int] = []
        if self._lines and len(values) >= _LEAST_COMPILED:
            lines = plain_lines.PlainLines(values)
            rows = lines.declined
            if self._line_columns:
                typed = lines.columns(self._line_columns)
            else:
                found, found_rows = lines.points(), lines.rows.tolist()
        early, problems, tombstones = len(found), {}, 0
        for row in rows:
            raw = values[row]
            if raw is None:
                tombstones += 1
            elif len(raw) > MAX_RECORD_BYTES:
                problems[row] = TOO_LARGE
            else:
                try:
                    if not self._several:
                        found.append(converted(self._parse(raw), places.get(row, ())))
                        found_rows.append(row)
                        continue
                    sent = -1 if times_ms is None else int(times_ms[row])
                    several, problem = self._several(raw, sent / 1000 if sent >= 0 else None)
                    found += several
                    found_rows += [row] * len(several)
                except Unusable as error:
                    problem = error.problem
                if problem:
                    problems[row] = problem
        if 0 < early < len(found):
            order = np.argsort(found_rows, kind="stable").tolist()
            found, found_rows = [found[at] for at in order], sorted(found_rows)
        return Parsed(typed, found, found_rows, problems, tombstones, scans)
