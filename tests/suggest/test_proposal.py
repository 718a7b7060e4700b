"""What is proposed for each shape of payload."""

import random
import tomllib

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpmstream.config.loading.toml_file import read_toml
from cpmstream.errors import UserError
from cpmstream.suggest.connection import Connection
from cpmstream.suggest.draft import Table
from tests.formats.codecs.registry_server import RegistryServer
from tests.formats.producers import PRODUCERS, SCHEMAS
from tests.formats.test_producers import moments
from tests.suggest import shapes
from tests.suggest.shapes import START, made

PAYLOAD = "uplink_message.decoded_payload."
EXPECTED = {
    shapes.home_assistant: {
        "gauges": {"key": "entity_id", "value": ["state"], "time": "last_updated"},
        "sensor.grid_import": {"where": {"entity_id": "sensor.grid_import"}, "transform": "rate"},
    },
    shapes.zigbee2mqtt: {
        "gauges": {"key": None, "time": None, "silence": "5m"},
        "energy": {"transform": "rate"},
        "child_lock": {"kind": "events"},
        "state": {"condition": {"equals": "ON"}, "missing": "skip"},
    },
    shapes.nginx: {
        "records": {"every": "1m", "aggregate": "count"},
        "errors": {"condition": {"at_least": 500}, "direction": "up"},
        "latency": {"key": "uri", "value": "request_time", "aggregate": "p95"},
        "body_bytes_sent": {"every": "1m"},
    },
    shapes.application_log: {
        "records": {"kind": "arrivals", "key": "service.name", "lateness": "10s"},
        "errors": {"value": "level", "condition": {"equals": ["ERROR", "FATAL", "CRITICAL"]}},
    },
    shapes.debezium: {
        "records": {"key": "payload.source.table", "time": "payload.ts_ms"},
        "amount": {"value": "payload.after.amount", "every": "1m"},
    },
    shapes.lorawan: {
        "gauges": {
            "key": "end_device_ids.device_id",
            "value": [f"{PAYLOAD}soil_temperature", f"{PAYLOAD}battery"],
            "valid": {"not_equals": [-127]},
            "silence": "1h",
        }
    },
    shapes.gateway_batches: {
        "level": {"key": "readings.sensor", "value": "readings.level", "time": "readings.ts"}
    },
    shapes.devices_as_fields: {
        "gauges": {"key": "pumps.*", "value": ["pumps.*.rpm", "pumps.*.bar"]}
    },
    shapes.keyed_long: {
        "flow": {"where": {"name": "flow"}, "key": None, "transform": None},
        "pumped": {"where": {"name": "pumped"}, "transform": "rate"},
    },
    shapes.json_in_a_string: {
        "temp": {"key": "topic", "value": "payload.temp"},
        "wind_dir": {"transform": "angle"},
    },
    shapes.unhelpful_names: {"c3": {"key": ["c1", "c2"], "time": "c6"}},
    shapes.heartbeats: {"records": {"kind": "arrivals", "every": None, "silence": "5m"}},
    shapes.metricbeat: {
        "cpu-pct": {"where": {"metricset.name": "cpu"}, "labels": {"host.name": "host.name"}},
        "net-bytes": {"key": ["host.name", "system.network.name"], "transform": "rate"},
    },
    shapes.collectd: {
        "memory-gauges": {"key": ["host", "type_instance"], "transform": None},
        "interface-counters": {"where": {"plugin": "interface"}, "transform": "rate"},
    },
    shapes.trades: {"p": {"time": "T"}},
    shapes.orders: {"records": {"key": "source"}, "total": {"every": "1m"}},
    shapes.many_meters: {"volts": {"silence": "2h"}},
    shapes.zabbix: {
        "gauges": {
            "key": ["host.host", "name"],
            "labels": {"host_name": "host.name"},
            "value": "value",
            "time": "clock",
        }
    },
    shapes.gnmi: {"in-octets": {"key": ["source", "updates.Path"], "transform": "rate"}},
    shapes.probes: {"latency": {"key": "url", "every": None}},
    shapes.thingsboard: {"temp": {"key": "*", "value": "*.values.temp", "time": "*.ts"}},
    shapes.pod_metrics: {"cpu": {"key": "pod", "value": "containers.usage.cpu"}},
    shapes.polled_in_turn: {"load": {"key": "index"}},
    shapes.pino: {
        "records": {"key": "hostname", "every": "1m"},
        "errors": {"condition": {"at_least": 50}},
        "latency": {"aggregate": "p95"},
    },
}


def chosen(found, expected):
    return {
        name: {setting: monitor.get(setting) for setting in expected.get(name, ())}
        for name, monitor in found.monitors.items()
    }


def steady(document, count=200, key="a"):
    chance = random.Random(2)
    return [(key, document(n, chance), START + 10 * n) for n in range(count)]


@pytest.mark.parametrize("shape", EXPECTED, ids=lambda shape: shape.__name__)
def test_shapes(of_records, shape):
    found = of_records(made(shape))
    assert chosen(found, EXPECTED[shape]) == EXPECTED[shape]
    assert "rejected" not in found.said
    assert f"raised {'1 event' if shape is shapes.nginx else '0 events'}" in found.said
    assert found.config["incidents"]["pages_per_day"] == 2


