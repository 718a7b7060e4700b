"""Dotted paths, and the fields that they pick out of parsed records."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from cpmstream.formats.cells.array_column import ArrayColumn, Positions, gathered, scattered

ROOT = ""
"""The path of the whole record, which is where a bare number is."""

HEADER = "@header."
"""Starts the path of a Kafka header."""

Parts = tuple[str, ...]

_DEPTH_IN_TEXT = 10
_IN_NULL = object()
"""Stands for a field of an object that is null."""


@dataclass(frozen=True, slots=True)
class Columns:
    """The fields of a batch of readings, as parsed. One that a reading lacks is `UNSET`."""

    rows: NDArray[np.int64]
    """The record that each reading is in."""
    cells: dict[str, Sequence[Any]]

    def take(self, positions: NDArray[np.intp]) -> "Columns":
        cells = {path: gathered(column, positions) for path, column in self.cells.items()}
        return Columns(self.rows[positions], cells)


def merged(several: Sequence[Columns]) -> Columns:
    """The readings of all, in row order."""
    if len(full := [columns for columns in several if len(columns.rows)]) < 2:
        return (full or several)[0]
    rows = np.concatenate([columns.rows for columns in full])
    order, places = np.argsort(rows, kind="stable"), np.empty(len(rows), np.int64)
    places[order] = np.arange(len(rows))
    own = np.split(places, np.cumsum([len(columns.rows) for columns in full[:-1]]))
    cells = {
        path: scattered(zip(own, (columns.cells[path] for columns in full), strict=True), len(rows))
        for path in full[0].cells
    }
    return Columns(rows[order], cells)


def split(path: str) -> Parts:
    return tuple(path.split(".")) if path else ()


def opened(node: Any) -> Any:
    """The object or array that a string holds as JSON, or else the node itself."""
    if type(node) is not str or node.lstrip()[:1] not in ("{", "["):
        return node
    try:
        inner = json.loads(node)
    except (ValueError, RecursionError):
        return node
    level = [inner] if node.count("[") + node.count("{") > _DEPTH_IN_TEXT else []
    for _ in range(_DEPTH_IN_TEXT):
        items = (item for each in level for item in (each.values() if type(each) is dict else each))
        level = [item for item in items if type(item) in (dict, list)]
    return node if level else inner


def pick(rows: Sequence[int], documents: Sequence[Any], paths: Sequence[str]) -> Columns:
    """The fields at `paths` of each document, which came from that one of `rows`.

    An array on the way along the first path holds one reading in each of its items. Paths that
    leave the first one before the array give the same field to all of those readings.
    A null in place of an object on that path holds no reading, as an empty array holds none.
    """
    wanted = {path: split(path) for path in paths}
    lead = wanted[paths[0]] if paths else ()
    owners, cells = _picked(documents, lead, wanted)
    return _without_nulls(Columns(np.array(rows, np.int64)[owners], cells))


def _picked(
    nodes: Sequence[Any], lead: Parts, wanted: dict[str, Parts]
) -> tuple[Positions, dict[str, Sequence[Any]]]:
    """`_readings` of all nodes, and the node of each. Arrays in one place are opened at once."""
    leading = _column(nodes, lead)
    if list not in set(map(type, leading)):
        cells = {p: leading if to == lead else _column(nodes, to) for p, to in wanted.items()}
        return np.arange(len(nodes)), cells
    arrays, used = nodes, 0
    while (kinds := set(map(type, arrays))) == {dict} and used < len(lead):
        arrays, used = list(map(dict.get, arrays, repeat(lead[used]))), used + 1
    if kinds == {list} and _fans_out(arrays[0], lead[used:]):
        inner = {p: to[used:] for p, to in wanted.items() if to[:used] == lead[:used]}
        items, cells = _picked(list(chain.from_iterable(arrays)), lead[used:], inner)
        owners = np.repeat(np.arange(len(nodes)), list(map(len, arrays)))[items]
        return owners, {
            p: cells[p] if p in inner else gathered(_column(nodes, to), owners)
            for p, to in wanted.items()
        }
    found = [(at, each) for at, node in enumerate(nodes) for each in _readings(node, lead, wanted)]
    cells = {path: [reading[path] for _, reading in found] for path in wanted}
    return np.array([at for at, _ in found], np.int64), cells


def pick_columns(
    rows: NDArray[np.int64], cells: Callable[[Parts], Sequence[Any]], paths: Sequence[str]
) -> Columns:
    """As `pick`, from a reader that gives what is at a path in each document."""
    found = {path: cells(split(path)) for path in paths}
    leading = found[paths[0]]
    if not isinstance(leading, ArrayColumn) and list in set(map(type, leading)):
        return pick(rows.tolist(), cells(()), paths)
    return _without_nulls(Columns(rows, found))


def onward(fields: Sequence[Any], parts: Parts) -> Sequence[Any]:
    """For such a reader: what the rest of a path finds in each of these fields."""
    if not parts:
        return fields
    found = _column(fields, parts)
    if None not in fields:
        return found
    return [_IN_NULL if field is None else cell for field, cell in zip(fields, found, strict=True)]


def _without_nulls(columns: Columns) -> Columns:
    """Along other paths than the first, a field of a null is only missing.

    Debezium's `after` is the exception: when it is null, the whole record is a delete.
    """
    kept = np.ones(len(columns.rows), np.bool_)
    for index, (path, cells) in enumerate(columns.cells.items()):
        if not isinstance(cells, ArrayColumn) and _IN_NULL in cells:
            if index == 0 or "after" in split(path):
                kept &= [cell is not _IN_NULL for cell in cells]
            columns.cells[path] = [UNSET if cell is _IN_NULL else cell for cell in cells]
    return columns if kept.all() else columns.take(np.flatnonzero(kept))


def _column(nodes: Sequence[Any], parts: Parts) -> Sequence[Any]:
    """`_lookup` in each node, a level at a time for as long as all of them are plain objects."""
    while parts and set(map(type, nodes)) == {dict}:
        children = list(map(dict.get, nodes, repeat(parts[0]), repeat(UNSET)))
        if parts[1:] and set(map(type, children)) != {dict}:
            break
        nodes, parts = children, parts[1:]
    return [_lookup(node, parts) for node in nodes] if parts else nodes


def _lookup(node: Any, parts: Parts) -> Any:
    """The field at a path, or the first array on the way that the path does not index."""
    while parts and node is not UNSET and not _fans_out(node, parts):
        node, used = _step(node, parts)
        parts = parts[used:]
    return node


def _fans_out(node: Any, parts: Parts) -> bool:
    return type(node) is list and not (parts and parts[0].isdecimal())


def _step(node: Any, parts: Parts) -> tuple[Any, int]:
    """The child that a path leads to, and how many parts name it: a name can hold dots."""
    if type(node) is dict:
        name = parts[0]
        absent: object = UNSET
        texts: list[tuple[str, int]] = []
        for used in range(1, len(parts)):
            if type(node.get(name)) in (dict, list):
                return node[name], used
            if node.get(name, UNSET) is None:
                absent = _IN_NULL
            elif type(node.get(name)) is str:
                texts.append((node[name], used))
            name += "." + parts[used]
        for text, used in () if name in node else texts:
            if (inner := opened(text)) is not text:
                return inner, used
        return node.get(name, absent), len(parts)
    if (inner := opened(node)) is not node:
        return inner, 0
    if type(node) is list and int(parts[0]) < len(node):
        return node[int(parts[0])], 1
    return UNSET, len(parts)


def _readings(node: Any, lead: Parts, wanted: dict[str, Parts]) -> Iterator[dict[str, Any]]:
    if _fans_out(node, lead):
        for item in node:
            yield from _readings(item, lead, wanted)
    elif type(_lookup(node, lead)) is not list:
        yield {path: _lookup(node, parts) for path, parts in wanted.items()}
    else:
        child, used = _step(node, lead)
        inner = {
            path: parts[used:] for path, parts in wanted.items() if parts[:used] == lead[:used]
        }
        outer = {path: _lookup(node, wanted[path]) for path in wanted if path not in inner}
        for reading in _readings(child, lead[used:], inner):
            yield outer | reading
