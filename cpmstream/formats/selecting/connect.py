"""The fields of Kafka Connect's JSON that only its envelope's schema explains: decimals, dates."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

from cpmstream.formats.cells.decimals import scaled
from cpmstream.formats.cells.times import DATE_TYPES, Days
from cpmstream.formats.cells.values import Spelt
from cpmstream.formats.codecs.payloads import parse_json
from cpmstream.formats.paths import Parts, split
from cpmstream.formats.problems import Unusable
from cpmstream.formats.records import MAX_RECORD_BYTES

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_OWN_SCALE = "io.debezium.data.VariableScaleDecimal"
_PAYLOAD = b'"payload"'
_LONGEST_SCHEMA = 2**16

_Convert = Callable[[Any], Any]
_Places = tuple[tuple[Parts, _Convert], ...]
"""Each such field's path, and what reads it."""


class LogicalTypes:
    """Finds the decimals and dates that are at some paths, or inside the objects there."""

    def __init__(self, paths: Iterable[str]) -> None:
        parts = ([part for part in split(path) if not part.isdecimal()] for path in paths)
        self._wanted = {tuple(each) for each in parts if each[:1] == ["payload"]}
        self._in_head = lru_cache(maxsize=64)(lambda head: self._places(head + _PAYLOAD + b":0}"))

    def by_row(self, values: Sequence[bytes | None]) -> dict[int, _Places]:
        """For the records that have any."""
        records = enumerate(values) if self._wanted else ()
        marked = (
            (row, raw) for row, raw in records if raw and (b'Decimal"' in raw or b'.Date"' in raw)
        )
        return {row: places for row, raw in marked if (places := self._in_record(raw))}

    def _in_record(self, raw: bytes) -> _Places:
        """The schema comes first as a rule, so it is read once for many records."""
        if len(raw) > MAX_RECORD_BYTES:
            return ()
        head = raw[: raw.find(_PAYLOAD + b":", 0, _LONGEST_SCHEMA)]
        places = self._in_head(head) if len(head) < len(raw) - 1 else None
        return (self._places(raw) or ()) if places is None else places

    def _places(self, raw: bytes) -> _Places | None:
        """None if there is no schema."""
        try:
            schema = parse_json(raw)["schema"]
            found = list(_logical_types(schema, ("payload",)))
        except (Unusable, LookupError, TypeError, AttributeError):
            return None
        wanted = self._wanted
        return tuple(each for each in found if any(each[0][: len(w)] == w for w in wanted))


def converted(document: Any, places: _Places) -> Any:
    for parts, convert in places:
        document = _converted_at(document, parts, convert)
    return document


def _logical_types(schema: dict[str, Any], parts: Parts) -> Iterator[tuple[Parts, _Convert]]:
    if schema.get("name") == _DECIMAL:
        yield parts, partial(_decimal, scale=(schema.get("parameters") or {}).get("scale") or 0)
    elif schema.get("name") == _OWN_SCALE:
        yield parts, _own_scale
    elif schema.get("name") in DATE_TYPES:
        yield parts, _date
    elif schema.get("type") == "array":
        yield from _logical_types(schema["items"], parts)
    else:
        for field in schema.get("fields") or ():
            yield from _logical_types(field, (*parts, *split(field["field"])))


def _converted_at(node: Any, parts: Parts, convert: _Convert) -> Any:
    if type(node) is list:
        return [_converted_at(item, parts, convert) for item in node]
    if not parts:
        return convert(node)
    for used in range(1, len(parts) + 1) if type(node) is dict else ():
        if (name := ".".join(parts[:used])) in node:
            node[name] = _converted_at(node[name], parts[used:], convert)
    return node


def _decimal(node: Any, scale: Any) -> Any:
    """What is not base64, as under `decimal.format = NUMERIC`, stays as it is."""
    number = scaled(node, scale)
    return node if number is None else Spelt.of(node, number)


def _own_scale(node: Any) -> Any:
    number = scaled(node.get("value"), node.get("scale")) if type(node) is dict else None
    return node if number is None else Spelt.of(node, number)


def _date(node: Any) -> Any:
    return Days(node) if type(node) is int else node
