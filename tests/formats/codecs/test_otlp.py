"""OTLP, on what the OpenTelemetry SDK wrote."""

import json
from dataclasses import replace

import numpy as np
import pytest
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation, View

from cpmstream.files.chunk import Spelling
from cpmstream.files.reader import read_files
from cpmstream.formats.codecs.otlp import points
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.parser import documents
from cpmstream.formats.problems import Unusable
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.read.conditioning import counters, differences
from cpmstream.streaming.partition.repartition.rows import Rows
from tests.formats.codecs.exports import START, Service, as_json, as_protobuf
from tests.formats.decoding import decode, monitor, records

OTLP = {"format": "otlp", "value": "value", "time": "timestamp", "key": "name"}
ENCODINGS = pytest.mark.parametrize("encode", [as_protobuf, as_json])


def everything(temporality):
    view = View(instrument_name="size", aggregation=ExponentialBucketHistogramAggregation())
    with Service(temporality, views=[view]) as service:
        meter, attributes = service.meter, {"http.route": "/pay", "code": 0, "tls": False, "q": ""}
        meter.create_gauge("load", "1").set(0.0)
        meter.create_counter("requests").add(2**40, attributes)
        meter.create_up_down_counter("queued").add(-3)
        for histogram in (meter.create_histogram("latency", "s"), meter.create_histogram("size")):
            histogram.record(0.5)
            histogram.record(2)
        return service.export()


def one_point(kind="gauge", point=None, **more):
    metric = {"name": "m", kind: {"dataPoints": [point]} | more}
    return json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": [metric]}]}]}).encode()


@ENCODINGS
@pytest.mark.parametrize("temporality", ["cumulative", "delta"])
def test_each_point_is_a_reading(encode, temporality):
    found = {each["name"]: each for each in documents("otlp", encode(everything(temporality)))}
    assert found["load"] == {
        "name": "load",
        "type": "gauge",
        "unit": "1",
        "value": 0.0,
        "timestamp": (START + 10) * 10**9,
        "attributes": {},
        "scope": {"name": "shop", "version": ""},
        "resource": {"host.name": "web-1", "host.ip": '["10.0.0.1", "::1"]'},
    }
    requests = found["requests"]
    assert [requests[n] for n in ("type", "temporality", "value")] == [
        "counter",
        temporality,
        2**40,
    ]
    assert requests["attributes"] == {"http.route": "/pay", "code": 0, "tls": False, "q": ""}
    assert (found["queued"]["type"], found["queued"]["value"]) == ("sum", -3)
    for name in ("latency", "size"):
        assert [found[name][n] for n in ("type", "count", "sum")] == ["histogram", 2, 2.5]


def test_names_keep_their_dots_in_paths():
    key = ["resource.host.name", "attributes.http.route"]
    sent = [as_protobuf(everything("delta"))]
    found, rejected = decode(sent, **OTLP | {"key": key, "where": {"name": "requests"}})
    assert (found.keys, found.times.tolist()) == ([b"web-1|/pay"], [(START + 10) * 10**6])
    assert rejected == {}


@ENCODINGS
def test_the_scope_tells_apart_two_metrics_of_one_name(encode):
    export = MetricsData()
    resource = export.resource_metrics.add()
    for name, shard in (("db", 1), ("db", 2), ("http", 1)):
        scoped = resource.scope_metrics.add(scope={"name": name, "version": "1.0"})
        scoped.scope.attributes.add(key="shard.id", value={"int_value": shard})
        scoped.metrics.add(name="calls").gauge.data_points.add(as_int=1, time_unix_nano=START)
    whole, _ = decode([encode(export)], **OTLP | {"key": "scope"})
    named, _ = decode(
        [encode(export)], **OTLP | {"key": ["scope.name", "scope.attributes.shard.id"]}
    )
    assert whole.keys[0] == b"attributes.shard.id=1,name=db,version=1.0"
    assert (len(set(whole.keys)), named.keys) == (3, [b"db|1", b"db|2", b"http|1"])


