"""A column of text that is converted whole, with no Python string for each cell."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

LONGEST = 100


class AsciiColumn(Sequence[str]):
    """Cells of ASCII, none over `LONGEST` and none with space around it.

    `lines` has each, and a newline after it.
    """

    def __init__(self, lines: bytes, count: int) -> None:
        self.lines, self._count = lines, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._cells[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def encoded(self) -> list[bytes]:
        cells = self.lines.split(b"\n")
        cells.pop()
        return cells

    @cached_property
    def _cells(self) -> list[str]:
        return self.lines.decode().split("\n")[:-1]
