"""Messages as documents.

Protobuf's own `MessageToDict` is several times slower, quotes 64-bit numbers, and hides a field
that is unset from a monitor that would skip it.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from operator import attrgetter
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from cpmstream.formats.problems import Unusable

MOST_FIELDS = 1_000_000
"""In one record. Two bytes can stand for a message with any number of fields at their defaults."""

Convert = Callable[[Any], Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_MOST_DECIMAL_BYTES, _MOST_SCALE = 128, 1000


def _time(message: Any) -> Any:
    try:
        return _EPOCH + timedelta(0, message.seconds, message.nanos // 1000)
    except OverflowError:  # Unusable only to a monitor that reads it
        return f"{message.seconds} s after 1970"


def _decimal(message: Any) -> Any:
    if len(message.value) > _MOST_DECIMAL_BYTES or abs(message.scale) > _MOST_SCALE:
        return message.value
    return Decimal(f"{int.from_bytes(message.value, signed=True)}e{-message.scale}")


def _free_form(message: Any) -> Any:
    try:
        return MessageToDict(message)
    except Exception:  # It holds NaN or infinity, which each release refuses in its own way.
        return None


KNOWN: dict[str, Convert] = {
    "google.protobuf.Timestamp": _time,
    "google.protobuf.Duration": lambda message: message.seconds + message.nanos / 1e9,
    **{f"google.protobuf.{name}": _free_form for name in ("Struct", "Value", "ListValue")},
    **{f"google.protobuf.{name}Value": attrgetter("value") for name in _WRAPPED},
    "google.type.Decimal": attrgetter("value"),
    "confluent.type.Decimal": _decimal,
}


class MessageReader:
    """Reads the messages of one type."""

    def __init__(self, descriptor: Any) -> None:
        self.descriptor = descriptor
        self._parse = GetMessageClass(descriptor).FromString
        self._converters = dict(KNOWN)
        self._convert = self._converter(descriptor)
        self._fields_left = 0

    def read(self, payload: bytes) -> Any:
        """Raises ValueError for bytes that are not such a message."""
        try:
            message = self._parse(payload)
        except DecodeError:
            raise ValueError from None
        # Another type's message often parses, and would read as zeros.
        if not message.ListFields() and len(UnknownFieldSet(message)):
            raise ValueError
        self._fields_left = MOST_FIELDS
        try:
            return self._convert(message)
        except (AttributeError, TypeError):  # The schema gives a well-known name to its own type.
            raise ValueError from None

    def _converter(self, descriptor: Any) -> Convert:
        if descriptor.full_name in self._converters:
            return self._converters[descriptor.full_name]
        fields: list[tuple[str, bool, Convert | None]] = []

        def convert(message: Any) -> dict[str, Any]:
            if not fields:  # Only now, since types can refer to each other to any depth
                fields.extend((f.name, f.has_presence, self._field(f)) for f in descriptor.fields)
            self._fields_left -= len(fields) + 1
            if self._fields_left < 0:
                raise Unusable("too_large", f"the record has more than {MOST_FIELDS:,} fields")
            document: dict[str, Any] = {}
            for name, optional, plain in fields:
                if optional and not message.HasField(name):
                    document[name] = None
                else:
                    cell = getattr(message, name)
                    document[name] = plain(cell) if plain else cell
            return document

        self._converters[descriptor.full_name] = convert
        return convert

    def _field(self, field: Any) -> Convert | None:
        if field.message_type and field.message_type.GetOptions().map_entry:
            plain = self._item(field.message_type.fields_by_name["value"]) or (lambda cell: cell)
            # A map's order differs from one process to the next.
            return lambda cells: {str(name): plain(cells[name]) for name in sorted(cells)}
        item = self._item(field)
        if not is_repeated(field):
            return item
        return (lambda cells: list(map(item, cells))) if item else list

    def _item(self, field: Any) -> Convert | None:
        if field.enum_type:
            names = enum_names(field)
            return lambda number: names.get(number, number)
        return self._converter(field.message_type) if field.message_type else None


def enum_names(field: Any) -> dict[int, str]:
    return {value.number: value.name for value in reversed(field.enum_type.values)}


def is_repeated(field: Any) -> bool:
    """Protobuf 7 has no `label`, and 5 has nothing else."""
    if hasattr(field, "is_repeated"):
        return field.is_repeated
    return field.label == FieldDescriptor.LABEL_REPEATED
