"""The tape of one schema's records, as columns."""

from collections.abc import Sequence
from itertools import islice, repeat
from typing import Any

import numpy as np
from msgspec import UNSET

from cpmstream.formats.cells.array_column import NumberColumn, Positions, scattered
from cpmstream.formats.codecs.columnar.kernels import (
    SIZE_BITS,
    SIZE_MASK,
    Array,
    copy_spans,
    find_held,
    sort_by_node,
    starting_with,
)
from cpmstream.formats.codecs.columnar.nodes import (
    BYTES,
    ENTRY,
    FIXED,
    NULL,
    OPAQUE,
    RECORD,
    STRING,
    Layout,
    Node,
)
from cpmstream.formats.paths import Parts, onward

_NONE = np.zeros(0, np.int64)


def with_prefix(text: bytes, spans: Array, prefix: bytes) -> Array:
    found = np.empty(len(spans), np.bool_)
    starting_with(np.frombuffer(text, np.uint8), spans, np.frombuffer(prefix, np.uint8), found)
    return found


class Scan:
    """Items are named by their places on the tape, which are given in ascending order.

    Cells are what `paths.pick` would find in the library's documents, by way of `parts`.
    """

    def __init__(self, layout: Layout, text: bytes, tape: Array, rows: Positions) -> None:
        self.root, self.rows = layout.root, rows
        self._text, self._tape, self._values = text, tape, tape["value"]
        ends, order = np.zeros(len(layout.nodes), np.int64), np.empty(len(tape), np.int64)
        sort_by_node(tape, ends, order)
        self._items = {
            layout.nodes[row]: order[ends[row - 1] if row else 0 : ends[row]]
            for row in np.flatnonzero(np.diff(ends, prepend=0)).tolist()
        }
        self.roots = self._items[self.root]

    def cells(self, parts: Parts) -> Sequence[Any]:
        """Of each record. With no parts they are documents, with only the fields that are kept."""
        return self._own(self.root, self.roots, parts)

    def has(self, node: Node) -> bool:
        return node in self._items

    def under(self, node: Node, parents: Positions) -> tuple[Positions, Positions]:
        """The items of a node that those parents hold, and which of the parents holds each."""
        if not self.has(node):
            return _NONE, _NONE
        items = self._items[node]
        held, owners = np.empty_like(items), np.empty_like(items)
        count = find_held(self._tape, items, parents, held, owners)
        return held[:count], owners[:count]

    def field(self, node: Node, parents: Positions, parts: Parts = ()) -> Sequence[Any]:
        """A node's cell in each of those parents."""
        items, owners = self.under(node, parents)
        if not node.repeated:
            [default] = onward([node.default], parts)
            return scattered([(owners, self._own(node, items, parts))], len(parents), default)
        if node.wire == ENTRY and (found := self._entry(node, items, parts)) is not None:
            found = found[np.diff(owners[found], append=-1) != 0]  # The last of a key counts.
            cells = self.field(node.children[1], items[found])
            return scattered([(owners[found], cells)], len(parents), UNSET)
        counts = np.bincount(owners, minlength=len(parents)).tolist()
        if node.wire != ENTRY:
            flat = iter(self._own(node, items, ()))
            return onward(list(map(list, map(islice, repeat(flat), counts))), parts)
        pairs = zip(*(self.field(child, items) for child in node.children[:2]), strict=True)
        objects: list[dict[Any, Any]] = list(map(dict, map(islice, repeat(pairs), counts)))
        return onward(node.convert(objects) if node.convert else objects, parts)

    def _own(self, node: Node, items: Positions, parts: Parts) -> Sequence[Any]:
        if not len(items):
            return []
        if node.wire < RECORD or node.wire == OPAQUE:
            return onward(self._scalars(node, self._values[items]), parts)
        if node.wire != RECORD:
            if len(node.children) == 1:
                return self.field(node.children[0], items, parts)
            held = ((child, *self.under(child, items)) for child in node.children)
            pieces = [(owners, self._own(child, own, parts)) for child, own, owners in held]
            return scattered(pieces, len(items), *onward([None], parts))
        if parts and not node.convert:
            if parts[0] not in node.fields:
                return [UNSET] * len(items)
            return self.field(node.fields[parts[0]], items, parts[1:])
        kept = {child.name: self.field(child, items) for child in node.children if child.kept}
        if node.convert:
            return onward(node.convert(*kept.values()), parts)
        cells = zip(*kept.values(), strict=True) if kept else repeat((), len(items))
        return list(map(dict, map(zip, repeat(kept), cells)))

    def _entry(self, node: Node, entries: Positions, parts: Parts) -> Positions | None:
        """Where a path is the key. None unless it can lead nowhere else."""
        key = node.children[0]
        if not parts or key.wire != STRING or not parts[0]:
            return None
        keys, owners = self.under(key, entries)
        spans = self._values[keys]
        for used in range(1, len(parts) + 1):
            name = ".".join(parts[:used]).encode(errors="surrogatepass")
            found = np.flatnonzero(spans & SIZE_MASK == len(name))
            found = found[with_prefix(self._text, spans[found], name)]
            if len(found) and used < len(parts):
                return None
        return owners[found]

    def _scalars(self, node: Node, values: Array) -> Sequence[Any]:
        if node.wire == NULL:
            return [None] * len(values)
        if node.wire not in (STRING, BYTES, FIXED, OPAQUE):
            return node.convert(values) if node.convert else NumberColumn(values)
        cells: Sequence[Any] = self._texts(values) if node.wire == STRING else self._bytes(values)
        return node.convert(cells) if node.convert else cells

    def _texts(self, spans: Array) -> list[str]:
        joined = np.zeros((spans & SIZE_MASK).sum() + len(spans), np.uint8)
        copy_spans(np.frombuffer(self._text, np.uint8), spans, joined)
        texts = str(joined[:-1].data, "utf-8").split("\0")
        return texts if len(texts) == len(spans) else list(map(bytes.decode, self._bytes(spans)))

    def _bytes(self, spans: Array) -> list[bytes]:
        starts = spans >> SIZE_BITS
        slices = map(slice, starts.tolist(), (starts + (spans & SIZE_MASK)).tolist())
        return list(map(self._text.__getitem__, slices))
