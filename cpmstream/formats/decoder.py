"""A batch of one topic's records to each monitor's observations."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.formats.avro import AvroReader
from cpmstream.formats.influx import parse_influx
from cpmstream.formats.keys import record_keys
from cpmstream.formats.paths import Columns, pick
from cpmstream.formats.payloads import parse_json, parse_msgpack
from cpmstream.formats.problems import Problem, Problems, Unusable, rejections
from cpmstream.formats.records import MAX_RECORD_BYTES, Decoded, Records
from cpmstream.formats.selector import Rows, Selector
from cpmstream.formats.times import record_times
from cpmstream.formats.typed_json import TypedJson

_TOO_LARGE = Problem("too_large", f"the record is larger than {MAX_RECORD_BYTES:,} bytes")


@dataclass(frozen=True, slots=True)
class _Parsed:
    """A batch in one format. Each record is in `typed`, in `documents`, or a tombstone or bad."""

    typed: Columns | None
    documents: list[tuple[int, Any]]
    problems: Problems
    tombstones: int

    def columns(self, paths: list[str]) -> Columns:
        general = pick(self.documents, paths)
        if self.typed is None:
            return general
        typed = Columns(self.typed.rows, {path: self.typed.cells[path] for path in paths})
        return typed.merged(general)


class Decoder:
    """Decodes each record once for all the monitors of its topic."""

    def __init__(
        self, monitors: Sequence[MonitorConfig], registry: RegistryConfig | None = None
    ) -> None:
        self._selectors = [Selector(monitor) for monitor in monitors]
        # A monitor of arrivals may read no field. It then counts records of any content.
        readers = [selector for selector in self._selectors if selector.paths]
        self._formats = {selector.monitor.format for selector in readers}
        paths = {path for each in readers if each.monitor.format == "json" for path in each.paths}
        self._typed = TypedJson(paths) if paths and TypedJson.can_read(paths) else None
        self._parsers: dict[str, Callable[[bytes], Any]] = {
            "json": parse_json,
            "msgpack": parse_msgpack,
        }
        self._avro = None
        if avro := [monitor for monitor in monitors if monitor.format == "avro"]:
            if registry is None:
                raise UserError(
                    f'Monitor {avro[0].name!r} has format = "avro", which needs Schema Registry. '
                    'Add a [registry] table with url = "http://...".'
                )
            self._avro = AvroReader(registry)
            self._parsers["avro"] = self._avro.parse
        self._reads_keys = not all(monitor.key_paths for monitor in monitors)

    def decode(self, records: Records) -> Decoded:
        """Raises only `SchemasNeeded`, and then has changed nothing."""
        if self._avro:
            framed = records.values if "avro" in self._formats else []
            self._avro.require(framed + records.keys if self._reads_keys else framed)
        parsed = {name: self._parse(name, records.values) for name in self._formats}
        keys, keyless = self._keys(records)

        def own_keys(rows: Rows) -> tuple[list[bytes], Problems]:
            if len(rows) == len(keys) and (np.diff(rows) == 1).all():
                return keys, keyless
            chosen = rows.tolist()
            failed = {at: keyless[row] for at, row in enumerate(chosen) if row in keyless}
            return [keys[row] for row in chosen], failed

        observations, problems = [], {}
        for selector in self._selectors:
            if selector.paths:
                batch = parsed[selector.monitor.format]
                columns, unparsed = batch.columns(selector.paths), batch.problems
            else:
                present = [value is not None for value in records.values]
                columns, unparsed = Columns(np.flatnonzero(present), {}), {}
            found, failed = selector.select(
                columns, own_keys, lambda rows: record_times(records.times_ms)[rows]
            )
            observations.append(found)
            problems[selector.monitor.name] = failed | unparsed
        counts = [batch.tombstones for batch in parsed.values()]
        tombstones = counts[0] if counts else records.values.count(None)
        return Decoded(observations, rejections(problems), tombstones)

    async def fetch_schemas(self, ids: Iterable[int]) -> None:
        """Waits for as long as the registry is down. Cancel it to give up."""
        if self._avro:
            await self._avro.fetch(ids)

    def _parse(self, format: str, values: list[bytes | None]) -> _Parsed:
        typed = None
        rows: Iterable[int] = range(len(values))
        if format == "json" and self._typed:
            typed, rows = self._typed.read(values)
        documents, problems, tombstones = [], {}, 0
        for row in rows:
            raw = values[row]
            if raw is None:
                tombstones += 1
            elif len(raw) > MAX_RECORD_BYTES:
                problems[row] = _TOO_LARGE
            elif format == "influx":
                points, problem = parse_influx(raw)
                documents += [(row, point) for point in points]
                if problem:
                    problems[row] = problem
            else:
                try:
                    documents.append((row, self._parsers[format](raw)))
                except Unusable as error:
                    problems[row] = error.problem
        return _Parsed(typed, documents, problems, tombstones)

    def _keys(self, records: Records) -> tuple[list[bytes], Problems]:
        if not self._reads_keys:
            return [], {}
        return record_keys(records.keys, self._avro.parse if self._avro else None)
