"""An export of OpenTelemetry metrics as readings, one for each data point."""

import json
from collections.abc import Callable
from functools import cache
from typing import Any

import msgspec

from cpmstream.config.monitor import MonitorConfig
from cpmstream.formats.codecs.otlp.json_form import NotMetrics, decode_json
from cpmstream.formats.problems import Unusable, shown

MOST_POINTS = 200_000

UPTIME = "@uptime"
"""The path at which `for_rate` puts the seconds since a total's start time."""

Reading = dict[str, Any]

_DELTA = (1, "1", "AGGREGATION_TEMPORALITY_DELTA")
NO_RECORDED_VALUE = 1  # A flag, which marks a series that has gone stale
_AMOUNTS = ("value", "count", "sum")
NO_START = "a delta with no start time, so it has no rate"


def parse_otlp(raw: bytes) -> list[Reading]:
    try:
        return _readings(_export(raw))
    except RecursionError:
        raise Unusable("too_deep", "the record's attributes are nested too deeply") from None


def takes_rates(monitor: MonitorConfig) -> bool:
    return monitor.format == "otlp" and monitor.transform == "rate"


def for_rate(readings: list[Reading]) -> list[Reading]:
    """The readings as `transform = "rate"` takes them, so that it suits either temporality.

    A total needs the one before it, which only its series knows. A delta has its own rate, over
    its own interval, and goes as minus that rate: no counter is below zero, so the sign tells the
    two apart all the way to the conditioner. An amount that is below zero is skipped.

    A total also gets its uptime, by which its series tells a restart.
    """
    marked = []
    for reading in readings:
        # A file that such a monitor is run over may hold other records.
        temporality = reading.get("temporality", "") if type(reading) is dict else None
        delta = temporality == "delta" and "start" in reading
        for name in () if temporality is None else _AMOUNTS:
            amount: Any = reading.get(name)
            if type(amount) in (int, float) and (delta or amount < 0):
                reading = reading | {name: None if amount < 0 else _minus_rate(amount, reading)}
        if temporality == "cumulative":
            reading = reading | {UPTIME: _uptime(reading)}
        marked.append(reading)
    return marked


def _uptime(reading: Reading) -> float | None:
    start, end = reading.get("start"), reading.get("timestamp")
    known = type(start) is int and type(end) is int and 0 <= end - start < 2**64
    return (reading["timestamp"] - reading["start"]) / 1e9 if known else None


def _minus_rate(amount: float, reading: Reading) -> Any:
    start, end = reading["start"], reading["timestamp"]
    if not start or not end:
        return NO_START
    try:
        return -(amount * 1e9 / (end - start)) if end > start else None
    except OverflowError:
        return None


@cache
def _protobuf() -> tuple[Callable[[bytes], Any], type[Exception]]:
    from google.protobuf.message import DecodeError
    from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

    return MetricsData.FromString, DecodeError


def _export(raw: bytes) -> Any:
    """Protobuf can look like JSON: a resource of 123 bytes starts with a line break and a brace."""
    why = shown(raw)
    if raw[:100].lstrip().startswith(b"{"):
        try:
            return decode_json(raw)
        except NotMetrics as error:
            why = str(error)[:200]
        except (ValueError, msgspec.DecodeError):
            pass
    if raw[:1] in (b"\n", b""):
        parse, malformed = _protobuf()
        try:
            return parse(raw)
        except malformed:
            pass
    raise Unusable("malformed", f"the record is not OTLP metrics: {why}")


def _readings(export: Any) -> list[Reading]:
    readings: list[Reading] = []
    for source in export.resource_metrics:
        resource = _attributes(source.resource.attributes)
        for scoped in source.scope_metrics:
            scope = scoped.scope
            scope = flat_scope(scope.name, scope.version, _attributes(scope.attributes))
            origin = {"resource": resource, "scope": scope}
            for metric in scoped.metrics:
                if kind := metric.WhichOneof("data"):
                    data = getattr(metric, kind)
                    if len(readings) + len(data.data_points) > MOST_POINTS:
                        raise Unusable("too_large", f"the record has over {MOST_POINTS:,} points")
                    shared = _described(metric, kind, data) | origin
                    readings += [_reading(point, kind, shared) for point in data.data_points]
    return readings


def flat_scope(name: str, version: str, attributes: dict[str, Any]) -> dict[str, Any]:
    """Flat, so that the whole of it can be a key."""
    own = {f"attributes.{key}": cell for key, cell in attributes.items()}
    return {"name": name, "version": version, **own}


def _described(metric: Any, kind: str, data: Any) -> Reading:
    counter = kind == "sum" and data.is_monotonic
    described = {
        "name": metric.name,
        "unit": metric.unit,
        "type": "counter" if counter else kind.removeprefix("exponential_"),
    }
    if kind != "gauge":
        delta = kind != "summary" and data.aggregation_temporality in _DELTA
        described["temporality"] = "delta" if delta else "cumulative"
    return described


def _reading(point: Any, kind: str, shared: Reading) -> Reading:
    reading = shared.copy()
    reading["timestamp"] = point.time_unix_nano or None
    reading["attributes"] = _attributes(point.attributes)
    if "temporality" in reading:
        reading["start"] = point.start_time_unix_nano or None
    recorded = not point.flags & NO_RECORDED_VALUE
    if kind in ("gauge", "sum"):
        which = point.WhichOneof("value")
        reading["value"] = getattr(point, which) if which and recorded else None
    else:
        reading["count"] = point.count if recorded else None
        known = recorded and (kind == "summary" or point.HasField("sum"))
        reading["sum"] = (point.sum or 0.0) if known else None
    return reading


def _attributes(pairs: Any) -> dict[str, Any]:
    """An array or a map is JSON text, so that a whole set of attributes can always be a key."""
    return {pair.key: pair.value.string_value or flat(pair.value) for pair in pairs}


def flat(value: Any) -> Any:
    plain = _plain(value)
    return json.dumps(plain, ensure_ascii=False) if isinstance(plain, dict | list) else plain


def _plain(value: Any) -> Any:
    which = value.WhichOneof("value")
    if which == "array_value":
        return list(map(_plain, value.array_value.values))
    if which == "kvlist_value":
        return {pair.key: _plain(pair.value) for pair in value.kvlist_value.values}
    if which == "bytes_value":
        return value.bytes_value.hex()
    return getattr(value, which) if which else None
