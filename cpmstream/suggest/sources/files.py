"""The first rows of files, as `replay` reads them."""

import os
import shutil
import sys
import tempfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from msgspec import UNSET

from cpmstream.config import Config, MonitorConfig, build
from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.files.chunk import Chunk, Note, Spelling
from cpmstream.files.reader import read_files, table_of
from cpmstream.files.records.parquet import ParquetTable
from cpmstream.files.records.prometheus import PrometheusTable
from cpmstream.files.records.table import RecordBatch, RecordTable
from cpmstream.files.table import Table
from cpmstream.files.text import open_text
from cpmstream.formats.parser import WHOLE
from cpmstream.formats.paths import ROOT
from cpmstream.monitors.wording import counted
from cpmstream.suggest.sources.sample import Sample

_CELLS_A_ROW = 20
"""A sample of wider rows has fewer of them."""
_SENML = {"bn", "bt", "bu", "bv", "bs", "bver", "n", "u", "v", "vs", "vb", "vd", "s", "t", "ut"}


@contextmanager
def sample_files(
    names: Sequence[str], spelling: Spelling, registry: RegistryConfig | None, most: int, note: Note
) -> Iterator[Sample]:
    with ExitStack() as stack:
        paths = [_lasting(name, stack) for name in names]

        def chunks(config: Config) -> Generator[Chunk, None, None]:
            return read_files(paths, config.monitors, spelling, lambda _: None, registry)

        sample = Sample(Path(paths[0]).name.partition(".")[0], chunks, spelling=spelling, note=note)
        kinds, whole = {}, True
        for number, path in enumerate(paths):
            with _opened(path, spelling, registry, note) as table:
                if table is None:
                    continue
                sample.format = table.format if isinstance(table, RecordTable) else "json"
                sample.typed, sample.separator = table.typed, table.separator
                sample.defaults = table.defaults
                kinds[_kind(table), frozenset(() if table.typed else table.sample)] = names[number]
                wide = max(len(table.sample) / _CELLS_A_ROW, 1)
                wanted = max(int(most / wide / len(paths)), 100)
                documents = _documents(table, wanted)
            whole &= len(documents) <= wanted
            sample.documents += documents[:wanted]
            sample.keys += [b"%d" % number] * len(documents[:wanted])
        if not sample.documents:
            name = "stdin" if names[0] == "-" else names[0]
            raise UserError(f"{name} has no rows that can be read.")
        if len(kinds) > 1:
            first, second, *_ = kinds.values()
            raise UserError(
                f"{first} and {second} differ in their format or columns. Give one kind at a time."
            )
        [(kind, _)] = kinds
        files = counted(len(names), "file") if names[1:] else {"-": "stdin"}.get(names[0], names[0])
        rows = counted(len(sample.documents), "row")
        sample.told = f"{'' if whole else 'the first '}{rows} of {files}, as {kind}"
        yield sample


def _lasting(name: str, stack: ExitStack) -> str:
    """A pipe is copied, since the config is tried on it afterwards."""
    if os.path.isfile(name):
        return name
    if name != "-" and not os.path.exists(name):
        raise UserError(f"There is no file {name}.")
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "stdin")
    try:
        with (
            nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb") as pipe,
            open(copy, "wb") as file,
        ):
            shutil.copyfileobj(pipe, file)
    except OSError as error:
        raise UserError(f"Cannot read {name}: {error.strerror}.") from None
    return str(copy)


@contextmanager
def _opened(
    path: str, spelling: Spelling, registry: RegistryConfig | None, note: Note
) -> Iterator[Table | None]:
    with open_text(path, spelling.encoding, note, binary=True) as file:

        def table(format: str) -> Table | None:
            monitor = build(MonitorConfig, {"name": "sample", "format": format})
            return table_of(file, [monitor], spelling, note, registry)

        if file.is_parquet or not file.is_binary:
            found = table("json")
            names = set(found.sample) if isinstance(found, RecordTable) else set()
            is_senml = "v" in names and names & {"n", "bn"} and names <= _SENML
            yield table("senml") if is_senml else found
            return
        found = None
        for format in ("otlp", "senml", *(["protobuf"] if registry else [])):
            with suppress(UserError):
                if (found := table(format)) and found.sample:
                    break
        if found and found.sample:
            yield found
            return
    with open_text(path, spelling.encoding, note) as file:
        yield table("json")


def _kind(table: Table) -> str:
    if isinstance(table, RecordTable):
        return table.format
    known = {ParquetTable: "Parquet", PrometheusTable: "an answer of Prometheus"}
    return known.get(type(table), "CSV")


def _documents(table: Table, wanted: int) -> list[Any]:
    """More than `wanted`, if it has more."""
    paths = list(dict.fromkeys([*table.sample, *table.defaults.values()]))
    if isinstance(table, PrometheusTable):
        paths += ["metric.__name__", "metric.instance"]
    documents: list[Any] = []
    for batch in table.batches(WHOLE if isinstance(table, RecordTable) else paths):
        if isinstance(batch, RecordBatch):
            documents += batch.parsed.documents
        elif isinstance(table, ParquetTable):
            documents += batch.columns([ROOT]).cells[ROOT]
        else:
            cells = batch.columns(paths).cells
            documents += [
                {path: cell for path, cell in zip(cells, row, strict=True) if cell is not UNSET}
                for row in zip(*cells.values(), strict=True)
            ]
        if len(documents) > wanted:
            break
    return documents
