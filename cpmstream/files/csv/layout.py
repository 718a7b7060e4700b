"""Finds a CSV file's separator and header, under any title rows.

`csv.Sniffer` finds no header below a title, and found the separator of 22 of 28 small tables with
titles and decimal commas. The `csv` module does split the cells.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest
from typing import NamedTuple

from cpmstream.files.cells.kinds import Kind, column_kind, folded, kind_of, unwrapped
from cpmstream.files.csv.quoting import row_at

NO_SEPARATOR = "\x1f"
"""Of a file with one column."""
SAMPLE_LINES = 200
FLUX_ANNOTATIONS = ("#group", "#datatype", "#default")

# Likeliest first, when several fit: a comma may be a decimal mark, and a space part of a time.
_SEPARATORS = ("\t", ";", "|", ",", NO_SEPARATOR, " ")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_COLUMNS_SEEN = 100  # Enough to tell the header from data
_LEAST_ROWS = 5  # Of a table, as against a few titles


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]
    """The header's, or "1", "2" and so on for a file without one."""
    start: int
    """The number of the first line below the header."""
    titles: int
    """How many lines above the table have something in them."""
    flux: bool = False
    """Whether it is InfluxDB's CSV."""
    defaults: Sequence[str] = ()
    """What an empty cell stands for, by its position."""
    header_lines: int = 1
    """More than one when its names have line breaks."""

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.names)}

    @cached_property
    def words(self) -> list[str]:
        """The names that no number or time could be taken for."""
        return [name for name in self.positions if kind_of(name) == "text"]


class _Sampled(NamedTuple):
    cells: list[str]
    start: int
    stop: int
    """The numbers of its first line, and of the line below its last."""


def find_layout(lines: list[str], wanted: Collection[str], separator: str | None) -> Layout | None:
    """The layout that fits the first lines and the `wanted` names best. None if they are empty."""
    if separator is None and lines and (declared := _DECLARED.fullmatch(lines[0])):
        separator, lines = declared[1], ["", *lines[1:]]
    filled = list(islice(filter(_is_filled, lines), SAMPLE_LINES))
    if not filled:
        return None
    names = set(map(folded, wanted))
    text = "".join(filled) + NO_SEPARATOR
    separators = [separator] if separator else [mark for mark in _SEPARATORS if mark in text]
    samples = {mark: list(islice(_filled_rows(lines, mark), SAMPLE_LINES)) for mark in separators}
    for mark, rows in samples.items():
        if known := _known_layout(rows, mark):
            return known
    fits = (_fit(rows, mark, names) for mark, rows in samples.items())
    return max(fits, key=lambda fit: fit[0])[1]


def trimmed(row: list[str]) -> list[str]:
    """`row` without the empty cells at its end."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return row[:width]


def is_flux_header(cells: list[str]) -> bool:
    return cells[:3] == ["", "result", "table"]


def _is_filled(line: str) -> bool:
    return bool(line.strip(' \t,;|"\0'))


def _filled_rows(lines: list[str], separator: str) -> Iterator[_Sampled]:
    at = 0
    while at < len(lines):
        cells, used = row_at(lines, at, separator)
        if any(map(_is_filled, lines[at : at + used])):
            yield _Sampled(cells, at + 1, at + 1 + used)
        at += used


def _known_layout(sample: list[_Sampled], separator: str) -> Layout | None:
    """For formats whose other top rows look as much like a header as the header does."""
    rows = [list(map(unwrapped, row.cells)) for row in sample[:5]]
    if rows[0][:1] == ["TOA5"] and rows[1:]:  # The logger, then names, units and processing
        return Layout(separator, rows[1], sample[1].stop + 2, 0)
    annotations: dict[str, list[str]] = {}
    for row, cells in zip(sample, rows, strict=False):
        if cells and cells[0] in FLUX_ANNOTATIONS:
            annotations[cells[0]] = cells
        elif annotations or is_flux_header(cells):
            defaults = ["", *annotations.get("#default", [])[1:]]
            return Layout(separator, cells, row.stop, 0, flux=True, defaults=defaults)
    return None


def _fit(
    sample: list[_Sampled], separator: str, wanted: set[str]
) -> tuple[tuple[int, ...], Layout]:
    """A score to compare with other separators', and the layout with this one."""
    padded = [row.cells for row in sample]
    rows = _first_table(list(map(trimmed, padded)))
    body = rows[len(rows) // 2 :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    columns = list(zip_longest(*(row[:_COLUMNS_SEEN] for row in body), fillvalue=""))[:width]
    kinds = dict(enumerate(map(column_kind, columns)))
    typed = {column: kind for column, kind in kinds.items() if kind not in ("text", "null")}
    first = next((at for at, row in enumerate(rows) if _is_data(row, typed)), len(rows))

    def merit(at: int) -> tuple[int, ...]:
        cells = rows[at]
        words = sum(kind_of(cell) == "text" for cell in cells[:_COLUMNS_SEEN])
        # Among rows of words alone, nothing but its place marks the header.
        return len(wanted & set(map(folded, cells))), words, at if typed else -at

    # A header may leave its last columns unnamed. A title padded with separators leaves most.
    wide = (at for at in range(first) if len(padded[at]) >= width and 2 * len(rows[at]) > width)
    header = max(wide, key=merit, default=None)
    named = max(range(first), key=merit, default=None)
    if named is not None and merit(named)[0]:
        header = named
    if header is None:
        first = min(first, len(rows) - 1)
        layout = Layout(separator, [str(n + 1) for n in range(width)], sample[first].start, first)
        return (0, bool(typed), False, width > 1 and separator != " "), layout

    names, (_, start, stop) = list(map(unwrapped, padded[header])), sample[header]
    if names[0].startswith("#") and folded(names[0]) not in wanted:
        names[0] = names[0].lstrip("# ")  # As NumPy writes a header
    layout = Layout(separator, names, stop, header, header_lines=stop - start)
    found = len(wanted & set(map(folded, names)))
    return (found, bool(typed), len(names) >= width, width > 1 and separator != " "), layout


def _first_table(rows: list[list[str]]) -> list[list[str]]:
    """`rows` up to a header's return, below which the columns may be in another order."""
    last_at, last_names = 0, set[str]()
    for at, row in enumerate(rows):
        names = set(row[:_COLUMNS_SEEN]) - {""}
        if len(names) > 1 and all(kind_of(name) == "text" for name in names):
            if at - last_at > _LEAST_ROWS and 2 * len(names & last_names) > len(names):
                return rows[:at]
            last_at, last_names = at, names
    return rows


def _is_data(row: list[str], typed: Mapping[int, Kind]) -> bool:
    """Whether `row` has numbers and times where most rows have them."""
    cells = [(_family(kind_of(row[at])), _family(typed[at])) for at in typed if at < len(row)]
    agreed = [kind == usual for kind, usual in cells if kind != "null"]
    return bool(agreed) and all(agreed)


def _family(kind: Kind) -> Kind:
    """Spreadsheets leave the clock off a time that is midnight."""
    return "time" if kind == "date" else kind
