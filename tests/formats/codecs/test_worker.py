"""The shipped configs for OTLP, SenML and Protobuf, through one real worker."""

import re
import sys

import numpy as np
import pytest

from cpmstream.sandbox.process import Child
from tests.formats.codecs.exports import START, Service, as_json, as_protobuf
from tests.formats.codecs.protos import Producer, message
from tests.formats.codecs.registry_server import RegistryServer
from tests.formats.test_producers import ROOT, STEP, moments, shipped
from tests.kafka.clients import create_topic, produce, read_committed, read_json, unique

DAMAGED = (b"k", b"\n\xff damaged")
EVENTS = 6


def otlp(temporality, encode):
    """Both counters export at a new pace from row 50, and restart at row 100. One is steady."""
    chance, seconds = np.random.default_rng(3), START
    for part in (list(moments(""))[:100], list(moments(""))[100:]):
        with Service(temporality, host=temporality) as service:
            service.seconds, meter = seconds, service.meter
            load = meter.create_gauge("load")
            orders, steady = meter.create_counter("orders"), meter.create_counter("steady")
            for now in part:
                span = 10 if now.index < 50 else 15
                load.set(now.level)
                orders.add(now.level * span)
                steady.add(chance.normal(50, 1) * span)
                meter.create_histogram("latency").record(1)
                yield None, encode(service.export(after=span))
            seconds = service.seconds


@pytest.fixture(scope="module")
def outcome(broker, tmp_path_factory):
    folder, group, producer = tmp_path_factory.mktemp("payloads"), unique("p"), Producer()
    sent = {
        "otlp": [*otlp("cumulative", as_protobuf), *otlp("delta", as_json)],
        "senml": [
            (None, [{"bn": "d:", "bt": now.seconds}, {"n": "humidity", "v": now.level}])
            for now in moments("")
        ],
        "registry-protobuf": [
            (
                producer.write(message("Key", sensor="pump"), "key"),
                producer.write(message(pressure=now.level, measured_at={"seconds": now.seconds})),
            )
            for now in moments("")
        ],
    }
    with RegistryServer({}) as registry:
        producer.publish(registry)
        config = f'[kafka]\nbrokers = ["{broker.address}"]\ngroup = "{group}"\n'
        config += f'[web]\nbind = "127.0.0.1:0"\n[registry]\nurl = "{registry.url}"\n'
        for name, records in sent.items():
            topic, text = create_topic(broker, f"{group}-{name}"), shipped(name).read_text()
            config += re.sub(
                'topic = ".*"', f'topic = "{topic}"', text[text.index("[[monitor]]") :]
            )
            produce(broker, topic, [*records[:9], DAMAGED, *records[9:]])
        (folder / "all.toml").write_text(config)
        command = [sys.executable, "-m", "cpmstream", "run", folder / "all.toml"]
        with Child([*command, "--data-dir", folder / "state"], folder / "log", cwd=ROOT) as worker:
            read_committed(broker, f"{group}.changes", at_least=EVENTS)
            assert worker.stop() == 0, worker.output()
    return read_json(broker, f"{group}.changes"), read_committed(broker, f"{group}.rejected")


def test_each_planted_change_is_found_and_no_other(outcome):
    found = [(e["monitor"], e["key"].rpartition("host.name=")[2]) for e in outcome[0]]
    assert sorted(found) == [
        ("counters", "cumulative|name=shop,version=|orders|"),
        ("counters", "delta|name=shop,version=|orders|"),
        ("gauges", "cumulative|name=shop,version=|load|"),
        ("gauges", "delta|name=shop,version=|load|"),
        ("pressure", "pump"),
        ("sensors", "d:humidity"),
    ]
    for event in outcome[0]:
        assert event["change_index"] == pytest.approx(STEP, abs=4)
        assert event["before"]["level"] == pytest.approx(50, abs=1)
        assert event["after"]["level"] == pytest.approx(62, abs=2)


def test_only_the_damaged_records_are_rejected(outcome):
    assert [(record.key, record.value) for record in outcome[1]] == [DAMAGED] * 3
