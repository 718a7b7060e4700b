"""One monitor's selector for one file, with that file's spellings of values and times."""

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC
from functools import partial
from typing import Any

from cpmstream.config.monitor import MonitorConfig, starred
from cpmstream.errors import UserError
from cpmstream.files.cells.dates import Dates
from cpmstream.files.cells.numerals import Numerals
from cpmstream.files.chunk import Note, Spelling
from cpmstream.files.fields import fitted, matching_columns
from cpmstream.files.local_times import zone_in_name
from cpmstream.files.table import Table
from cpmstream.files.text import TextFile
from cpmstream.formats.cells.quantities import without_units
from cpmstream.formats.cells.times import times
from cpmstream.formats.cells.values import numbers
from cpmstream.formats.filters import EventTest, only_valid
from cpmstream.formats.paths import ROOT
from cpmstream.formats.selecting.converter import Conversion
from cpmstream.formats.selector import Respell, Selector


def selector_for(wanted: MonitorConfig, table: Table, spelling: Spelling, note: Note) -> Selector:
    monitor = fitted(wanted, table, note)
    if not table.file.encoding_is_known and not repr(monitor.where).isascii():
        raise unknown_encoding(table.file, "the text that `where` looks for")

    def survey(path: str) -> Iterator[Sequence[Any]]:
        return (batch.columns([path]).cells[path] for batch in table.batches([path]))

    readers: dict[str, Any] = {}
    values, time = [*(monitor.value_paths or [ROOT])], monitor.time
    compares_text = monitor.condition and EventTest(monitor.condition).named_texts
    if compares_text or not monitor.reads_value or monitor.aggregate == "count":
        values = []
    convert = only_valid(monitor.valid, numbers) if monitor.valid else numbers
    readers["respell"] = {
        path: _numerals(table, path, partial(survey, path), spelling, note)
        for path in [*values, *monitor.given, *([monitor.per] if monitor.per else [])]
        if not (starred(path) or (table.typed and monitor.has_fields and not spelling.decimal))
        if spelling.decimal or _has_own_spelling(table, path, lambda c: convert(_bare(c)))
    }
    if not table.typed and isinstance(wanted.value, str) and starred(wanted.value):
        readers["field_names"] = matching_columns(wanted.value, table.sample)
    if time and not starred(time) and (spelling.dates or _has_own_spelling(table, time, times)):
        place, sample = f"{table.file.name}, column {time!r}", table.sample.get(time, [])
        readers["read_times"] = Dates(place, partial(survey, time), sample, spelling.dates)
    # A column of dates and one of times of day have the same cells, and either may name the zone.
    names = [name for name, cells in table.sample.items() if cells == table.sample.get(time or "")]
    if time and (zone := zone_in_name(" ".join([time, *names]), guess=not monitor.timezone)):
        readers["zone"] = zone
        if zone != UTC or monitor.timezone:
            note(f"{table.file.name}: times that name no zone are in {zone}, as its header says.")
    return Selector(monitor, **readers)


def _numerals(
    table: Table,
    path: str,
    survey: Callable[[], Iterator[Sequence[Any]]],
    spelling: Spelling,
    note: Note,
) -> Respell:
    """Respells the numbers of a column, and leaves their units on them."""
    others = [cell for name in table.sample if name != path for cell in table.sample[name][:50]]
    numerals = Numerals(
        f"{table.file.name}, column {path!r}",
        *(lambda: map(_bare, survey()), others, table.separator, spelling.decimal, note),
    )

    def respell(cells: Sequence[Any]) -> Sequence[Any]:
        bare, units = without_units(cells)
        if units is None:
            return numerals(cells)
        pairs = zip(numerals(bare), units, strict=True)
        return [f"{number} {unit.decode()}" if unit else number for number, unit in pairs]

    return respell


def _bare(cells: Sequence[Any]) -> Sequence[Any]:
    return without_units(cells)[0]


def _has_own_spelling(table: Table, path: str, convert: Conversion[Any]) -> bool:
    """Records that a worker could read are read just as it would, down to what it rejects."""
    cells = table.sample.get(path, [])
    return not table.typed or 4 * len(convert(cells)[1]) > len(cells)


def unknown_encoding(file: TextFile, what: str) -> UserError:
    return UserError(
        f"{file.name} is not valid UTF-8, and its bytes do not settle which encoding {what} is in. "
        "Name it with --encoding, such as cp1252, cp1251 or gbk. With --encoding utf-8, bytes "
        "that are not valid are kept as they are."
    )
