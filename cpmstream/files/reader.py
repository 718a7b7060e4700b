"""Files as chunks of observations."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.files.chunk import Chunk, Note, Share, Spelling, file_source
from cpmstream.files.csv.flux import FluxTable
from cpmstream.files.csv.layout import find_layout
from cpmstream.files.csv.table import CsvTable
from cpmstream.files.fields import named_fields
from cpmstream.files.local_times import RepeatedHour
from cpmstream.files.order import Sorter, is_by_series, share_backwards
from cpmstream.files.records.parquet import ParquetTable
from cpmstream.files.records.table import as_records, seen_by
from cpmstream.files.selection import selector_for, unknown_encoding
from cpmstream.files.table import Batch, Table, stripped
from cpmstream.files.text import TextFile, may_be_binary, open_text
from cpmstream.formats.cells.ascii_column import AsciiColumn
from cpmstream.formats.paths import Columns
from cpmstream.formats.problems import Problems, rejections
from cpmstream.formats.selector import Selector
from cpmstream.monitors.observations import NO_TIME, Observations

_NEWEST_FIRST, _DISORDERED = 0.75, 0.25  # Shares of the steps that go back in time
_ODD_SPACES = str.maketrans("\xa0\u2007\u202f", "   ", "\u200b")


def read_files(
    names: Sequence[str],
    monitors: Sequence[MonitorConfig],
    spelling: Spelling,
    note: Note,
    registry: RegistryConfig | None = None,
) -> Generator[Chunk, None, None]:
    """A series with a key goes on from file to file. With no key, each file is a series."""
    for name in names:
        if name != "-" and not os.path.exists(name):
            raise UserError(f"There is no file {name}.")
    stems = [_stem(name) for name in names]
    uses = Counter(stems)
    hours: dict[str, RepeatedHour] = defaultdict(RepeatedHour)
    binary = any(may_be_binary(monitor.format) for monitor in monitors)
    for number, (name, stem) in enumerate(zip(names, stems, strict=True)):
        series = os.fsencode(stem if uses[stem] == 1 else name)
        with open_text(name, spelling.encoding, note, binary) as file:
            table = table_of(file, monitors, spelling, note, registry)
            if table is None:
                note(f"{file.name} has no rows.")
                continue
            selectors = [selector_for(monitor, table, spelling, note) for monitor in monitors]
            reading = _Reading(table, series, number, not spelling.encoding, note)
            yield from reading.chunks(selectors, hours)


def _stem(name: str) -> str:
    return "stdin" if name == "-" else Path(re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)).stem


def table_of(
    file: TextFile,
    monitors: Sequence[MonitorConfig],
    spelling: Spelling,
    note: Note,
    registry: RegistryConfig | None = None,
) -> Table | None:
    if file.is_parquet:
        return None if (parquet := ParquetTable(file)).is_empty else parquet
    if file.is_binary:
        from cpmstream.files.records.delimited import delimited_table  # Slow to import

        return delimited_table(file, monitors, registry)
    if not spelling.separator and (records := as_records(file, monitors)):
        return records
    lines = list(chain.from_iterable(block.lines for block in islice(file.blocks(), 2)))
    wanted = [path for monitor in monitors for path in named_fields(monitor)]
    layout = find_layout(lines, wanted, spelling.separator)
    if layout is None:
        return None
    if layout.titles:
        note(f"{file.name}: passing over {layout.titles} line(s) above the table.")
    table = (FluxTable if layout.flux else CsvTable)(file, layout)
    return None if table.is_empty else table


@dataclass(frozen=True, slots=True)
class _Reading:
    table: Table
    series: bytes
    number: int
    """The key and the scope for monitors that have no key."""
    strict: bool
    """Whether a key that does not decode is refused."""
    note: Note

    def chunks(
        self, selectors: list[Selector], hours: Mapping[str, RepeatedHour]
    ) -> Iterator[Chunk]:
        name, sorter = self.table.file.name, self._sorter(selectors)
        idle = {each.monitor.name: each.monitor for each in selectors}
        for batch in self.table.batches([path for each in selectors for path in each.paths]):
            shares, problems = [], {}
            for selector in selectors:
                monitor = selector.monitor
                found, failed = self._select(selector, batch, hours[monitor.name])
                shares.append(
                    Share(monitor.name, None if monitor.key_paths else self.number, found)
                )
                problems[monitor.name] = failed | batch.problems
                if len(found):
                    idle.pop(monitor.name, None)
            if sorter:
                shares = sorter.hold(shares, batch.lines)
            yield Chunk(
                shares, rejections(problems), file_source(name, batch.lines), name, batch.done
            )
        if sorter:
            yield from sorter.chunks(name, self.note)
        if idle and self.table.typed:
            from cpmstream.files.mistakes import wrong_paths  # Slow to import

            for monitor in idle.values():
                for hint in wrong_paths(monitor, self.table.sample):
                    self.note(f"{name}: {hint}")

    def _sorter(self, selectors: list[Selector]) -> Sorter | None:
        """Lesser disorder is left as it is, since a worker would meet it too."""
        name = self.table.file.name
        shares = {
            each.monitor.name: self._backwards(each) for each in selectors if each.monitor.time
        }
        backwards = [monitor for monitor, share in shares.items() if share > _NEWEST_FIRST]
        if backwards:
            self.note(f"{name} has its newest rows first. Reading them in order of time.")
        if self.table.by_series and shares:
            return Sorter(list(shares), bool(backwards))
        # Peers are compared at one time, which a file that has one series after another hides.
        if apart := [
            e.monitor.name for e in selectors if e.monitor.peers and self._is_by_series(e)
        ]:
            return Sorter(sorted({*apart, *backwards}), bool(backwards))
        waiting = {each.monitor.name for each in selectors if each.monitor.lateness}
        if any(_DISORDERED < shares[each] <= _NEWEST_FIRST for each in shares.keys() - waiting):
            self.note(
                f"{name}: many rows are earlier than the row before in their series. Sort the file "
                "by time, set lateness, or give --key if it holds more series."
            )
        return Sorter(backwards, True) if backwards else None

    def _is_by_series(self, selector: Selector) -> bool:
        hour = RepeatedHour()
        batches = self.table.batches(selector.paths)
        return is_by_series(self._select(selector, batch, hour)[0] for batch in batches)

    def _backwards(self, selector: Selector) -> float:
        hour = RepeatedHour()
        batches = self.table.batches(selector.paths)
        return share_backwards(self._select(selector, batch, hour)[0] for batch in batches)

    def _select(
        self, selector: Selector, batch: Batch, hour: RepeatedHour
    ) -> tuple[Observations, Problems]:
        batch = seen_by(batch, selector.monitor)
        columns, paths = batch.columns(selector.paths), selector.monitor.key_paths
        found, failed = selector.select(
            self._with_tidy_keys(columns, paths),
            lambda rows: ([self.series] * len(rows), {}),
            lambda rows: np.full(len(rows), NO_TIME),
            hour,
        )
        if self.strict and not all(
            isinstance(columns.cells.get(path), AsciiColumn) for path in paths
        ):
            _check_keys(self.table.file, batch, found)
        return found, failed

    def _with_tidy_keys(self, columns: Columns, paths: Sequence[str]) -> Columns:
        cells = dict(columns.cells)
        for path in filter(cells.__contains__, paths):
            cells[path] = _without_stray_spaces(cells[path], strip=self.table.typed)
            if cells[path] != columns.cells[path]:
                self.note(
                    f"{self.table.file.name}: reading {path!r} without its stray or no-break "
                    "spaces. On a topic they are part of the key."
                )
        return Columns(columns.rows, cells)


def _without_stray_spaces(cells: Sequence[Any], strip: bool) -> Sequence[Any]:
    """Two keys that look the same in a file are one. The cells of a CSV file come stripped."""
    if isinstance(cells, AsciiColumn):
        return cells
    try:
        text = "".join(cells)
    except TypeError:
        text = "".join(cell for cell in cells if isinstance(cell, str))
    if any(chr(space) in text for space in _ODD_SPACES):
        return stripped([c.translate(_ODD_SPACES) if isinstance(c, str) else c for c in cells])
    return stripped(cells) if strip else cells


def _check_keys(file: TextFile, batch: Batch, observations: Observations) -> None:
    """A key that did not decode would be a series of its own, under a garbled name."""
    try:
        b"\n".join(observations.keys).decode()
    except UnicodeError:
        for key, row in zip(observations.keys, observations.rows.tolist(), strict=True):
            if key.decode(errors="ignore").encode() != key:
                what = f"the key {key[:60]!r} on line {batch.lines[row]}"
                raise unknown_encoding(file, what) from None
