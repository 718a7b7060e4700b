"""Lines to rows of cells. A stray quote costs its own line, not the rest of the file."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

from msgspec import UNSET

from cpmstream.files.csv.grid import Grid
from cpmstream.files.csv.layout import Layout, trimmed
from cpmstream.files.csv.quoting import MOST_LINES_IN_A_ROW, dialect, split_line, well_quoted_row
from cpmstream.files.csv.sections import sections
from cpmstream.files.text import TextFile
from cpmstream.formats.problems import TOO_LARGE, Problem, Problems
from cpmstream.formats.records import MAX_RECORD_BYTES

_UNCLOSED = Problem("malformed", "a quote is not closed")


@dataclass(frozen=True, slots=True)
class Rows:
    layout: Layout
    lines: Sequence[int]
    column: Callable[[int, int | None], Sequence[Any]]
    """The cells at a position, of all rows or of the first few. Short rows give `UNSET`."""
    problems: Problems
    done: float


def read_rows(file: TextFile, layout: Layout) -> Iterator[Rows]:
    csv.field_size_limit(MAX_RECORD_BYTES)
    held: list[str] = []  # From a quote that the next block may close
    first = layout.start
    for current, block in sections(file, layout):
        if current is not layout:
            if held:
                yield _irregular(held, first, layout, block.done, last=True)[0]
            held, first, layout = [], current.start, current
        if not held and (plain := _plain(block.text, first, layout, block.done)):
            first += len(plain.lines)
            yield plain
            continue
        lines = held + block.lines
        if not lines:
            continue
        rows, used = _regular(lines, first, layout, block.done), len(lines)
        if rows is None:
            rows, used = _irregular(lines, first, layout, block.done, last=False)
        held, first = lines[used:], first + used
        yield rows
    if held:
        yield _irregular(held, first, layout, 1.0, last=True)[0]


def _plain(text: str, first: int, layout: Layout, done: float) -> Rows | None:
    """The quickest way, for whole rows of ASCII with no quotes."""
    separator, width = layout.separator, len(layout.names)
    unusual = not text.isascii() or not separator.isascii() or '"' in text or "\0" in text
    if unusual or separator == " " or not 0 < len(text) <= MAX_RECORD_BYTES:
        return None
    grid = Grid(text, separator, width)
    if not grid.is_whole or not grid.is_filled(_always_filled(layout)):
        return None
    return Rows(layout, range(first, first + grid.count), grid.column, {}, done)


def _always_filled(layout: Layout) -> int:
    """The column in which an empty cell may mean an empty row."""
    return min(2, len(layout.names) - 1) if layout.flux else 0


def _regular(lines: list[str], first: int, layout: Layout, done: float) -> Rows | None:
    """The quick way, for lines that are each one whole row."""
    separator, width = layout.separator, len(layout.names)
    text = separator.join(lines)
    if "\0" in text or separator == " " or len(lines[0]) > MAX_RECORD_BYTES:
        return None
    cells = None
    if '"' in text:
        with suppress(csv.Error):
            rows = list(csv.reader(lines, dialect(separator)))
            if len(rows) == len(lines) and set(map(len, rows)) == {width}:
                cells = list(chain.from_iterable(rows))
    elif set(map(str.count, lines, repeat(separator))) == {width - 1}:
        cells = text.split(separator)
    if cells is None or not all(map(str.strip, cells[_always_filled(layout) :: width])):
        return None

    def column(at: int, count: int | None) -> list[Any]:
        return cells[at : count and count * width : width]

    return Rows(layout, range(first, first + len(lines)), column, {}, done)


def _irregular(
    lines: list[str], first: int, layout: Layout, done: float, last: bool
) -> tuple[Rows, int]:
    """The rows, and how many lines they took."""
    width = len(layout.names)
    numbers: list[int] = []
    rows: list[list[str]] = []
    problems: Problems = {}
    padding = "\x1a " if layout.separator == " " else "\x1a"  # DOS ends a file with 0x1a.
    lines = [line.replace("\0", "").strip(padding) for line in lines]
    at = 0
    while at < len(lines):
        row, used, problem = _row(lines, at, layout)
        if problem is _UNCLOSED and not last and len(lines) - at < MOST_LINES_IN_A_ROW:
            break
        if len(row) > width and len(trimmed(row)) > width:
            problem = _too_wide(len(trimmed(row)), layout.separator, width)
        comment = len(row) != width and lines[at].startswith(("#", "```"))
        if not comment and (problem or "".join(row).strip()):
            if problem:
                problems[len(rows)] = problem
            numbers.append(first + at)
            rows.append([] if problem else row)
        at += used

    def column(position: int, count: int | None) -> list[Any]:
        return [row[position] if position < len(row) else UNSET for row in rows[:count]]

    return Rows(layout, numbers, column, problems, done), at


def _row(lines: list[str], at: int, layout: Layout) -> tuple[list[str], int, Problem | None]:
    line, separator = lines[at], layout.separator
    if len(line) > MAX_RECORD_BYTES:
        return [], 1, TOO_LARGE
    if '"' not in line and separator != " ":
        return line.split(separator), 1, None
    row = well_quoted_row(lines, at, separator)
    if row and (row.lines == 1 or len(trimmed(row.cells)) <= len(layout.names) <= len(row.cells)):
        return *row, None
    if line.count('"') % 2:
        return [], 1, _UNCLOSED
    return split_line(line, separator), 1, None


def _too_wide(cells: int, separator: str, width: int) -> Problem:
    hint = " (a value with a comma in it needs quotes)" if separator == "," else ""
    return Problem("malformed", f"the row has {cells} cells and the header has {width}{hint}")
