"""Headers, JSON inside strings, Connect's decimals, units, and tests in `where`."""

import json

import pytest

from cpmstream.errors import UserError
from cpmstream.formats.decoder import Decoder
from cpmstream.monitors.identity import UNIT, unpacked_labels
from tests.formats.decoding import decode, monitor, records

DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}


def test_any_path_can_be_a_header():
    headers = [
        {"mqtt.topic": b"site/a", "at": b"5", "v": b"1.5", "env": b"prod"},
        {"mqtt.topic": b"\xff", "at": b"6", "v": b"2", "env": b"prod"},
        {"mqtt.topic": b"site/a", "at": b"7", "v": b"3", "env": b"test"},
        {"at": b"8", "v": b"4", "env": b"prod"},
    ]
    config = monitor(
        key="@header.mqtt.topic",
        time="@header.at",
        value="@header.v",
        where={"@header.env": "prod"},
    )
    decoded = Decoder([config]).decode(records([b"not JSON"] * 4, headers=headers))
    [found], [rejection] = decoded.observations, decoded.rejections
    assert (found.keys, found.values.tolist()) == ([b"site/a", b"\xff"], [1.5, 2])
    assert found.times.tolist() == [5 * 10**6, 6 * 10**6]
    assert (rejection.row, rejection.message) == (3, "the field '@header.mqtt.topic' is missing")
    assert decode([1], key="@header.id")[1] == {0: "missing_field"}


@pytest.mark.parametrize(
    ("record", "path", "values"),
    [
        ({"s": '{"t": 1}'}, "s.t", [1]),
        ({"s": json.dumps({"u": '{"t": 1}'})}, "s.u.t", [1]),
        ({"s": ' [{"t": 1}, {"t": 2}]'}, "s.t", [1, 2]),
        ({"s": "[4, 5]"}, "s.1", [5]),
        ({"s": '{"t": 1}', "s.t": 2}, "s.t", [2]),
        ('{"t": 1}', "t", [1]),
    ],
)
def test_a_path_goes_on_into_a_string_of_json(record, path, values):
    found, rejected = decode([record], value=path)
    assert (found.values.tolist(), rejected) == (values, {})


@pytest.mark.parametrize("text", ['{"t": 1', "plain", "[" * 5000, "{\ud800"])
def test_a_string_that_is_no_json_has_no_fields(text):
    assert decode([{"s": text}], value="s.t")[1] == {0: "missing_field"}


@pytest.mark.parametrize(("depth", "values"), [(9, [1]), (150, [])])
def test_strings_within_strings_cannot_nest_without_end(depth, values):
    text = '{"t": 1}'
    for _ in range(16):
        text = "[" * depth + json.dumps(text) + "]" * depth
    assert decode([text.encode()], value="t")[0].values.tolist() == values


def envelope(payload, **fields):
    listed = [schema | {"field": name} for name, schema in fields.items()]
    return {"schema": {"type": "struct", "fields": listed}, "payload": payload}


def scaled(scale):
    return DECIMAL | {"parameters": {"scale": str(scale)}}


def test_connects_decimals_are_read_by_the_scale_of_each_records_schema():
    sent = [
        envelope({"v": "F9Q="}, v=scaled(2)),
        envelope({"v": "F9Q="}, v=scaled(3)),
        envelope({"v": "/w=="}, v=scaled(1)),
        envelope({"v": "1234"}, v=scaled(0)),  # Base64 that looks like a number
        envelope({"v": "1234"}, v={"type": "string"}, other=scaled(0)),
        envelope({"v": 61.5}, v=scaled(2)),
        dict(reversed(envelope({"v": "F9Q="}, v=scaled(2)).items())),
        envelope(
            {"v": {"scale": 1, "value": "F9Q="}},
            v={"name": "io.debezium.data.VariableScaleDecimal"},
        ),
        envelope({"v": ["AQ==", "Ag=="]}, v={"type": "array", "items": scaled(0)}),
        envelope({"v": "no base64"}, v=scaled(2)),
        envelope({"v": "F9Q="}, v=scaled("x")),
    ]
    found, rejected = decode(sent, value="payload.v")
    assert found.values.tolist() == [61, 6.1, -0.1, 0xD76DF8 - 2**24, 1234, 61.5, 61, 610, 1, 2]
    assert rejected == {9: "bad_value", 10: "bad_value"}


