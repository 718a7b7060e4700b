"""Protobuf records: in Schema Registry's framing, or of the one type that a monitor names."""

from functools import cached_property
from typing import Any

from cpmstream.errors import UserError
from cpmstream.formats.codecs.columnar.scanner import Schema
from cpmstream.formats.codecs.framed import FramedReader
from cpmstream.formats.codecs.frames import frame, varint
from cpmstream.formats.codecs.protobuf import messages
from cpmstream.formats.codecs.protobuf.message_nodes import Builder
from cpmstream.formats.codecs.protobuf.schemas import described_type, registry_types
from cpmstream.formats.codecs.schema_registry import Source
from cpmstream.formats.problems import Unusable, shown
from cpmstream.formats.records import MAX_DEPTH


class _Message(messages.MessageReader):
    @cached_property
    def schema(self) -> Schema:
        return Schema(Builder().root(self.descriptor), False, messages.MOST_FIELDS)


class ProtobufReader(FramedReader):
    language = "Protobuf"
    serialized = True

    def _compile(self, sources: list[Source]) -> Any:
        return {at: _Message(kind) for at, kind in registry_types(sources).items()}

    def _payload(self, schema: Any, raw: bytes, start: int) -> tuple[int, _Message]:
        indexes, start = _indexes(raw, start)
        if indexes not in schema:
            raise ValueError
        return start, schema[indexes]


class DescribedReader:
    """No message starts with a zero byte, so framing can be told and passed over."""

    def __init__(self, descriptor_set: str, message: str) -> None:
        descriptor = described_type(descriptor_set, message)
        try:
            self._name, self._reader = descriptor.full_name, _Message(descriptor)
        except RecursionError:
            raise UserError(f"{message} has too long a chain of types to be read.") from None

    def parse(self, raw: bytes) -> Any:
        try:
            return self._reader.read(raw[_start(raw) :])
        except ValueError:
            raise Unusable("malformed", f"the record is no {self._name}: {shown(raw)}") from None

    def locate(self, raw: bytes) -> tuple[int, Schema] | None:
        try:
            return _start(raw), self._reader.schema
        except ValueError:
            return None


def _start(raw: bytes) -> int:
    framing = frame(raw)
    return _indexes(raw, len(framing))[1] if framing else 0


def _indexes(raw: bytes, at: int) -> tuple[tuple[int, ...], int]:
    """Which message of its schema a record is, and where it starts.

    A count, then that many positions among nested messages, as zigzag varints. None means `(0,)`.
    """
    count, at = varint(raw, at)
    if not count:
        return (0,), at
    if count % 2 or count > 2 * MAX_DEPTH:
        raise ValueError
    indexes = []
    for _ in range(count // 2):
        index, at = varint(raw, at)
        if index % 2:
            raise ValueError
        indexes.append(index // 2)
    return tuple(indexes), at