@pytest.mark.parametrize(
    ("form", "differences"),
    [
        (dict.fromkeys(["attributes", "startTimeUnixNano", "flags", "asDouble", "exemplars"]), {}),
        ({"attributes": [{"key": "a", "value": None}]}, {"attributes": {"a": None}}),
        ({"timeUnixNano": 1.77e18}, {}),
        ({"timeUnixNano": "1.77e18"}, {}),
        ({"asInt": 1e17}, {"value": 10**17}),
        *(
            (
                {"attributes": [{"key": "a", "value": {"bytesValue": t}}]},
                {"attributes": {"a": "fbff"}},
            )
            for t in ("+/8=", "-_8=", "-_8", "+/8")
        ),
    ],
)
def test_json_may_take_any_form_of_protobufs_mapping(form, differences):
    plain = {"timeUnixNano": str(177 * 10**16), "asInt": "7"}
    [expected] = documents("otlp", one_point(point=plain))
    assert documents("otlp", one_point(point=plain | form)) == [expected | differences]


@pytest.mark.parametrize("temporality", ["cumulative", "delta"])
def test_a_null_among_all_kinds_of_point_changes_no_reading(temporality):
    usual = as_json(everything(temporality))
    with_null = usual.replace(b'"name": "shop"', b'"name": "shop", "attributes": null')
    assert with_null != usual
    assert documents("otlp", with_null) == documents("otlp", usual)


def test_a_delta_is_as_sent_to_one_monitor_and_a_rate_to_another():
    settings = OTLP | {"where": {"name": "latency"}, "value": "count"}
    decoder = Decoder([monitor(**settings, transform="rate"), monitor(**settings, name="sent")])
    rate, sent = decoder.decode(records([as_protobuf(everything("delta"))])).observations
    assert (rate.values.tolist(), sent.values.tolist()) == ([-0.2], [2])


def test_what_has_no_rate_is_never_taken_for_one():
    def delta(**point):
        return one_point("sum", {"timeUnixNano": end} | point, aggregationTemporality=1)

    start, end = START * 10**9, (START + 5) * 10**9
    sent = [
        delta(asInt=0, startTimeUnixNano=start),
        delta(asInt=-1, startTimeUnixNano=start),
        delta(asInt=1, startTimeUnixNano=end),
        one_point("sum", {"timeUnixNano": end, "asInt": -1}, aggregationTemporality=2),
        delta(asInt=1),
    ]
    found, rejected = decode(sent, **OTLP, transform="rate")
    assert list(map(repr, found.values.tolist())) == ["-0.0", "nan", "nan", "nan"]
    assert rejected == {4: "bad_value"}


def totals(*points):
    """Exports of a counter, from each point's start, time and total, in seconds from `START`."""
    return [
        one_point(
            "sum",
            {"startTimeUnixNano": (START + start) * 10**9, "timeUnixNano": (START + at) * 10**9}
            | {"asInt": total},
            aggregationTemporality=2,
        )
        for start, at, total in points
    ]


@pytest.mark.parametrize(
    ("later", "rates"),
    [
        pytest.param([(25, 30, 0), (25, 40, 0), (25, 50, 0)], [0, 0], id="idle after a restart"),
        pytest.param([(25, 30, 900), (25, 40, 950)], [5], id="past the old total at once"),
        pytest.param([(25, 30, 10), (25, 40, 300)], [29], id="past it at the next point"),
        pytest.param([(30, 30, 0), (30, 40, 0), (30, 50, 0)], [0, 0], id="an unknown start"),
        pytest.param([(0, 30, 0), (0, 40, 400)], [10], id="a dropout, with the old start"),
        pytest.param([(20, 30, 300), (40, 40, 400)], [10, 10], id="starts that say nothing"),
    ],
)
def test_a_new_start_time_is_a_reset(later, rates):
    settings = OTLP | {"transform": "rate"}
    found, _ = decode(totals((0, 10, 100), (0, 20, 200), *later), **settings)
    states = np.zeros(1, differences.PREVIOUS), np.zeros(1, differences.FALL)
    slots = np.zeros(len(found), np.int64)
    counters.rates(monitor(**settings), states, slots, found.values, found.times, found.uptimes)
    assert found.values[np.isfinite(found.values)].tolist() == [10, *rates]