def test_decimals_are_found_under_a_star_and_stay_as_they_were_sent_in_a_key():
    row = envelope(None, id=scaled(0), v=scaled(2))["schema"]
    sent = [envelope({"after": {"id": "AQ==", "v": "F9Q="}}, after=row)]
    found, _ = decode(sent, value="payload.after.*", key="payload.after.id")
    assert (found.keys, found.values.tolist()) == ([b"AQ==\0v"], [61])


@pytest.mark.parametrize(
    ("settings", "values"),
    [
        ({"value": "after.v"}, [61, -0.1]),
        ({"value": "after.*"}, [61, -0.1]),
        ({"value": "after.v", "kind": "events", "condition": {"equals": 61}}, [1, 0]),
        ({"value": "after.v", "valid": {"not_equals": 61}}, [None, -0.1]),
        ({"value": "after.v", "where": {"after.v": {"not_equals": 61}}}, [-0.1]),
        ({"value": "after.v.scale"}, [2, 1]),
    ],
)
def test_a_decimal_that_brings_its_scale_needs_no_schema(settings, values):
    cells = {"scale": 2, "value": "F9Q="}, {"scale": 1, "value": "/w=="}
    found, rejected = decode([{"after": {"v": cell}} for cell in cells], **settings)
    assert ([None if v != v else v for v in found.values.tolist()], rejected) == (values, {})


@pytest.mark.parametrize(
    "cell",
    [
        {"scale": 2, "value": "1234"},
        {"scale": 2, "value": 1234},
        {"scale": "C", "value": "warm"},
        {"scale": 2, "value": "F9Q=", "unit": "m"},
    ],
)
def test_what_only_resembles_such_a_decimal_is_rejected(cell):
    assert decode([{"v": cell}], value="v")[1] == {0: "bad_value"}


@pytest.mark.parametrize("name", ["io.debezium.time.Date", "org.apache.kafka.connect.data.Date"])
def test_a_date_is_days_as_a_time_and_its_number_otherwise(name):
    sent = [envelope({"day": day}, day={"name": name}) for day in (20_513, -1, 2**31 - 1)]
    paths = dict.fromkeys(("key", "value", "time"), "payload.day")
    found, rejected = decode(sent, **paths)
    assert found.times.tolist() == [1_772_323_200 * 10**6, -86_400 * 10**6]
    assert (found.keys, found.values.tolist()) == ([b"20513", b"-1"], [20_513, -1])
    assert rejected == {2: "bad_time"}
    found, _ = decode(sent[:1], **paths, timezone="Europe/Berlin")
    assert found.times.tolist() == [(1_772_323_200 - 3600) * 10**6]


def test_a_number_is_read_with_its_unit():
    cells = ["20.4 °C", "-3e2kW", "45%", "7 widgets", "5", 6, "12ab", "1 2 m", "m"]
    found, rejected = decode([{"v": cell} for cell in cells], value="v")
    assert found.values.tolist() == [20.4, -300, 45, 7, 5, 6]
    units = [unpacked_labels(each).get(UNIT, b"").decode() for each in found.labels]
    assert units == ["°C", "kW", "%", "widgets", "", ""]
    assert rejected == dict.fromkeys([6, 7, 8], "bad_value")


def test_text_that_a_condition_only_compares_has_no_unit():
    found, _ = decode(["3 errors", "ok"], kind="events", condition={"not_equals": "ok"})
    assert (found.values.tolist(), found.labels) == ([1, 0], None)


@pytest.mark.parametrize(
    ("test", "rows"),
    [
        ({"above": 5}, [1, 2, 3]),
        ({"at_least": 5, "below": 7}, [0, 1]),
        ({"at_most": 7, "not_equals": 6}, [0, 2]),
        ({"equals": ["unknown", 5]}, [0, 4]),
        ({"not_equals": [5, 6]}, [2, 3, 4]),
    ],
)
def test_where_takes_the_parts_of_a_condition(test, rows):
    sent = [{"a": {"x": x}, "v": 1} for x in (5, 6, "7", "8 ms", "unknown", None, {})] + [{"v": 1}]
    for where in ({"a.x": test}, {"a": {"x": test}}):
        found, rejected = decode(sent, value="v", where=where)
        assert (found.rows.tolist(), rejected) == (rows, {})


def test_a_wrong_test_in_where_is_refused():
    with pytest.raises(UserError, match=r"where\.x: .*above"):
        Decoder([monitor(where={"x": {"above": "high"}})])
