import json
from dataclasses import dataclass
from datetime import UTC, datetime

import msgpack
import numpy as np
import pandas as pd
import pytest

from cpmstream import Pipeline
from cpmstream.errors import UserError
from tests.embedded.fleet import DAY, MONITOR, START, config, readings, split

RECORDS = readings()


def through(settings, records, size=5000):
    pipeline = Pipeline(settings)
    pieces = (records[start : start + size] for start in range(0, len(records), size))
    return [each for piece in pieces for each in pipeline.process(piece)] + pipeline.finish()


@pytest.fixture(scope="module")
def expected():
    events, incidents = split(through(config(), RECORDS))
    assert {(each["key"], each["direction"]) for each in events} >= {("h2", "up"), ("h2", "down")}
    return events, incidents


def test_a_page_and_its_end_come_soon_after_their_time():
    pipeline, seen = Pipeline(config()), {}
    pipeline.process(RECORDS[: 8 * 288 * 6])
    for record in RECORDS[8 * 288 * 6 :]:
        for each in pipeline.process([record]):
            if each["type"] == "incident" and each["page"]:
                late = record["ts"] - datetime.fromisoformat(each["at"]).timestamp()
                seen.setdefault(each["status"], late)
    assert seen.keys() == {"open", "recovered"}
    assert all(0 <= late <= 900 for late in seen.values())


def test_a_page_that_waits_for_the_budget_is_given_when_it_is_due():
    """The hosts fail an hour apart and stay so. No finding comes when a page is left again."""
    records = readings(days=10, hosts=12)
    for each in records:
        each["cpu"] += 60 * (each["ts"] >= START + 8.5 * DAY + 3600 * int(each["host"][1:]))
    settings = config() | {"incidents": {"pages_per_day": 2, "window": "10m"}}
    pipeline, given, delays = Pipeline(settings), [], []
    for start in range(0, len(records), 24):
        given += (due := pipeline.process(records[start : start + 24]))
        delays += [
            records[start + 23]["ts"] - datetime.fromisoformat(each["at"]).timestamp()
            for each in split(due)[1]
            if "has waited" in each["decision"]["text"]
        ]
    assert delays
    assert max(delays) <= 1200
    assert split(given + pipeline.finish()) == split(through(settings, records))


@dataclass
class Reading:
    ts: datetime
    host: str
    cpu: np.float64


def as_object(r):
    return Reading(datetime.fromtimestamp(r["ts"], UTC), r["host"], np.float64(r["cpu"]))


@pytest.mark.parametrize(
    ("settings", "spell"),
    [
        ({}, lambda r: json.dumps(r).encode()),
        ({}, as_object),
        ({"format": "msgpack"}, msgpack.packb),
        ({"format": "msgpack"}, lambda r: r if r["ts"] % 86_400 < 40_000 else msgpack.packb(r)),
        ({"value": lambda r: np.float64(r["cpu"])}, dict),
    ],
)
def test_records_of_any_form(settings, spell, expected):
    assert split(through(config(**settings), list(map(spell, RECORDS)))) == expected


def test_a_tuple_has_the_key_and_timestamp_of_a_kafka_record(expected):
    records = [(r["host"], r["cpu"], r["ts"]) for r in RECORDS]
    given = through(config(key=None, value=None, time=None), records)
    events = [each for each in given if each["type"] == "change"]
    assert [each["id"] for each in events] == [each["id"] for each in expected[0]]
    for each in events:
        key, _, time = records[each["source"]["offset"]]
        assert (key, time) == (each["key"], datetime.fromisoformat(each["detected_at"]).timestamp())


def test_batches_do_not_matter_to_records_that_are_hours_late():
    late = sorted(RECORDS, key=lambda r: r["ts"] + 3 * 3600 * (r["host"] == "h2"))[-2500:]
    outcomes = [split(through(config(), late, size)) for size in (1, 7, 1000, 2500)]
    assert outcomes[0][1]
    assert all(each == outcomes[0] for each in outcomes)


def test_one_wrong_clock_does_not_move_incidents(expected):
    wrong = {"ts": START + 9000 * DAY, "host": "new", "cpu": 1.0}
    _, incidents = split(through(config(), [*RECORDS[:900], wrong, *RECORDS[900:]], 500))
    assert [(r["at"], r["status"]) for r in incidents] == [
        (r["at"], r["status"]) for r in expected[1]
    ]


