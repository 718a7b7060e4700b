"""`cpmstream init` on files and on a topic, and its configs through the other commands.

The two telegraf files are five seconds of Telegraf 1.37.2, as its Kafka output sent them.
"""

import gzip
import io
import json
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from cpmstream.config import load_config
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.records import Records
from tests.formats.test_producers import shipped
from tests.kafka.clients import create_topic, produce
from tests.pages import examples
from tests.streaming import admin
from tests.suggest import shapes
from tests.suggest.shapes import START, made

TELEGRAF = {
    "telegraf-influx": Path(__file__).with_name("telegraf.influx"),
    "telegraf-json": Path(__file__).with_name("telegraf.jsonl"),
}


@pytest.fixture
def saved(tmp_path):
    def save(name, lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return save


def test_a_wide_table(init, saved, command):
    file = saved("wide.csv", made(shapes.wide_csv))
    found = init(file)
    assert list(found.monitors) == ["daily-gauges", "Energy", "Running"]
    assert found.monitors["daily-gauges"]["season"] == "1d"
    assert "kafka" not in found.config
    status, text = command("replay", "--config", saved("c.toml", [found.text]), file)
    assert status == 0
    assert "daily-gauges: 0 events in 4,320 observations of 9 series" in text


def test_a_long_table_with_decimal_commas_and_a_working_week(init, saved):
    found = init(saved("long.csv", made(shapes.long_csv)))
    assert {name: each.get("season") for name, each in found.monitors.items()} == {
        "gauges": None,
        "load": "7d",
    }
    assert found.monitors["load"]["key"] == ["Anlage", "metric"]
    assert found.config["incidents"]["group_by"] == ["Anlage"]


def test_each_file_is_a_series_and_needs_no_time(init, saved):
    files = [saved(f"{k}.csv", ["x", *(f"{k + n % 5}.5" for n in range(60))]) for k in (1, 2)]
    found = init(*files)
    assert found.config == {"monitor": [{"name": "x", "value": "x"}]}
    assert "one for each file" in found.said


def test_a_pipe_and_the_config_alone_on_standard_output(command, monkeypatch, capsys):
    lines = "".join(f'{{"ts": {START + n}, "v": {n % 9}.5}}\n' for n in range(80))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(lines.encode()))))
    status, text = command("init")
    config, _, said = text.partition("Read 80 rows of stdin")
    assert status == 0
    assert 'time = "ts"' in config
    assert "On 80 observations" in said


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["who,what", *(f"a{n},b{n}" for n in range(9))], "It has who and what"),
        (["x", "1", "2"], "too few"),
        ([""], "no rows"),
    ],
)
def test_a_file_that_makes_no_sense(command, saved, lines, message):
    status, text = command("init", saved("a.csv", lines))
    assert status == 2
    assert message in text
    assert "[[monitor]]" not in text


@pytest.mark.parametrize("producer", TELEGRAF)
def test_real_telegraf(init, producer):
    found = init(TELEGRAF[producer])
    gauges, counters = found.monitors.values()
    assert gauges["where"] == {"name": {"not_equals": "net"}, "@field": {"not_equals": "uptime"}}
    assert (counters["where"], counters["transform"]) == ({"name": "net"}, "rate")
    assert gauges["value"] == counters["value"] == "fields.*"
    assert "rejected" not in found.said

    assert len(shipped(producer).read_text().splitlines()) < 20
    lines = TELEGRAF[producer].read_bytes().splitlines()
    decoder = Decoder(load_config(shipped(producer)).monitors)
    decoded = decoder.decode(Records([None] * len(lines), lines, [0] * len(lines)))
    assert not decoded.rejections
    assert [len(set(each.keys)) for each in decoded.observations] == [69, 9]


def test_the_manual_shows_what_is_said(init, monkeypatch):
    monkeypatch.chdir(Path(__file__).parent)
    [shown] = examples("commands.md", "text")
    assert set(shown.splitlines()) <= set(init("telegraf.influx").said.splitlines())


def test_a_topic_is_sampled_without_a_trace(init, command, broker, saved, monkeypatch):
    topic = create_topic(broker, partitions=3)
    assert "has no records" in command("init", "--brokers", broker.address, "--topic", topic)[1]
    produce(
        broker,
        topic,
        [
            {"key": key, "value": json.dumps(value), "timestamp_ms": at * 1000}
            for key, value, at in made(shapes.zigbee2mqtt)
        ],
    )
    monkeypatch.setenv("BROKERS", broker.address)
    base = saved("base.toml", ["[kafka]", 'brokers = ["${BROKERS}"]', f'group = "g-{topic}"'])
    found = init("--config", base, "--topic", topic, "--sample", 300)
    assert found.config["kafka"]["brokers"] == ["${BROKERS}"]
    assert "which gives 3" in found.said
    status, text = command("check", saved("c.toml", [found.text]), "--live")
    assert (status, text.endswith("is valid.\n")) == (0, True)
    assert "Kafka has no topic" in command("init", "--config", base, "--topic", f"{topic}s")[1]
    assert [name for name in admin.call(broker, "list_topics") if topic in name] == [topic]
    assert not [each for each in admin.call(broker, "list_consumer_groups") if topic in each[0]]


def test_the_version(command):
    assert command("--version") == (0, f"cpmstream {version('cpmstream')}\n")
