"""A message type as the nodes of `columnar`, which give what `messages` gives."""

from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message_factory import GetMessageClass

from cpmstream.formats.cells.array_column import NumberColumn, TimeColumn, array_of
from cpmstream.formats.cells.times import EARLIEST, LATEST
from cpmstream.formats.codecs.columnar import nodes
from cpmstream.formats.codecs.columnar.nodes import Node, each
from cpmstream.formats.codecs.protobuf.messages import (
    KNOWN,
    MessageReader,
    enum_names,
    is_repeated,
)

_TIMESTAMP = "google.protobuf.Timestamp"
_SECONDS = [("seconds", Field.TYPE_INT64), ("nanos", Field.TYPE_INT32)]
_DECIMAL = [
    ("value", Field.TYPE_BYTES),
    ("precision", Field.TYPE_UINT32),
    ("scale", Field.TYPE_INT32),
]
_FIELDS = {
    _TIMESTAMP: _SECONDS,
    "google.protobuf.Duration": _SECONDS,
    "confluent.type.Decimal": _DECIMAL,
}
_FREE_FORM = {f"google.protobuf.{name}" for name in ("Struct", "Value", "ListValue")}


def _cut(wire: int, dtype: str) -> Node:
    return Node(wire, convert=lambda bits: NumberColumn(bits.astype(dtype)))


def _zigzag(dtype: str) -> Node:
    def convert(bits: Any) -> NumberColumn:
        return NumberColumn((bits.astype(dtype) >> 1).astype(np.int64) ^ -(bits & 1))

    return Node(nodes.VARINT, convert=convert)


_SCALARS = {
    Field.TYPE_DOUBLE: Node(nodes.FIXED64, convert=nodes.as_doubles),
    Field.TYPE_FLOAT: Node(nodes.FIXED32, convert=nodes.as_floats),
    Field.TYPE_BOOL: Node(nodes.VARINT, convert=nodes.as_booleans),
    Field.TYPE_INT64: Node(nodes.VARINT),
    Field.TYPE_INT32: _cut(nodes.VARINT, "i4"),
    Field.TYPE_UINT64: _cut(nodes.VARINT, "u8"),
    Field.TYPE_UINT32: _cut(nodes.VARINT, "u4"),
    Field.TYPE_SINT64: _zigzag("u8"),
    Field.TYPE_SINT32: _zigzag("u4"),
    Field.TYPE_FIXED64: _cut(nodes.FIXED64, "u8"),
    Field.TYPE_FIXED32: Node(nodes.FIXED32),
    Field.TYPE_SFIXED64: Node(nodes.FIXED64),
    Field.TYPE_SFIXED32: _cut(nodes.FIXED32, "i4"),
    Field.TYPE_STRING: Node(nodes.STRING),
    Field.TYPE_BYTES: Node(nodes.BYTES),
    Field.TYPE_GROUP: nodes.DECLINED,
}


class Builder:
    def __init__(self) -> None:
        self._fields: dict[str, list[Node]] = {}
        self._pending: list[Any] = []

    def root(self, descriptor: Any) -> Node:
        if descriptor.full_name in KNOWN:
            return nodes.DECLINED
        root = self.message(descriptor)
        for kind in self._pending:  # Not by recursion, since a chain of types has any length
            self._fields[kind.full_name] += map(self.field, kind.fields)
        return root

    def message(self, descriptor: Any) -> Node:
        name = descriptor.full_name
        if name not in self._fields:
            self._fields[name] = []
            self._pending.append(descriptor)
        node = Node(nodes.RECORD, children=self._fields[name], cost=len(descriptor.fields) + 1)
        node.closed = bool(descriptor.extension_ranges)
        if descriptor.GetOptions().map_entry:
            return _map(node, descriptor)
        return _known(node, descriptor) if name in KNOWN else node

    def field(self, field: Any) -> Node:
        if field.type == Field.TYPE_MESSAGE:
            node = self.message(field.message_type)
        else:
            node = _enum(field) if field.enum_type else _SCALARS[field.type]
        oneof = field.containing_oneof
        return replace(
            node,
            name=field.name,
            number=field.number,
            repeated=is_repeated(field),
            default=_default(field),
            oneof=oneof.name if oneof and len(oneof.fields) > 1 else None,
        )


def _default(field: Any) -> Any:
    """Of one that is repeated, anything but None: it has no presence."""
    if is_repeated(field):
        return ()
    if field.has_presence and not field.containing_type.GetOptions().map_entry:
        return None
    if field.message_type:
        try:
            return MessageReader(field.message_type).read(b"")
        except ValueError:  # `_map` declines such an entry.
            return None
    number = field.default_value
    return enum_names(field).get(number, number) if field.enum_type else number


def _enum(field: Any) -> Node:
    names = enum_names(field)
    named = each(lambda number: names.get(number, number))
    node = Node(nodes.VARINT, convert=lambda bits: named(bits.astype(np.int32)))
    if field.enum_type.is_closed:
        node.closed, node.children = True, [Node(nodes.NULL, number=number) for number in names]
    return node


def _map(node: Node, descriptor: Any) -> Node:
    value = descriptor.fields[1].message_type
    node.declined = bool(value and value.full_name in KNOWN and _known(node, value).declined)
    cost = len(value.fields) + 1 if value else 0  # An entry without its value gives one too.
    return replace(node, wire=nodes.ENTRY, convert=_in_order, closed=True, cost=cost)


def _in_order(objects: list[dict[Any, Any]]) -> list[dict[str, Any]]:
    return [{str(name): cells[name] for name in sorted(cells)} for cells in objects]


def _known(node: Node, descriptor: Any) -> Node:
    """A schema may give a well-known name to a type of its own, which is declined."""
    name, convert = descriptor.full_name, KNOWN[descriptor.full_name]
    fields = [(f.name, f.type) for f in descriptor.fields]
    plain = not any(f.has_presence or is_repeated(f) for f in descriptor.fields)
    if plain and name == _TIMESTAMP and fields == _SECONDS:
        return replace(node, convert=_times)
    if name in _FREE_FORM or (plain and fields == _FIELDS.get(name)):
        parse = GetMessageClass(descriptor).FromString
        return replace(
            node, wire=nodes.OPAQUE, convert=lambda raws: [convert(parse(r)) for r in raws]
        )
    wraps = plain and name not in _FIELDS and len(fields) == 1 and fields[0][0] == "value"
    if wraps and not descriptor.fields[0].enum_type:
        return replace(node, wire=nodes.UNION)
    return nodes.DECLINED


def _times(seconds: Sequence[int], nanos: Sequence[int]) -> Sequence[Any]:
    whole, margin = array_of(seconds, np.int64), 3  # Nanoseconds have 32 bits.
    if EARLIEST // 10**6 + margin < whole.min() and whole.max() < LATEST // 10**6 - margin:
        return TimeColumn(whole * 10**6 + array_of(nanos, np.int64) // 1000)
    stamps = (SimpleNamespace(seconds=s, nanos=n) for s, n in zip(seconds, nanos, strict=True))
    return list(map(KNOWN[_TIMESTAMP], stamps))
