"""The same readings in each format, from 10,000 sensors that report each 10 seconds.

A plain record has six flat fields. A full one is as a large fleet sends it: in one of three
versions of a schema, under a framed key, with nested and optional fields, a timestamp and tags.
"""

import base64
import contextlib
import io
import json
import struct
import threading
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import count, islice
from typing import Any

import fastavro
import numpy as np
from google.protobuf import timestamp_pb2
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.json_format import ParseDict
from google.protobuf.message_factory import GetMessages
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from benchmarks.records import PARTITIONS, Record

SENSORS, SITES, PACKED = 10_000, 50, 50
HOST_METRICS, HOST_POINTS = 10, 20
START, PACE = 1_700_000_040, 10  # On a whole minute

_PLAIN, _VERSIONS, _KEY = 1, (2, 3, 4), 5  # Ids of Avro's schemas. Protobuf's are 10 more.
_MARK = 12345.678  # Stands for each temperature in the first turn.
_DOUBLE = struct.Struct("<d")
_JSON = b'{"device":"%b","site":"%b","status":"ok","temp":%.3f,"humidity":41.5,"ts":%d}'
_LINE = b'env,device=%b,site=%b status="ok",temp=%.3f,humidity=41.5 %d000000000\n'
_FIELDS = dict.fromkeys(("device", "site", "status"), "string")
_FIELDS |= {"temp": "double", "humidity": "double", "ts": "long"}

Reading = tuple[bytes, bytes, float, int]
"""Device, site, temperature and second."""