@pytest.mark.parametrize("settings", [{}, {"every": "1m"}, {"value": ["value"]}])
@pytest.mark.parametrize("way", ["a topic", "a repartition topic", "a file, newest first"])
def test_a_service_that_restarts_and_then_serves_nothing_is_soon_found(tmp_path, settings, way):
    busy = np.random.default_rng(0).poisson(600, 200).cumsum().tolist()
    points = [(0, 60 * (n + 1), total) for n, total in enumerate(busy)]
    sent = totals(*points, *((12_030, 60 * n, 0) for n in range(201, 220)))
    settings = OTLP | {"transform": "rate"} | settings
    found, _ = decode(sent, **settings)
    if way == "a repartition topic":
        rows = Rows.unpacked(Rows.of(found, found.rows, found.rows).packed())
        of_an_earlier_version = replace(rows.piece(0, 50), extras={})
        rows = Rows.joined([of_an_earlier_version, rows.take(np.arange(50, len(rows)))])
        found = rows.observations()
    elif way != "a topic":
        (path := tmp_path / "exports.json").write_bytes(b"\n".join(sent[::-1]))
        chunks = read_files([str(path)], [monitor(**settings)], Spelling(), print)
        found = Observations.joined([s.observations for chunk in chunks for s in chunk.shares])
    [change, *_] = SeriesSet(Monitor(monitor(**settings))).apply(found)
    assert (change.direction, change.after.level) == ("down", 0)


def test_stale_and_empty_points_are_skipped():
    time = {"timeUnixNano": str(START * 10**9)}
    odd = [{"asDouble": 0, "flags": 1}, {"asDouble": "NaN"}, {"asDouble": "-Infinity"}, {}]
    found, rejected = decode([*(one_point(point=time | each) for each in odd), b"{}", b""], **OTLP)
    assert (np.isnan(found.values).tolist(), rejected) == ([True] * 4, {})


def test_a_summary_has_a_count_and_a_sum():
    [reading] = documents("otlp", one_point("summary", {"count": "4", "quantileValues": [{}]}))
    assert (reading["count"], reading["sum"], reading["temporality"]) == (4, 0, "cumulative")


def test_protobuf_that_starts_like_json():
    export = MetricsData()
    metric = export.resource_metrics.add().scope_metrics.add().metrics.add(name="n" * 104)
    metric.gauge.data_points.add(as_double=1)
    assert as_protobuf(export).startswith(b"\n{")
    assert documents("otlp", as_protobuf(export))[0]["value"] == 1


@pytest.mark.parametrize(
    ("raw", "why"),
    [
        (b'{"resourceLogs": []}', "resourceMetrics"),
        (one_point(point={"asInt": "many"}), "asInt"),
        (one_point(point={"attributes": None, "asInt": 1.5}), "asInt"),
        (b'{"resourceMetrics": [5]}', "not OTLP"),
        (b"cpu idle=1", "cpu idle"),
        (b"\n\xff", "not OTLP"),
    ],
)
def test_other_records_are_rejected_with_the_cause(raw, why):
    with pytest.raises(Unusable) as caught:
        documents("otlp", raw)
    assert caught.value.problem.code == "malformed"
    assert why in caught.value.problem.message


def test_the_limits(monkeypatch):
    nested = b'{"arrayValue": {"values": [' * 5000 + b"]}}" * 5000
    deep = one_point(point={"attributes": [{"value": "X"}]}).replace(b'"X"', nested)
    monkeypatch.setattr(points, "MOST_POINTS", 4)
    _, rejected = decode([deep, as_protobuf(everything("delta"))], **OTLP)
    assert rejected == {0: "too_deep", 1: "too_large"}
