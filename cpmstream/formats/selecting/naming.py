"""The series of each field of a reading: its key, and then the field's name."""

from collections.abc import Sequence
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np

from cpmstream.formats.cells.array_column import Positions, gathered
from cpmstream.formats.keys import cut_keys, field_suffixes, overlong
from cpmstream.formats.problems import Problems
from cpmstream.formats.records import MAX_KEY_BYTES

MOST_KEPT_BYTES = 16 * 2**20

_WIDE = 4  # Fields to a key, from which it pays to take them together
_MOST_SHAPES = 256  # New ones in a batch
_OBJECT_BYTES = 64
_RENEWAL = 64  # When it has made this many times what it may keep, it starts again.


class _Shape:
    """The names of a reading's fields, and the series that they have given with some keys."""

    def __init__(self, names: Sequence[str]) -> None:
        self.suffixes = list(field_suffixes(names))
        self.longest = max(map(len, self.suffixes), default=0)
        self.size = sum(map(len, self.suffixes)) + _OBJECT_BYTES * (len(names) + 2)
        self.series: dict[bytes, list[bytes]] = {}


class FieldSeries:
    """A key mostly comes again with the same fields, so it keeps some series from batch to batch.

    That saves making them, and hashing them when they are looked up.
    """

    def __init__(self) -> None:
        self._shapes: dict[tuple[str, ...], _Shape] = {}
        self._made = 0

    def of(
        self, keys: list[bytes], owners: Positions, names: Sequence[Any]
    ) -> tuple[list[bytes], Problems]:
        """`owners` has the position of each name's key, and never falls."""
        keys = cut_keys(keys)
        if len(names) >= _WIDE * len(keys) and (series := self._by_key(keys, owners, names)):
            return series, {}
        series = list(map(add, gathered(keys, owners), field_suffixes(names)))
        return series, overlong(series)

    def _by_key(
        self, keys: list[bytes], owners: Positions, names: Sequence[Any]
    ) -> list[bytes] | None:
        """None if a series may be too long, or if the readings have little in common."""
        if self._made > _RENEWAL * MOST_KEPT_BYTES:
            self._shapes, self._made = {}, 0
        ends = np.searchsorted(owners, np.arange(len(keys) + 1)).tolist()
        room = MAX_KEY_BYTES - max(map(len, keys), default=0)
        series: list[bytes] = []
        fresh: dict[tuple[str, ...], _Shape] = {}
        latest: Sequence[Any] | None = None
        for key, (start, end) in zip(keys, pairwise(ends), strict=True):
            if (own := names[start:end]) != latest:
                latest, shape = own, self._shape(tuple(own), fresh)
                if shape is None or shape.longest > room:
                    return None
                suffixes, known, size = shape.suffixes, shape.series, shape.size
            if (made := known.get(key)) is None:
                made = [key + suffix for suffix in suffixes]
                self._made += size + len(key) * (len(made) + 1)
                if self._made <= MOST_KEPT_BYTES:
                    known[key] = made
            series += made
        return series

    def _shape(self, names: tuple[Any, ...], fresh: dict[tuple[str, ...], _Shape]) -> _Shape | None:
        if shape := self._shapes.get(names) or fresh.get(names):
            return shape
        if len(fresh) == _MOST_SHAPES or set(map(type, names)) - {str}:  # 1 would equal True.
            return None
        shape = fresh[names] = _Shape(names)
        self._made += 2 * shape.size
        if self._made <= MOST_KEPT_BYTES:
            self._shapes[names] = shape
        return shape