@pytest.mark.parametrize("producer", PRODUCERS)
def test_the_step_of_each_shipped_producer_is_found(of_records, producer):
    rows = [
        (key, value, now.seconds)
        for pair in zip(moments("a"), moments("b"), strict=True)
        for now in pair
        for key, value in PRODUCERS[producer](now)
    ]
    with RegistryServer(SCHEMAS) as server:
        connection = Connection(None, None, None, server.url)
        found = of_records(rows, connection.config.registry, connection.tables)
    assert "Event  2026-03-01T10:39:00Z" in found.said
    assert "rejected" not in found.said


@pytest.mark.parametrize("monotonic", [True, False])
def test_otlp_says_itself_what_is_a_counter(of_records, monotonic):
    def export(n, chance):
        point = {"timeUnixNano": str((START + 10 * n) * 10**9), "asDouble": n + chance.random()}
        data = {"dataPoints": [point], "isMonotonic": monotonic, "aggregationTemporality": 2}
        host = {"key": "host.name", "value": {"stringValue": "web-1"}}
        scopes = [{"metrics": [{"name": "jobs", "sum": data}]}]
        return {"resourceMetrics": [{"resource": {"attributes": [host]}, "scopeMetrics": scopes}]}

    found = of_records(steady(export, key=None))
    [monitor] = found.monitors.values()
    assert (monitor["format"], monitor.get("transform")) == ("otlp", "rate" if monotonic else None)
    assert monitor["key"] == ["resource.host.name", "name", "scope.name", "resource", "attributes"]
    assert found.config["incidents"]["group_by"] == ["resource.host.name"]


def test_senml_and_msgpack(of_records):
    pack = steady(lambda n, chance: [{"bn": "urn:dev:7:", "n": "temp", "v": chance.random()}])
    [monitor] = of_records(pack).monitors.values()
    assert (monitor["format"], monitor["key"]) == ("senml", ["base_name", "n"])
    packed = steady(lambda n, chance: msgpack.packb({"temp": chance.random()}))
    assert of_records(packed).monitors["temp"]["format"] == "msgpack"


def test_a_header_can_name_the_series(of_records):
    rows = [
        (None, {"temp": n % 7 / 3}, START + n, ("device", b"d%d" % (n % 2))) for n in range(200)
    ]
    assert of_records(rows).monitors["temp"]["key"] == "@header.device"


def test_a_topic_that_is_keyed_by_the_series_is_not_repartitioned(of_records):
    rows = [
        (name, {"device": name, "site": "x", "temp": n % 7 / 3}, START + n)
        for n in range(50)
        for name in "ab"
    ]
    monitor = of_records(rows).monitors["temp"]
    assert (monitor["repartition"], monitor["labels"]) == (False, {"site": "site"})
    unkeyed = [(None, value, at) for _, value, at in rows]
    assert "repartition" not in of_records(unkeyed).monitors["temp"]


def test_a_leak_is_no_counter_and_a_counter_may_restart(of_records):
    def document(n, chance):
        return {
            "disk_used": 900 + 3 * n + chance.random(),
            "x": n % 120 * 50 + chance.random(),
            "n": n,
        }

    found = of_records(steady(document))
    assert {name: each.get("transform") for name, each in found.monitors.items()} == {
        "disk_used": None,
        "x": "rate",
    }
    assert "n (a sequence number)" in found.said


def test_numbers_that_it_cannot_watch_are_said_to_be_left_out(of_records):
    assert "usage.memory (a unit that is not known)" in of_records(made(shapes.pod_metrics)).said

    def document(n, chance):
        return {"temp": chance.gauss(), "parts": [{"points": [[n, chance.gauss()]]}]}

    assert "parts.points (an array that may hold readings)" in of_records(steady(document)).said


def test_odd_names_are_watched_or_said_to_be_left_out(of_records):
    names = ['a"b\\', "${HOME}", "x.y", "new\nline\x7f", "温度 🌡", "# = [", "*", "", "@field"]
    found = of_records(steady(lambda n, chance: {name: chance.random() for name in names}))
    assert "On 1,200 observations" in found.said
    assert "a name that no path can spell" in found.said


@given(st.text(), st.text() | st.text("${}a"))
def test_any_text_is_read_back_as_it_was(tmp_path_factory, name, text):
    table = Table("[t]", about=text)
    table.set("where", {name: [text]}, text)
    written = "\n".join(table.lines())
    assert list(tomllib.loads(written)) == ["t"]
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_bytes(written.encode())
    assert read_toml(path) == {"t": {"where": {name: [text]}}}


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("a", b'10.0.0.1 - - "GET / HTTP/1.1" 200', "are plain text, such as '10.0.0.1"),
        ("a", b"\x08\x96\x01\x11\xff\x02", "descriptor_set and message"),
        ("a", b"\0\0\0\0\7\x02\x04", "Give --registry"),
        ("a", None, "only tombstones"),
        (None, b"21.5", "Have their producer set a key"),
    ],
)
def test_what_makes_no_sense_gets_its_cause(of_records, key, value, message):
    with pytest.raises(UserError, match=message):
        of_records(steady(lambda *_: value, key=key))
