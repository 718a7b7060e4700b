"""What a fleet sends is scanned, keys included, and gives what the libraries give."""

from dataclasses import fields
from datetime import timedelta
from random import Random

import numpy as np
import pytest

from cpmstream.config.registry import RegistryConfig
from cpmstream.formats.codecs import framed as framed_module
from cpmstream.formats.codecs.columnar import scanner
from cpmstream.formats.codecs.otlp import points
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.sampling import opened, with_schemas
from tests.formats.codecs.exports import Service, as_protobuf
from tests.formats.codecs.protos import Producer, message
from tests.formats.codecs.registry_server import RegistryServer, avro, record_schema
from tests.formats.codecs.test_avro import AT, DECIMAL, TIME
from tests.formats.codecs.test_damage import damaged
from tests.formats.decoding import monitor, records

SITE = record_schema(region=["null", "string"]) | {"name": "Site"}
FIELDS = {"measured_at": TIME, "pressure": ["null", "double"], "site": ["null", SITE]}
FIELDS |= {"probes": {"type": "map", "values": "float"}}
SCHEMAS = {1: record_schema(**FIELDS), 2: record_schema(price=["null", DECIMAL], **FIELDS)}
SCHEMAS |= {3: "string", 4: record_schema(id="long"), 5: record_schema(id="int", at="string")}
SCHEMAS |= {6: ["null", "string"]}
KEYS = {3: "é", 4: {"id": 10_000}, 5: {"id": 1, "at": "x"}, 6: None}
COMMON = {"time": "measured_at", "labels": {"region": "site.region"}}
SETTINGS = [
    COMMON | {"value": "pressure"},
    COMMON | {"value": "probes.*", "key": "site.region"},
    COMMON | {"value": "probes.a", "where": {"site.region": "eu"}, "missing": "skip"},
    {"value": ["pressure", "probes.b"], "key": "site"},
]
OTLP = {"value": "value", "time": "timestamp", "labels": {"ip": "resource.host.ip"}}
OTLP_SETTINGS = [
    OTLP | {"key": ["resource", "scope", "name", "attributes"], "missing": "skip"},
    OTLP | {"key": "attributes.http.route", "where": {"type": "counter"}, "transform": "rate"},
    OTLP | {"key": "resource.host.name", "value": "sum", "per": "count", "every": "1m"},
]


def readings():
    chance = Random(1)
    for number in range(1200):
        yield {
            "measured_at": AT + timedelta(seconds=number),
            "pressure": chance.choice([None, 0.0, chance.random()]),
            "site": chance.choice([None, {"region": None}, {"region": "eu"}, {"region": "ü"}]),
            "probes": {name: chance.random() for name in chance.sample("abc", 2)},
        }


def as_avro(server):
    for number, reading in enumerate(readings()):
        own, version = [*KEYS][number % len(KEYS)], 1 + number // 7 % 2
        value = avro(version, SCHEMAS[version], reading | {"price": None})
        yield avro(own, SCHEMAS[own], KEYS[own]), value, {}


def as_framed_protobuf(server, in_headers=False):
    producer = Producer(in_headers)
    for number, reading in enumerate(readings()):
        key = producer.write(message("Key", sensor=f"sensor-{number % 9}"), "key")
        yield key, producer.write(message(**reading)), dict(producer.headers)
    producer.publish(server)


def as_otlp(server):
    for temporality in ("delta", "cumulative"):
        with Service(temporality, host=temporality) as service:
            meter = service.meter
            counter, histogram = meter.create_counter("requests"), meter.create_histogram("took")
            for number in range(20):
                counter.add(number, {"http.route": f"/{number % 3}", "code": 200})
                histogram.record(number / 7)
                meter.create_gauge("load").set(number / 3, {"core": number % 2})
                yield None, as_protobuf(service.export()), {}


CASES = {
    "avro": ("avro", as_avro),
    "protobuf": ("protobuf", as_framed_protobuf),
    "headers": ("protobuf", lambda server: as_framed_protobuf(server, in_headers=True)),
    "otlp": ("otlp", as_otlp),
}


def spelt(decoded):
    def cells(column):
        return column.tobytes() if isinstance(column, np.ndarray) else column

    found = [[cells(getattr(each, f.name)) for f in fields(each)] for each in decoded.observations]
    return found, decoded.rejections, decoded.tombstones


@pytest.mark.parametrize("case", CASES)
async def test_a_batch(case, monkeypatch):
    format, source = CASES[case]
    settings = OTLP_SETTINGS if format == "otlp" else SETTINGS
    monitors = [monitor(name=f"m{at}", format=format, **own) for at, own in enumerate(settings)]
    chance, parsed = Random(2), []
    with RegistryServer(SCHEMAS) as server:
        keys, values, headers = map(list, zip(*source(server), strict=True))
        decoder = Decoder(monitors, RegistryConfig(url=server.url))

        async def decoded(keys, values, least_bytes):
            monkeypatch.setattr(scanner, "LEAST_BYTES", least_bytes)
            batch = records(values, keys, headers)
            return await with_schemas(lambda: decoder.decode(batch), decoder.fetch_schemas)

        def spoilt(raw):
            fate = chance.random()
            return (
                None
                if fate < 0.02
                else raw[:6] + damaged(raw + b"_" * 20, chance)
                if fate < 0.05
                else raw
            )

        for batch in (keys, values), ([k and spoilt(k) for k in keys], list(map(spoilt, values))):
            found = await decoded(*batch, 100)
            assert all(len(each) >= 20 for each in found.observations)
            assert spelt(found) == spelt(await decoded(*batch, 2**40))

        parse, export = framed_module.FramedReader.parse, points._export
        monkeypatch.setattr(points, "_export", lambda raw: parsed.append(raw) or export(raw))
        monkeypatch.setattr(
            framed_module.FramedReader,
            "parse",
            lambda own, raw: parsed.append(raw) or parse(own, raw),
        )
        await decoded(keys, values, 100)
    assert set(parsed) <= {avro(6, SCHEMAS[6], None)}


async def test_a_sample_still_has_whole_documents():
    with RegistryServer(SCHEMAS) as server:
        keys, values, _ = map(list, zip(*as_avro(server), strict=True))
        config = monitor(format="avro", value="pressure")
        sample = await opened(records(values, keys), config, RegistryConfig(url=server.url))
    assert [each["site"] for each in sample.documents] == [each["site"] for each in readings()]
    assert sample.keys[:4] == ["é".encode(), b"10000", b"at=x,id=1", None]
