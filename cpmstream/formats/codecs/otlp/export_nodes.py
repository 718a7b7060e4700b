"""An export as the nodes of `columnar`, with attributes and scopes as `points` gives them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from google.protobuf.message_factory import GetMessageClass
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from cpmstream.formats.cells.array_column import NumberColumn
from cpmstream.formats.codecs.columnar.nodes import ENTRY, OPAQUE, UNION, Node, each
from cpmstream.formats.codecs.columnar.scanner import Schema
from cpmstream.formats.codecs.otlp.points import MOST_POINTS, flat, flat_scope
from cpmstream.formats.codecs.protobuf.message_nodes import Builder


class _Builder(Builder):
    def field(self, field: Any) -> Node:
        node, kind = super().field(field), field.message_type and field.message_type.name
        node.cost = int(field.name == "data_points")
        if kind == "KeyValue":
            node.wire = ENTRY
        elif kind == "AnyValue":
            node.wire = UNION
        elif kind in ("ArrayValue", "KeyValueList"):
            value, own = map(GetMessageClass, (field.containing_type, field.message_type))
            node.wire = OPAQUE
            node.convert = each(lambda raw: flat(value(**{field.name: own.FromString(raw)})))
        elif field.name == "bytes_value":
            node.convert = each(bytes.hex)
        elif field.name == "resource":
            node.default = {"attributes": {}}
        elif field.name == "scope":
            node.default, node.convert = flat_scope("", "", {}), _scopes
        elif field.enum_type:
            node.default, node.convert = 0, lambda bits: NumberColumn(bits.astype("u4"))
        else:
            node.flattened = True
        return node


def _scopes(*columns: Sequence[Any]) -> list[dict[str, Any]]:
    return list(map(flat_scope, *columns[:3]))


EXPORT = Schema(replace(_Builder().root(MetricsData.DESCRIPTOR), cost=0), False, MOST_POINTS)
