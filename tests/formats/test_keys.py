import json

import pytest

from cpmstream.formats.keys import field_keys
from cpmstream.formats.records import MAX_KEY_BYTES
from tests.formats.codecs.registry_server import framed
from tests.formats.decoding import decode


def envelope(payload):
    return json.dumps({"schema": {"type": "string"}, "payload": payload}).encode()


def test_only_a_null_key_is_rejected():
    keys = [None, b"0", b"", b"\xff\xfe", (5).to_bytes(8), b'\0\0\0\0\1"a"']
    found, rejected = decode([1] * len(keys), keys)
    assert (found.keys, rejected) == (keys[1:], {0: "bad_key"})


def test_a_null_key_is_fine_when_a_field_names_the_series():
    found, rejected = decode([{"id": "a", "v": 1}], [None], key="id", value="v")
    assert (found.keys, rejected) == ([b"a"], {})


def test_a_tombstone_with_no_key_is_not_rejected():
    found, rejected = decode([None], [None])
    assert (len(found), rejected) == (0, {})


@pytest.mark.parametrize(
    ("field", "key"),
    [
        (0, b"0"),
        (17.0, b"17"),
        (1.5, b"1.5"),
        ("", b""),
        (False, b"false"),
        ("Zu\u0308rich", "Zürich".encode()),
        ("\ud83d", b"\xed\xa0\xbd"),
        ({"job": "a,b", "host": 1, "gone": None}, rb"host=1,job=a\,b"),
    ],
)
def test_a_field_as_a_key(field, key):
    assert decode([{"id": field, "v": 1}], key="id", value="v")[0].keys == [key]


def test_a_field_that_cannot_be_a_key():
    values = [{"id": None, "v": 1}, {"id": [1], "v": 1}, {"v": 1}]
    assert decode(values, key="id", value="v")[1] == {
        0: "bad_key",
        1: "bad_key",
        2: "missing_field",
    }


def test_different_fields_never_join_into_one_key():
    pairs = [("a", "b"), ("a|b", "c"), ("a", "b|c"), ("a\\", "b|c")]
    found, _ = decode([{"x": x, "y": y, "v": 1} for x, y in pairs], key=["x", "y"], value="v")
    assert found.keys == [b"a|b", rb"a\|b|c", rb"a|b\|c", rb"a\\|b\|c"]


def test_the_series_is_what_a_connect_key_holds():
    lookalike = b'{"payload": 1, "other": 2}'
    keys = [
        envelope("a"),
        envelope({"id": 7}),
        envelope({"b": 2, "a": 1}),
        lookalike,
        envelope(None),
    ]
    found, rejected = decode([1] * 5, keys)
    assert (found.keys, rejected) == ([b"a", b"7", b"a=1,b=2", lookalike], {4: "bad_key"})


def test_a_framed_json_key_is_one_series_whatever_its_schema_id():
    keys = [framed(1, b'"a"'), framed(2, b'"a"'), framed(1, b"\xff")]
    assert decode([framed(3, b"1")] * 3, keys)[0].keys == [b"a", b"a", keys[2]]


def test_the_limit_on_a_key():
    longest = "k" * MAX_KEY_BYTES
    assert decode([1, 1], [longest.encode(), longest.encode() + b"k"])[1] == {1: "bad_key"}
    values = [{"id": key, "v": 1} for key in (longest, longest + "k")]
    assert decode(values, key="id", value="v")[1] == {1: "bad_key"}


def test_an_array_of_tags_is_a_key_in_any_order():
    pairs = [{"name": "job", "value": "api"}, {"value": "eu", "name": "dc"}]
    arrays = [pairs, pairs[::-1], ["b:1", "a:2"], ["a,b"], [], [{"name": "t", "value": 21.5}]]
    found, rejected = decode([{"tags": tags, "v": 1} for tags in arrays], key="tags", value="v")
    assert found.keys == [b"dc=eu,job=api", b"dc=eu,job=api", b"a:2,b:1", rb"a\,b", b""]
    assert rejected == {5: "bad_key"}


def test_objects_as_keys_whether_or_not_they_are_plain_or_shared():
    plain, nested = {"b": "1", "a": "x y"}, {"a": {}}
    cells = [
        plain,
        nested,
        {"a": "1,b=2"},
        {"a=": "\\"},
        plain,
        {"a": "e\u0301", "b": None},
        nested,
    ]
    keys, problems = field_keys(cells)
    assert keys == [b"a=x y,b=1", b"", rb"a=1\,b=2", rb"a\==\\", b"a=x y,b=1", "a=é".encode(), b""]
    assert list(problems) == [1, 6]
