import gzip
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from cpmstream.files import text
from cpmstream.formats.decoder import Decoder
from cpmstream.monitors import Monitor, SeriesSet
from tests.formats.decoding import monitor, records
from tests.pages import examples

COMMAND = [sys.executable, "-m", "cpmstream", "replay"]
CONFIG = """
[[monitor]]
name = "temperature"
topic = "ignored"
key = "device"
value = "temp"

[[monitor]]
name = "overheating"
kind = "events"
key = "device"
value = "temp"
condition = { above = 25 }
"""


def readings(devices=("a", "b")):
    """The last device steps from 20 to 30 at its observation 200."""
    noise = np.random.default_rng(3).normal(20, 1, (300, len(devices)))
    noise[200:, -1] += 10
    return [
        {"ts": 1_772_360_040 + 10 * n, "device": device, "temp": round(value, 2)}
        for n, row in enumerate(noise.tolist())
        for device, value in zip(devices, row, strict=True)
    ]


def save(name, rows):
    lines = ["ts,device,temp", *(",".join(map(str, row.values())) for row in rows)]
    Path(name).write_text("\n".join(lines) + "\n")
    return name


def sourceless(events):
    return [event | {"source": None} for event in events]


def test_events_go_to_stdout_and_all_else_to_stderr(replay):
    rows = readings()
    rows.insert(5, {"ts": "soon", "device": "a", "temp": 1})
    result = replay(save("fleet.csv", rows), "--key", "device")
    [event] = result.events
    assert (result.status, event["key"], event["direction"]) == (0, "b", "up")
    assert event["change_index"] == pytest.approx(200, abs=2)
    assert event["source"] == {"file": "fleet.csv", "line": 2 * event["detection_index"] + 4}
    assert "fleet.csv, line 7: 'ts' is 'soon'" in result.errors
    assert "value: 1 event in 600 observations of 2 series" in result.errors
    assert "Could not use 1 row: 1 bad_time" in result.errors


def test_a_record_gives_the_same_event_in_any_file_as_on_a_topic(replay, monkeypatch):
    rows, config = readings(), monitor(name="value", key="device", value="temp", time="ts")
    [found] = Decoder([config]).decode(records(rows)).observations
    expected = [event.to_dict() for event in SeriesSet(Monitor(config)).apply(found)]
    Path("all.jsonl").write_text("\n".join(map(json.dumps, rows)))
    halves = [save("first.csv", rows[:395]), save("second.csv", rows[395:])]
    monkeypatch.setattr(text, "BLOCK", 1000)
    assert expected
    for files in (["all.jsonl"], [save("all.csv", rows)], halves):
        assert sourceless(replay(*files, "--key", "device").events) == expected


@pytest.mark.usefixtures("any_block_size")
def test_a_file_with_the_newest_row_first_gives_the_events_of_the_sorted_file(replay):
    Path("c.toml").write_text(CONFIG)
    rows = readings()
    forwards = replay(save("up.csv", rows), "--config", "c.toml").events
    result = replay(save("down.csv", rows[::-1]), "--config", "c.toml")
    assert sourceless(result.events) == sourceless(forwards) != []
    for event, same in zip(result.events, forwards, strict=True):
        assert event["source"]["line"] == len(rows) + 3 - same["source"]["line"]
    assert "newest rows first" in result.errors


def test_with_no_key_each_file_is_a_series_named_by_its_stem(replay):
    Path("pump.v2.CSV.gz").write_bytes(gzip.compress(Path(save("x", readings("a"))).read_bytes()))
    result = replay("pump.v2.CSV.gz", save("fan.csv", readings("a")))
    assert [event["key"] for event in result.events] == ["pump.v2", "fan"]
    assert result.events[0]["change_index"] == result.events[1]["change_index"]


def test_a_fleet_read_as_one_series_is_pointed_out(replay):
    assert "For one for each 'device', give --key" in replay(save("f.csv", readings())).errors


def test_a_config_gives_the_monitors_and_flags_override_them(replay):
    Path("c.toml").write_text(CONFIG)
    base = [save("f.csv", readings()), "--config", "c.toml"]
    events = replay(*base).events
    assert {event["monitor"] for event in events} == {"temperature", "overheating"}
    assert events == sorted(events, key=lambda event: event["source"]["line"])
    assert [e["monitor"] for e in replay(*base, "--monitor", "overheating").events] == [
        "overheating"
    ]
    assert replay(*base, "--direction", "down").events == []
    assert replay(*base, "--monitor", "temperature", "--min-change", "90%").events == []


def test_only_the_first_unusable_rows_are_listed(replay):
    Path("f.csv").write_text("v\n" + "1\n1\nx\n" * 500)
    errors = replay("f.csv").errors
    assert errors.count("not a number") == 100
    assert "Could not use 500 rows" in errors


def test_the_report(replay):
    result = replay(save("f.csv", readings()), "--key", "device", "--report", "out.html")
    assert result.events[0]["summary"] in Path("out.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("f.csv gone.csv", "There is no file gone.csv"),
        (".", "Cannot read .: Is a directory"),
        ("empty.csv", "There are no rows to replay"),
        ("f.csv --value device", "No row could be used. The first problem is at f.csv, line 2"),
        ("f.csv --kind metrics", 'kind must be "arrivals", "events" or "metric"'),
        ("f.csv --method lepag", "Did you mean 'lepage'"),
        ("f.csv --timezone Europe/Berln", "Did you mean 'Europe/Berlin'"),
        ("f.csv --season daily", "not a duration"),
        ("f.csv --encoding ansi-ish", "not an encoding"),
        ("f.csv --separator ;;", "one character"),
        ("f.csv --config c.toml --monitor temprature", "Did you mean 'temperature'"),
        ("f.csv --config c.toml --season 1d", "Monitor 'overheating'"),
        ("f.csv --config empty.csv", "no monitor"),
        ("f.csv --report f.csv", "write over an input"),
        ("f.csv --report no/out.html", "Cannot write the report"),
        ("--kafka", "Give --config"),
        ("--kafka --config c.toml", "no [kafka] table"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(replay, arguments, message):
    save("f.csv", readings())
    Path("c.toml").write_text(CONFIG)
    Path("empty.csv").touch()
    result = replay(*arguments.split())
    assert (result.status, result.events) == (2, [])
    assert message in result.errors.splitlines()[-1]


def test_standard_input_with_a_table_and_a_progress_bar_on_a_terminal(tmp_path):
    piped = Path(save(tmp_path / "f.csv", readings(["a", "[b]\x1b[2J"]))).read_bytes()
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "-", "--key", "device"],
        stdin=subprocess.PIPE,
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(theirs)
        process.stdin.write(gzip.compress(piped))
        process.stdin.close()
        shown = b""
        with suppress(OSError):  # How Linux ends a terminal's output
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert process.returncode == 0
    assert b"CHANGED AT" in shown
    assert rb"value of [b]\x1b[2J rose" in shown
    assert b"100%" in shown


def test_the_commands_in_the_docs(replay):
    save("readings.csv", readings())
    Path("fleet.toml").write_text(CONFIG)
    for command in examples("try.md", "sh")[1].splitlines():
        arguments = command.partition("cpmstream replay ")[2].replace("- ", "readings.csv ")
        assert replay(*arguments.split()).events[0]["key"] == "b"
