"""Schemas as a registry gives them, made ready for reading.

fastavro is stricter than a reader need be. It checks defaults, which only matter to a reader with
a schema of its own, and it fails on logical types that the specification says to pass over.
"""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from cpmstream.formats.cells.times import DATE_TYPES, Days

ROOT_FIELD = "root"
"""Each schema is wrapped in a record with this one field, which adds no bytes. Only under a record
does fastavro keep the types that a schema refers to."""

_OURS = "cpmstream-"


@dataclass(frozen=True, slots=True)
class Unfit:
    """A value that its logical type cannot hold. It is unusable only to a monitor that reads it."""

    raw: Any
    logical_type: str

    def __repr__(self) -> str:
        return f"{self.raw!r} (no {self.logical_type})"


def parse_schema(texts: list[str]) -> Any:
    """The last of `texts`, which may refer to those before it."""
    *references, own = (_relaxed(json.loads(text)) for text in texts)
    named: dict[str, Any] = {}
    for reference in references:
        fastavro.parse_schema(reference, named)
    fields = [{"name": ROOT_FIELD, "type": own}]
    schema = fastavro.parse_schema({"type": "record", "name": "_Root_", "fields": fields}, named)
    _takes_bytes(schema, named, {})
    return schema


def _relaxed(schema: Any) -> Any:
    if isinstance(schema, list):
        return list(map(_relaxed, schema))
    if not isinstance(schema, dict):
        return schema
    relaxed = {
        name: _relaxed(part) if name in ("type", "fields", "items", "values") else part
        for name, part in schema.items()
        if name not in ("default", "logicalType")
    }
    logical = schema.get("logicalType")
    known = f"{schema.get('type')}-{_OURS}{logical}" in LOGICAL_READERS
    if known and (logical != "decimal" or _is_decimal(schema)):
        relaxed["logicalType"] = f"{_OURS}{logical}"
    elif schema.get("type") == "int" and schema.get("connect.name") in DATE_TYPES:
        relaxed["logicalType"] = f"{_OURS}days"
    return relaxed


def _is_decimal(schema: dict[str, Any]) -> bool:
    precision, scale = schema.get("precision"), schema.get("scale", 0)
    most = math.log10(2) * (8 * schema["size"] - 1) if schema["type"] == "fixed" else math.inf
    whole = type(precision) is int and type(scale) is int
    return whole and 0 <= scale <= precision <= most and precision > 0  # type: ignore[operator]


def _lenient(read: Callable[..., Any], logical_type: str) -> Callable[..., Any]:
    def reader(data: Any, *schemas: Any) -> Any:
        try:
            return read(data, *schemas)
        except (ValueError, ArithmeticError):
            return data if isinstance(data, str) else Unfit(data, logical_type)

    return reader


# Under names of our own, so that a program that embeds us reads its own Avro as it did.
for _name, _read in list(LOGICAL_READERS.items()):
    _base, _, _logical = _name.partition("-")
    LOGICAL_READERS[f"{_base}-{_OURS}{_logical}"] = _lenient(_read, _logical)
LOGICAL_READERS[f"int-{_OURS}days"] = lambda days, *_: Days(days)


def _takes_bytes(schema: Any, named: dict[str, Any], known: dict[str, bool | None]) -> bool:
    """Whether every value of `schema` takes a byte or more.

    Raises ValueError for the two kinds of schema with which a few bytes of garbage could overflow
    the stack or loop for ever: a recursive one, and an array of items that take no bytes.
    """
    if isinstance(schema, list):
        for branch in schema:
            _takes_bytes(branch, named, known)
        return True
    if isinstance(schema, str):
        return schema != "null" and (
            schema not in named or _takes_bytes(named[schema], named, known)
        )
    kind = schema["type"]
    if kind in ("record", "error"):
        name = schema["name"]
        if name not in known:
            known[name] = None
            sizes = [_takes_bytes(field["type"], named, known) for field in schema["fields"]]
            known[name] = any(sizes)
        if known[name] is None:
            raise ValueError("it is recursive")
        return bool(known[name])
    if kind == "array" and not _takes_bytes(schema["items"], named, known):
        raise ValueError("it has an array of empty items")
    if kind == "map":
        _takes_bytes(schema["values"], named, known)
    return bool(schema["size"]) if kind == "fixed" else kind != "null"
