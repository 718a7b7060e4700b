"""Columns that are converted whole, with no Python object for each cell, and ways to move cells."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Positions = NDArray[np.int64]
Piece = tuple[Positions, Sequence[Any]]
"""Some cells of a column, after their positions in it, which ascend."""


class ArrayColumn(Sequence[Any]):
    def __init__(self, array: NDArray[Any]) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        return self._cells[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._cells)

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Sequence) and self._cells == list(other)

    @cached_property
    def _cells(self) -> list[Any]:
        cells: list[Any] = self.array.tolist()
        return cells


class NumberColumn(ArrayColumn):
    """`array` has integers, floats or booleans."""


class TimeColumn(ArrayColumn):
    """Times in UTC. `array` has their microseconds since the epoch."""

    @cached_property
    def _cells(self) -> list[Any]:
        return list(map(EPOCH.__add__, self.array.view("m8[us]").tolist()))


def array_of(cells: Sequence[Any], dtype: Any = None) -> NDArray[Any]:
    return np.asarray(cells.array if isinstance(cells, NumberColumn) else cells, dtype)


def gathered(cells: Sequence[Any], positions: Positions) -> Any:
    if isinstance(cells, ArrayColumn):
        return type(cells)(cells.array[positions])
    if 4 * len(positions) < len(cells):
        return list(map(cells.__getitem__, positions.tolist()))
    return _objects(cells)[positions].tolist()


def scattered(pieces: Iterable[Piece], count: int, default: Any = None) -> Sequence[Any]:
    """A column of pieces that do not overlap, with `default` where there is none."""
    pieces = [piece for piece in pieces if len(piece[0])]
    if not pieces:
        return [default] * count
    first = pieces[0][1]
    if len(first) == count:
        return first
    if isinstance(first, ArrayColumn) and len({_kind(cells) for _, cells in pieces}) == 1:
        whole = sum(len(cells) for _, cells in pieces) == count
        if whole or (
            isinstance(first, NumberColumn) and type(default) is type(first.array.item(0))
        ):
            array = np.full(count, 0 if whole else default, first.array.dtype)
            for positions, cells in pieces:
                array[positions] = cells.array  # type: ignore[attr-defined]
            return type(first)(array)
    column = np.empty(count, object)
    column.fill(default)
    for positions, cells in pieces:
        column[positions] = _objects(cells)
    return column.tolist()


def _kind(cells: Sequence[Any]) -> Any:
    return isinstance(cells, ArrayColumn) and (type(cells), cells.array.dtype)


def _objects(cells: Sequence[Any]) -> NDArray[Any]:
    return np.fromiter(cells, object, len(cells))
