"""A schema that fastavro has parsed, as the nodes of `columnar`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fastavro.read import LOGICAL_READERS

from cpmstream.formats.cells.array_column import TimeColumn
from cpmstream.formats.cells.times import EARLIEST, LATEST
from cpmstream.formats.codecs.columnar import nodes
from cpmstream.formats.codecs.columnar.nodes import Node, each

_PRIMITIVES = {
    "null": Node(nodes.NULL),
    "boolean": Node(nodes.FLAG, convert=nodes.as_booleans),
    "int": Node(nodes.ZIGZAG),
    "long": Node(nodes.ZIGZAG),
    "float": Node(nodes.FIXED32, convert=nodes.as_floats),
    "double": Node(nodes.FIXED64, convert=nodes.as_doubles),
    "bytes": Node(nodes.BYTES),
    "string": Node(nodes.STRING),
}
_KEYWORDS = ("record", "error", "request", "enum", "fixed", "array", "map", "union", "error_union")
"""fastavro lets a type have one of these names, but fails on a reference to it."""
_MICROSECONDS = {"timestamp-millis": 1000, "timestamp-micros": 1}
_DURATION_BYTES = 12


def root_node(schema: Any) -> Node:
    """For a result of `parse_schema`."""
    try:
        root = _Builder(schema["__named_schemas"]).node(schema["fields"][0]["type"])
        return _not_null(root)
    except RecursionError:
        return nodes.DECLINED


def _not_null(node: Node) -> Node:
    """Paths find nothing in a record that is null, unlike in a field that is."""
    if node.wire == nodes.UNION:
        return replace(node, children=list(map(_not_null, node.children)))
    return nodes.DECLINED if node.wire == nodes.NULL else node


class _Builder:
    def __init__(self, named: dict[str, Any]) -> None:
        self._named, self._built = named, _PRIMITIVES | dict.fromkeys(_KEYWORDS, nodes.DECLINED)

    def node(self, schema: Any, **changes: Any) -> Node:
        if not isinstance(schema, str):
            return replace(self._new(schema), **changes)
        if schema not in self._built:
            self._built[schema] = self._new(self._named[schema])
        return replace(self._built[schema], **changes)

    def _new(self, schema: Any) -> Node:
        if isinstance(schema, list):
            return Node(nodes.UNION, children=list(map(self.node, schema)), size=len(schema))
        kind = schema["type"]
        if kind in ("record", "error"):
            fields = [self.node(field["type"], name=field["name"]) for field in schema["fields"]]
            names = {field.name for field in fields if type(field.name) is str}
            plain = len(names) == len(fields) and "." not in "".join(names)
            return Node(nodes.RECORD, children=fields) if plain else nodes.DECLINED
        if kind == "array":
            return Node(nodes.BLOCKS, children=[self.node(schema["items"], repeated=True)])
        if kind == "map":
            pair = [self.node("string"), self.node(schema["values"])]
            return Node(nodes.BLOCKS, children=[Node(nodes.ENTRY, children=pair, repeated=True)])
        if kind == "enum" and isinstance(schema["symbols"], list):
            symbols = schema["symbols"]
            return Node(nodes.SYMBOL, size=len(symbols), convert=each(symbols.__getitem__))
        if kind == "fixed" and type(schema["size"]) is int and 0 <= schema["size"] < 2**31:
            return _with_logical_type(Node(nodes.FIXED, size=schema["size"]), schema)
        if isinstance(kind, str) and kind in _PRIMITIVES:
            return _with_logical_type(_PRIMITIVES[kind], schema)
        return nodes.DECLINED


def _with_logical_type(node: Node, schema: dict[str, Any]) -> Node:
    logical = schema.get("logicalType", "")
    if not (read := LOGICAL_READERS.get(f"{schema['type']}-{logical}")):
        return node
    name = logical.partition("-")[2]
    if node.convert or (name == "duration" and node.size != _DURATION_BYTES):
        return nodes.DECLINED
    convert = each(lambda cell: read(cell, schema, None))
    if name in _MICROSECONDS:
        return replace(node, convert=partial(_times, _MICROSECONDS[name], convert))
    return replace(node, convert=convert)


def _times(unit: int, convert: Any, stamps: Any) -> Sequence[Any]:
    usual = EARLIEST // unit <= stamps.min() and stamps.max() <= LATEST // unit
    return TimeColumn(stamps * unit) if usual else convert(stamps)
