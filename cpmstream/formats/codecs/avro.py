"""Avro in Schema Registry's framing."""

import io
from functools import cached_property
from typing import Any

import fastavro

from cpmstream.formats.codecs.avro_nodes import root_node
from cpmstream.formats.codecs.avro_schemas import ROOT_FIELD, parse_schema
from cpmstream.formats.codecs.columnar.scanner import Schema
from cpmstream.formats.codecs.framed import FramedReader
from cpmstream.formats.codecs.schema_registry import Source


class _DatumReader:
    def __init__(self, texts: list[str]) -> None:
        self._parsed = parse_schema(texts)

    @cached_property
    def schema(self) -> Schema:
        return Schema(root_node(self._parsed), is_avro=True)

    def read(self, payload: bytes) -> Any:
        stream = io.BytesIO(payload)
        try:
            document: Any = fastavro.schemaless_reader(stream, self._parsed)
        except Exception:  # Garbage raises anything from EOFError to MemoryError.
            raise ValueError from None
        if stream.tell() != len(payload):
            raise ValueError
        return document[ROOT_FIELD]


class AvroReader(FramedReader):
    language = "Avro"

    def _compile(self, sources: list[Source]) -> Any:
        return _DatumReader(list(dict.fromkeys(source.text for source in sources)))

    def _payload(self, schema: Any, raw: bytes, start: int) -> tuple[int, _DatumReader]:
        return start, schema
