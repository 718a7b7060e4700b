"""OTLP's JSON, as structs that can be read like the Protobuf messages of the same names.

They take what the Collector and the SDKs write. Protobuf's own parser takes all that its JSON
mapping allows, such as nulls, but is written in Python and far slower, so it gets only the rest.
"""

from typing import Any

import msgspec


class _Message(msgspec.Struct, rename="camel", gc=False):
    def HasField(self, name: str) -> bool:
        return getattr(self, name) is not None

    def WhichOneof(self, _: str) -> str | None:
        for name in _CHOICES[type(self)]:
            if getattr(self, name) is not None:
                return name
        return None


class _Array(_Message):
    values: list["_AnyValue"] = []


class _Pairs(_Message):
    values: list["_KeyValue"] = []


class _AnyValue(_Message):
    string_value: str | None = None
    int_value: int | None = None
    bool_value: bool | None = None
    double_value: float | None = None
    array_value: _Array | None = None
    kvlist_value: _Pairs | None = None
    bytes_value: bytes | None = None


class _KeyValue(_Message):
    key: str = ""
    value: _AnyValue = msgspec.field(default_factory=_AnyValue)


class _Point(_Message):
    attributes: list[_KeyValue] = []
    start_time_unix_nano: int = 0
    time_unix_nano: int = 0
    flags: int = 0
    as_double: float | None = None
    as_int: int | None = None
    count: int = 0
    sum: float | None = None


class _Data(_Message):
    data_points: list[_Point] = []
    aggregation_temporality: int | str = 0
    is_monotonic: bool = False


class _Metric(_Message):
    name: str = ""
    unit: str = ""
    gauge: _Data | None = None
    sum: _Data | None = None
    histogram: _Data | None = None
    exponential_histogram: _Data | None = None
    summary: _Data | None = None


class _Scope(_Message):
    name: str = ""
    version: str = ""
    attributes: list[_KeyValue] = []


class _ScopeMetrics(_Message):
    scope: _Scope = msgspec.field(default_factory=_Scope)
    metrics: list[_Metric] = []


class _Resource(_Message):
    attributes: list[_KeyValue] = []


class _ResourceMetrics(_Message):
    resource: _Resource = msgspec.field(default_factory=_Resource)
    scope_metrics: list[_ScopeMetrics] = []


class _MetricsData(_Message):
    resource_metrics: list[_ResourceMetrics]


_CHOICES: dict[type, tuple[str, ...]] = {
    _AnyValue: _AnyValue.__struct_fields__,
    _Point: ("as_double", "as_int"),
    _Metric: ("gauge", "sum", "histogram", "exponential_histogram", "summary"),
}

# Not strict, since OTLP quotes its 64-bit integers, NaN and infinity
_decode = msgspec.json.Decoder(_MetricsData, strict=False).decode


class NotMetrics(Exception):
    """It is JSON, and the message says what is wrong with it."""


def decode_json(raw: bytes) -> Any:
    try:
        return _decode(raw)
    except msgspec.ValidationError as error:
        document = msgspec.json.decode(raw)
        if document and "resourceMetrics" not in document:
            raise NotMetrics(error) from None
    return _parsed_by_protobuf(document)


def _parsed_by_protobuf(document: dict[str, Any]) -> Any:
    from google.protobuf.json_format import ParseDict, ParseError
    from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

    try:
        return ParseDict(document, MetricsData(), ignore_unknown_fields=True)
    except (ParseError, TypeError, ValueError, AttributeError, OverflowError) as error:
        # It says that once for each message around the field.
        raise NotMetrics(str(error).rpartition("Failed to parse ")[2].rstrip(".")) from None
