"""One row's cells, from its line or, where a quoted cell has line breaks, from several."""

import csv
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

MOST_LINES_IN_A_ROW = 100


class Row(NamedTuple):
    cells: list[str]
    lines: int
    """How many it takes."""


@cache
def dialect(separator: str) -> Any:
    return csv.reader([], delimiter=separator, skipinitialspace=True, strict=True).dialect


def split_line(line: str, separator: str) -> list[str]:
    """A line's cells, whatever is wrong with its quotes."""
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def well_quoted_row(lines: Sequence[str], at: int, separator: str) -> Row | None:
    """The row that starts on that line, unless something is wrong with its quotes."""
    following = (lines[n] + "\n" for n in range(at, min(at + MOST_LINES_IN_A_ROW, len(lines))))
    reader = csv.reader(following, dialect(separator))
    try:
        return Row(next(reader), reader.line_num)
    except csv.Error:
        return None


def row_at(lines: Sequence[str], at: int, separator: str) -> Row:
    """The row that starts on that line. With a stray quote, it is that line alone."""
    row = well_quoted_row(lines, at, separator) if '"' in lines[at] else None
    return row if row and row.lines > 1 else Row(split_line(lines[at], separator), 1)
