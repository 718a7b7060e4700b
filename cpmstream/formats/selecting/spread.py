"""A value of several fields, by `*` or a list of paths: a row for each field of each reading."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from cpmstream.config.monitor import FIELD, MAX_FIELDS, MonitorConfig, starred
from cpmstream.formats.cells.array_column import Positions, gathered
from cpmstream.formats.cells.decimals import variable_scale
from cpmstream.formats.cells.quantities import quantity
from cpmstream.formats.cells.values import is_number
from cpmstream.formats.paths import Parts, opened, pick, split
from cpmstream.formats.records import MAX_KEY_BYTES
from cpmstream.monitors.read.units import KNOWN

Cells = Mapping[str, Sequence[Any]]

_NUMBERS = frozenset({int, float})


class Spread(NamedTuple):
    readings: Positions
    """Which reading each field is of."""
    names: Sequence[Any]
    values: Sequence[Any]
    cells: Cells
    """Of the other paths that differ from field to field."""
    numeric: bool = False
    """Whether every value is known to be an `int` or a `float`."""

    def select(self, wanted: NDArray[np.bool_]) -> "Spread":
        if wanted.all():
            return self
        flags = wanted.tolist()
        cells = {path: list(compress(column, flags)) for path, column in self.cells.items()}
        names, values = list(compress(self.names, flags)), list(compress(self.values, flags))
        return Spread(self.readings[wanted], names, values, cells, self.numeric)


class Spreader:
    def __init__(
        self, monitor: MonitorConfig, others: Collection[str], names: Mapping[str, str]
    ) -> None:
        """`others` are the paths of its other settings, and `names` renames listed paths."""
        self._monitor, self._names = monitor, names
        self._rests = {path: _rest(split(path)) for path in others if starred(path)}
        self._naming = {*monitor.key_paths, *monitor.labels.values()}
        self._wants_names = FIELD in others
        self._taken = {path: _matched(path, others) for path in monitor.value_paths}
        self.paths = [_head(split(path)) for path in monitor.value_paths]
        """The fields that it reads."""

    def spread(self, cells: Cells) -> tuple[Spread, list[int]]:
        """The fields that hold a value, and the readings that have too many."""
        pieces, crowded = [], []
        for path, head in zip(self._monitor.value_paths, self.paths, strict=True):
            column = cells[head]
            if head == path:
                names = [self._names.get(path, path)] * len(column)
                piece = Spread(np.arange(len(column)), names, column, {})
            else:
                piece = _matches(column, _rest(split(path)), self._rests, self._naming)
                piece = self._named(path, piece)
            crowded.append(piece.readings)
            pieces.append(self._with_values(piece, listed=head == path))
        too_many = np.flatnonzero(np.bincount(np.concatenate(crowded)) > MAX_FIELDS)
        whole = pieces[0] if len(pieces) == 1 else _interleaved(pieces)
        if len(too_many):
            whole = whole.select(~np.isin(whole.readings, too_many))
        if self._wants_names:
            whole = whole._replace(cells={**whole.cells, FIELD: whole.names})
        return whole, too_many.tolist()

    def _named(self, path: str, piece: Spread) -> Spread:
        """Without what another setting names, such as the time. In a list, by the whole path."""
        parts, names = split(path), piece.names
        if taken := self._taken[path]:
            piece = piece.select(~np.fromiter(map(taken.__contains__, names), np.bool_, len(names)))
        if isinstance(self._monitor.value, list):
            first, last = parts.index("*"), len(split(starred(path)))
            whole = {n: ".".join((*parts[:first], str(n), *parts[last:])) for n in set(piece.names)}
            piece = piece._replace(names=list(map(whole.__getitem__, piece.names)))
        return piece

    def _with_values(self, piece: Spread, listed: bool) -> Spread:
        cells = piece.values
        if _NUMBERS.issuperset(map(type, cells)):
            return piece._replace(numeric=True)
        kept = np.fromiter(map(_NUMBERS.__contains__, map(type, cells)), np.bool_, len(cells))
        others = np.flatnonzero(~kept).tolist()
        kept[others] = [self._is_value(cells[at], listed) for at in others]
        return piece._replace(numeric=not kept[others].any()).select(kept)

    def _is_value(self, cell: Any, listed: bool) -> bool:
        """A `*` meets flags, ids and sentences too, so it takes only what is surely a number."""
        monitor = self._monitor
        if cell is UNSET or cell is None or isinstance(cell, dict | list):
            return variable_scale(cell) is not None
        if monitor.condition or monitor.aggregate == "count":
            return True
        if type(cell) is bool or (type(cell) is str and cell.strip().lower() in ("true", "false")):
            return listed or monitor.kind == "events"
        if type(cell) is str and (parts := quantity(cell)):
            return listed or parts[1] in KNOWN
        return type(cell) is not str or is_number(cell)


def shared_lead(paths: Sequence[str]) -> list[str]:
    """A path to read before these, if the first has an object of its own that may be null.

    It leads only through what they share, and ends at a name that no field has.
    """
    parents = [split(path)[:-1] for path in paths]
    shared = parents[0]
    while any(parent[: len(shared)] != shared for parent in parents):
        shared = shared[:-1]
    return [] if shared == parents[0] else [".".join((*shared, "*"))]


def _matches(
    objects: Sequence[Any], rest: Parts, others: Mapping[str, Parts], naming: Collection[str]
) -> Spread:
    """What paths go on to from each field. One of `naming` that ends there gives its name."""
    if set(map(type, objects)) != {dict}:
        objects = [each if type(each) is dict else {} for each in map(opened, objects)]
    counts = np.fromiter(map(len, objects), np.int64, len(objects))
    readings = np.repeat(np.arange(len(objects)), counts)
    names = list(chain.from_iterable(objects))
    children = list(chain.from_iterable(map(dict.values, objects)))
    heads = {path: _head(parts) for path, parts in others.items() if parts or path not in naming}
    if not rest and not heads:
        return Spread(readings, names, children, dict.fromkeys(others, names))

    picked = pick(range(len(children)), children, [_head(rest), *heads.values()])
    readings, names = readings[picked.rows], gathered(names, picked.rows)
    cells = {path: picked.cells[heads[path]] if path in heads else names for path in others}
    if "*" not in rest:
        return Spread(readings, names, picked.cells[_head(rest)], cells)

    deeper = {path: _rest(parts) for path, parts in others.items() if "*" in parts}
    inner = _matches(picked.cells[_head(rest)], _rest(rest), deeper, naming)
    cells = {path: gathered(column, inner.readings) for path, column in cells.items()}
    outer = [str(name)[:MAX_KEY_BYTES] for name in names]  # A longer one is rejected all the same.
    names = list(map("{}.{}".format, gathered(outer, inner.readings), inner.names))
    return Spread(readings[inner.readings], names, inner.values, {**cells, **inner.cells})


def _interleaved(pieces: list[Spread]) -> Spread:
    readings = np.concatenate([piece.readings for piece in pieces])
    order = np.argsort(readings, kind="stable")

    def joined(columns: list[Sequence[Any]]) -> list[Any]:
        return gathered(list(chain.from_iterable(columns)), order)

    cells = {path: joined([piece.cells[path] for piece in pieces]) for path in pieces[0].cells}
    names, values = joined([p.names for p in pieces]), joined([p.values for p in pieces])
    return Spread(readings[order], names, values, cells, all(p.numeric for p in pieces))


def _matched(pattern: str, paths: Collection[str]) -> set[str]:
    """The names for which a pattern with one `*` would be one of these paths."""
    before, _, after = f".{pattern}.".partition(".*.")
    found = (f".{path}." for path in paths if not starred(path))
    return {
        path[len(before) + 1 : -len(after) - 1]
        for path in found
        if path.startswith(f"{before}.") and path.endswith(f".{after}")
    }


def _head(parts: Parts) -> str:
    """A path up to its first `*`."""
    return ".".join(parts[: parts.index("*")] if "*" in parts else parts)


def _rest(parts: Parts) -> Parts:
    return parts[parts.index("*") + 1 :]