def readings() -> Iterator[tuple[int, Reading]]:
    """Without end, every sensor in turn, each with its partition."""
    rng, second = np.random.default_rng(0), START
    names = [(b"sensor-%07d" % n, b"plant-%d" % (n // PARTITIONS % SITES)) for n in range(SENSORS)]
    while True:
        for number, temp in enumerate(rng.normal(20, 1, SENSORS).round(3).tolist()):
            yield number % PARTITIONS, (*names[number], temp, second)
        second += PACE


def as_json() -> Iterator[Record]:
    return ((place, each[0], _JSON % each) for place, each in readings())


def as_lines() -> Iterator[Record]:
    """As Telegraf sends them: with no key, and to any partition."""
    rng = np.random.default_rng(1)
    shifts = rng.integers(PARTITIONS, size=9973).tolist()
    for number, (place, each) in enumerate(readings()):
        yield (place + shifts[number % len(shifts)]) % PARTITIONS, None, _LINE % each


def _repeated(
    first: Iterable[Record],
    spell_time: Callable[[int], bytes],
    spell_temp: Callable[[float], bytes] = _DOUBLE.pack,
) -> Iterator[Record]:
    """A turn's records again and again with new times and values, which is faster than encoding."""
    split = [(place, key, value.split(spell_temp(_MARK))) for place, key, value in first]
    forms = [
        (place, key, b"%b".join(part.replace(b"%", b"%%") for part in parts), len(parts) - 1)
        for place, key, parts in split
    ]
    temps = (spell_temp(reading[2]) for _, reading in readings())
    for second in count(START, PACE):
        old, new = (spell_time(each).replace(b"%", b"%%") for each in (START, second))
        for place, key, form, values in forms:
            yield place, key, form.replace(old, new) % tuple(islice(temps, values))


def _plain() -> Iterator[tuple[int, bytes, dict[str, Any]]]:
    for place, (device, site, _, second) in islice(readings(), SENSORS):
        values = device.decode(), site.decode(), "ok", _MARK, 41.5, second
        yield place, device, dict(zip(_FIELDS, values, strict=True))


def _full() -> Iterator[tuple[int, int, dict[str, Any]]]:
    """With the id of each one's schema."""
    for number, (place, _, plain) in enumerate(_plain()):
        version = _VERSIONS[number % len(_VERSIONS)]
        document = {
            "at": datetime.fromtimestamp(START, UTC),
            "source": {"device": plain["device"], "site": plain["site"]},
            "air": {"temp": _MARK, "humidity": 41.5 if number % 5 else None},
            "status": "OK",
            "tags": {"line": f"line-{number % 7}", "firmware": "2.4.1"},
        }
        yield place, version, document | dict.fromkeys(_added(version), 7)


def _added(version: int) -> list[str]:
    return ["battery", "signal"][: _VERSIONS.index(version)]


def as_full_json() -> Iterator[Record]:
    def spelt(second: int) -> bytes:
        return b"%d000" % second

    first = (
        (place, each["source"]["device"].encode(), json.dumps(each | {"at": START * 1000}).encode())
        for place, _, each in _full()
    )
    return _repeated(first, spelt, b"%.3f".__mod__)


def _avro_record(name: str, **fields: Any) -> dict[str, Any]:
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def _avro_schemas() -> dict[int, Any]:
    air = _avro_record("Air", temp=["null", "double"], humidity=["null", "double"])
    full = {
        "at": {"type": "long", "logicalType": "timestamp-millis"},
        "source": _avro_record("Source", device="string", site=["null", "string"]),
        "air": ["null", air],
        "status": {"type": "enum", "name": "Status", "symbols": ["UNKNOWN", "OK"]},
        "tags": {"type": "map", "values": "string"},
    }
    return {_PLAIN: _avro_record("Reading", **_FIELDS), _KEY: "string"} | {
        version: _avro_record("Reading", **full, **dict.fromkeys(_added(version), ["null", "int"]))  # noqa: RUF024
        for version in _VERSIONS
    }


def _avro(schema: Any, datum: Any) -> bytes:
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, datum)
    return stream.getvalue()


def as_avro() -> Iterator[Record]:
    schema, frame = fastavro.parse_schema(_avro_schemas()[_PLAIN]), _PLAIN.to_bytes(5)
    first = ((place, key, frame + _avro(schema, each)) for place, key, each in _plain())
    return _repeated(first, lambda second: _avro("long", second))


def as_full_avro() -> Iterator[Record]:
    schemas = {number: fastavro.parse_schema(each) for number, each in _avro_schemas().items()}
    first = (
        (
            place,
            _KEY.to_bytes(5) + _avro("string", each["source"]["device"]),
            version.to_bytes(5) + _avro(schemas[version], each),
        )
        for place, version, each in _full()
    )
    return _repeated(first, lambda second: _avro("long", second * 1000))


def _message(name: str, **fields: str) -> dict[str, Any]:
    """A type in capitals is a message's name. `?` makes it optional, and `*` repeated."""
    listed, oneofs = [], []
    for number, (field, spelt) in enumerate(fields.items(), 1):
        kind, own = spelt.rstrip("?*"), {"name": field, "number": number}
        own |= {"type": f"TYPE_{kind.upper()}"} if kind.islower() else {"typeName": kind}
        if spelt.endswith("?"):
            own |= {"proto3Optional": True, "oneofIndex": len(oneofs)}
            oneofs.append({"name": f"_{field}"})
        listed.append(own | {"label": "LABEL_REPEATED" if "*" in spelt else "LABEL_OPTIONAL"})
    return {"name": name, "field": listed, "oneofDecl": oneofs}


def _protobuf_files() -> dict[int, FileDescriptorProto]:
    plain = {name: kind.replace("long", "int64") for name, kind in _FIELDS.items()}
    types = {_PLAIN: [_message("Reading", **plain)], _KEY: [_message("Key", device="string")]}
    entry = _message("TagsEntry", key="string", value="string") | {"options": {"mapEntry": True}}
    statuses = [{"name": "UNKNOWN", "number": 0}, {"name": "OK", "number": 1}]
    full = {"at": ".google.protobuf.Timestamp", "source": "Source", "air": "Air"}
    full |= {"status": "Status", "tags": "TagsEntry*"}
    for version in _VERSIONS:
        types[version] = [
            _message("Reading", **full, **dict.fromkeys(_added(version), "int32?"))
            | {"nestedType": [entry], "enumType": [{"name": "Status", "value": statuses}]},
            _message("Source", device="string", site="string?"),
            _message("Air", temp="double?", humidity="double?"),
        ]
    imports = dict.fromkeys(_VERSIONS, (timestamp_pb2.DESCRIPTOR.name,))
    return {
        number: ParseDict(
            {"name": "a", "syntax": "proto3", "messageType": own}
            | {"dependency": list(imports.get(number, ()))},
            FileDescriptorProto(),
        )
        for number, own in types.items()
    }


def descriptor_set() -> bytes:
    """Of the plain record."""
    return FileDescriptorSet(file=[_protobuf_files()[_PLAIN]]).SerializeToString()


def _classes(number: int) -> dict[str, Any]:
    imported = FileDescriptorProto.FromString(timestamp_pb2.DESCRIPTOR.serialized_pb)
    return GetMessages([imported, _protobuf_files()[number]])


def _seconds(second: int) -> bytes:
    return timestamp_pb2.Timestamp(seconds=second).SerializeToString()[1:]


def as_protobuf() -> Iterator[Record]:
    kind = _classes(_PLAIN)["Reading"]
    first = ((place, key, kind(**each).SerializeToString()) for place, key, each in _plain())
    return _repeated(first, _seconds)


def as_full_protobuf() -> Iterator[Record]:
    kinds = {version: _classes(version)["Reading"] for version in _VERSIONS}
    kinds[_KEY] = _classes(_KEY)["Key"]

    def framed(number: int, fields: dict[str, Any]) -> bytes:
        return (10 + number).to_bytes(5) + b"\0" + kinds[number](**fields).SerializeToString()

    first = (
        (place, framed(_KEY, {"device": each["source"]["device"]}), framed(version, each))
        for place, version, each in _full()
    )
    return _repeated(first, _seconds)


def _add_attributes(holder: Any, attributes: dict[str, str]) -> None:
    for name, text in attributes.items():
        holder.attributes.add(key=name).value.string_value = text


def _exports(fill: Callable[[int, Any], None], points: int) -> Iterator[Record]:
    first = []
    for number in range(SENSORS // points):
        export = MetricsData()
        fill(number, export.resource_metrics.add())
        first.append((number % PARTITIONS, None, export.SerializeToString()))
    return _repeated(first, lambda second: (second * 10**9).to_bytes(8, "little"))


def as_otlp() -> Iterator[Record]:
    sensors = _plain()

    def fill(_: int, source: Any) -> None:
        gauge = source.scope_metrics.add().metrics.add(name="temp").gauge
        for _, _, each in islice(sensors, PACKED):
            point = gauge.data_points.add(as_double=_MARK, time_unix_nano=START * 10**9)
            _add_attributes(point, {"device": each["device"], "site": each["site"]})

    return _exports(fill, PACKED)


def as_full_otlp() -> Iterator[Record]:
    """An export for each host, whose metrics are gauges and sums by turns."""

    def fill(host: int, source: Any) -> None:
        resource = {"host.name": f"host-{host:04}", "host.arch": "amd64", "os.type": "linux"}
        resource |= {"service.name": "plant-agent", "service.version": "2.4.1"}
        _add_attributes(source.resource, resource | {"cloud.region": f"plant-{host % SITES}"})
        scoped = source.scope_metrics.add(scope={"name": "plant.sensors", "version": "1.2.0"})
        for number in range(HOST_METRICS):
            metric = scoped.metrics.add(name=f"hw.reading.{number}", unit="Cel", description="Air")
            data = metric.sum if number % 2 else metric.gauge
            if number % 2:
                data.aggregation_temporality, data.is_monotonic = 1, True
            for probe in range(HOST_POINTS // HOST_METRICS):
                point = data.data_points.add(as_double=_MARK, time_unix_nano=START * 10**9)
                point.start_time_unix_nano = (START - PACE) * 10**9 * (number % 2)
                _add_attributes(point, {"hw.id": f"probe-{probe}", "hw.type": "air", "state": "ok"})

    return _exports(fill, HOST_POINTS)


@contextlib.contextmanager
def registry() -> Iterator[str]:
    """The address of one that has only our schemas."""
    texts = {number: json.dumps(schema) for number, schema in _avro_schemas().items()}
    for number, file in _protobuf_files().items():
        texts[10 + number] = base64.b64encode(file.SerializeToString()).decode()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.end_headers()
            number = int(self.path.partition("?")[0].rpartition("/")[2])
            self.wfile.write(json.dumps({"schema": texts[number]}).encode())

        def log_message(self, *_: Any) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
