"""What the readers of CSV and of JSON have in common."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from cpmstream.files.text import TextFile
from cpmstream.formats.cells.ascii_column import AsciiColumn
from cpmstream.formats.paths import Columns
from cpmstream.formats.problems import Problems

SAMPLE_ROWS = 500


@dataclass(frozen=True, slots=True)
class Batch:
    lines: Sequence[int]
    """The line on which each row starts."""
    columns: Callable[[Sequence[str]], Columns]
    problems: Problems
    """Of the rows that could not be parsed."""
    done: float


class Table(Protocol):
    file: TextFile
    separator: str
    typed: bool
    """Whether it holds records that a topic could hold too."""
    by_series: bool
    """Whether its format gives each series whole, one after another."""
    defaults: Mapping[str, str]
    """The paths that its format has for `key`, `time` or `value`."""
    sample: dict[str, list[Any]]
    """The first cells of each column, by its name or path."""

    def path(self, wanted: str) -> str:
        """The path that the user means by `wanted`, which may be in another letter case."""

    def batches(self, paths: Sequence[str]) -> Iterator[Batch]:
        """The whole file from its start, for `Batch.columns` to be asked for some of `paths`."""


def stripped(cells: Sequence[Any]) -> Sequence[Any]:
    if isinstance(cells, AsciiColumn):
        return cells
    try:
        return list(map(str.strip, cells))
    except TypeError:
        return [cell.strip() if isinstance(cell, str) else cell for cell in cells]
