"""A column of numbers that is converted whole, with no Python object for each cell."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from numpy.typing import NDArray


class NumberColumn(Sequence[Any]):
    """`array` has integers or floats."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        return self._cells[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._cells)

    @cached_property
    def _cells(self) -> list[Any]:
        cells: list[Any] = self.array.tolist()
        return cells
