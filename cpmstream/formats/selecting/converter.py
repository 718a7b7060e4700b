"""Converts a batch's fields, with a row for each observation."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from msgspec import UNSET

from cpmstream.formats.cells.array_column import gathered
from cpmstream.formats.paths import ROOT, Columns
from cpmstream.formats.problems import Problem, Problems
from cpmstream.formats.selecting.spread import Cells, Spread

T = TypeVar("T")
Conversion = Callable[[Sequence[Any]], tuple[T, Problems]]


class Converter:
    """Keeps the first problem of each row."""

    def __init__(self, columns: Columns, spread: Spread | None) -> None:
        self.columns, self.spread = columns, spread
        self.rows = columns.rows if spread is None else columns.rows[spread.readings]
        self.problems: Problems = {}

    def read(self, path: str, convert: Conversion[T], cells: Cells | None = None) -> T:
        """What a reading's fields share is converted only once."""
        if self.spread is not None and path in self.spread.cells:
            return self.noting(path, self.spread.cells[path], convert)
        column = (cells or self.columns.cells)[path]
        converted, failed = convert(column)
        named = {at: _named(path, column[at], problem) for at, problem in failed.items()}
        self.note_of_readings(named)
        return self.for_each_field(converted)

    def coarsest(self, paths: Iterable[str]) -> "Converter":
        """One with a row for each reading, unless one of `paths` differs between its fields."""
        if self.spread is None or any(map(self.spread.cells.__contains__, paths)):
            return self
        return Converter(self.columns, None)

    def noting(self, path: str, cells: Sequence[Any], convert: Conversion[T]) -> T:
        converted, failed = convert(cells)
        for at, problem in failed.items():
            self.problems.setdefault(at, _named(path, cells[at], problem))
        return converted

    def for_each_field(self, column: Any) -> Any:
        if self.spread is None:
            return column
        readings = self.spread.readings
        return column[readings] if isinstance(column, np.ndarray) else gathered(column, readings)

    def note_of_readings(self, problems: Problems) -> None:
        """A reading's problem is that of each of its fields."""
        if problems and self.spread is not None:
            readings = self.spread.readings
            failed = np.flatnonzero(np.isin(readings, list(problems))).tolist()
            problems = {at: problems[readings[at]] for at in failed}
        self.problems = problems | self.problems


def _named(path: str, cell: Any, problem: Problem) -> Problem:
    """Put the field's name before a conversion's "is ..., not ..."."""
    if cell is UNSET:
        return Problem("missing_field", f"the field {path!r} is missing")
    if path != ROOT:
        return Problem(problem.code, f"{path!r} {problem.message}")
    hint = " (the setting value can name a field)" if isinstance(cell, dict) else ""
    return Problem(problem.code, f"the record {problem.message}{hint}")