def test_incidents_wait_for_every_topic():
    other = MONITOR | {"name": "other", "topic": "more"}
    pipeline = Pipeline({"incidents": {}, "monitor": [MONITOR, other]})
    assert not split(pipeline.process(RECORDS, "hosts"))[1]
    _, incidents = split(pipeline.process(RECORDS, topic="more"))
    assert ["cpu", "other"] in [each["monitors"] for each in incidents if each["page"]]
    with pytest.raises(UserError, match="several topics: 'hosts', 'more'"):
        pipeline.process([])
    with pytest.raises(UserError, match=r"No monitor reads 'host'. Did you mean 'hosts'"):
        pipeline.process([], "host")


def test_a_bad_record_costs_only_itself(expected, caplog):
    def load(record):
        return record["cpu"] / record.get("cores", 1)

    bad = [b"{", {"ts": START, "host": "h1"}, {"ts": START, "host": "h1", "cpu": 1, "cores": 0}]
    pipeline = Pipeline(config(value=load))
    assert split(pipeline.process(bad + RECORDS) + pipeline.finish()) == expected
    assert pipeline.rejected == 3
    assert caplog.messages[1:] == [
        "Rejected record 1: the value function load raised KeyError: 'cpu'",
        "Rejected record 2: the value function load raised ZeroDivisionError: division by zero",
    ]


@pytest.mark.parametrize(
    ("settings", "rejected"),
    [
        ({}, 3),
        ({"missing": "skip"}, 2),
        ({"where": {"host": "other"}}, 0),
    ],
)
def test_where_and_missing_apply_to_a_function(settings, rejected):
    pipeline = Pipeline(config(value=lambda r: r["cpu"] or 1 / 0, **settings))
    cells = [{}, {"cpu": 0}, {"cpu": [1, 2]}, {"cpu": 3}]
    pipeline.process({"ts": START, "host": "h"} | each for each in cells)
    assert pipeline.rejected == rejected


@pytest.mark.parametrize(
    ("settings", "records", "message"),
    [
        (config(), RECORDS[0], r"Write \[record\]"),
        (config(time=None), RECORDS[:1], "needs the time of every record, for incidents"),
        (config(), [("k", {}, "noon")], "its timestamp is 'noon'"),
        (config(), [{"cpu": object()}], "it holds a object"),
        (config(vaule="x"), [], "Did you mean 'value'"),
        (config(value=[abs]), [], "Give each function a monitor"),
        ({}, [], "no monitor"),
        (5, [], "a path or a dict"),
        ("absent.toml", [], "Cannot read the config absent.toml"),
    ],
)
def test_a_mistake_is_named(settings, records, message):
    with pytest.raises(UserError, match=message):
        Pipeline(settings).process(records)


def test_it_finishes_once():
    pipeline = Pipeline(config(every="1h"))
    pipeline.process(RECORDS[:100])
    assert pipeline.finish() == pipeline.finish() == []
    with pytest.raises(UserError, match="has finished"):
        pipeline.process(RECORDS[:1])


@pytest.mark.parametrize("settings", [{"peers": True}, {"peers": True, "every": "10m"}])
def test_incidents_wait_for_peers_and_for_their_groups_level(settings):
    """All twenty hosts rise together, and later one rises alone."""
    records = readings(days=3, hosts=20)
    for record in records:
        day = (record["ts"] - START) / DAY
        record["cpu"] += 15 * (2.5 <= day < 2.6) + 15 * (record["host"] == "h3" and day > 2.8)
    whole = split(through(config(**settings), records, len(records)))
    assert len({each["id"] for each in whole[1]}) >= 2
    pipeline = Pipeline(config(**settings))
    given = pipeline.process(records[:14_000])
    for start in range(14_000, len(records), 9):
        given += pipeline.process(records[start : start + 9])
    assert split(given + pipeline.finish()) == whole


def test_what_pandas_calls_missing_is_null():
    pipeline = Pipeline(config())
    pipeline.process([{"ts": pd.Timestamp("2026-03-01"), "host": "h", "cpu": pd.NA}])
    assert pipeline.rejected == 0
