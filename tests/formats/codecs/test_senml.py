"""SenML, in JSON and in CBOR."""

import json
from decimal import Decimal

import cbor2
import pytest

from cpmstream.formats.parser import documents
from tests.formats.decoding import SENT, decode

SENML = {"format": "senml", "key": "name", "value": "value", "time": "timestamp"}
T = 1_772_000_000
LABELS = {"bn": -2, "bt": -3, "bu": -4, "bv": -5, "bs": -6, "n": 0, "u": 1, "v": 2, "vs": 3}
LABELS |= {"vb": 4, "s": 5, "t": 6}


def as_cbor(pack):
    return cbor2.dumps([{LABELS[label]: cell for label, cell in each.items()} for each in pack])


@pytest.mark.parametrize("encode", [lambda pack: json.dumps(pack).encode(), as_cbor])
def test_bases_hold_until_they_are_replaced(encode):
    pack = [
        {"bn": "a:", "bt": T, "bu": "Cel", "bv": 20, "bs": 100},
        {"n": "temp", "v": 1.5},
        {"n": "temp", "v": -1, "t": -5},
        {"n": "energy", "u": "J", "s": 7, "t": 1},
        {"bn": "b:", "bv": 0, "n": "door", "vb": False, "t": 2},
        {"bt": T + 60, "vs": "open"},
    ]
    paths = ("name", "base_name", "n", "value", "unit", "timestamp")
    found = documents("senml", encode(pack))
    assert [tuple(each[path] for path in paths) for each in found] == [
        ("a:temp", "a:", "temp", 19, "Cel", T - 5),
        ("a:temp", "a:", "temp", 21.5, "Cel", T),
        ("a:energy", "a:", "energy", None, "J", T + 1),
        ("b:door", "b:", "door", False, "Cel", T + 2),
        ("b:", "b:", "", "open", "Cel", T + 60),
    ]
    assert found[2]["sum"] == 107


def test_either_of_the_base_sum_and_the_sum_is_enough():
    pack = [
        {"n": "a", "v": 1},
        {"n": "b", "s": 2},
        {"bs": 30, "n": "c", "v": 1},
        {"n": "d", "s": 4},
    ]
    found = documents("senml", json.dumps(pack).encode())
    assert [each.get("sum") for each in found] == [None, 2, 30, 34]


def test_bases_end_with_their_pack():
    found, _ = decode([[{"bn": "a:", "bv": 5, "n": "x", "v": 1}], [{"n": "x", "v": 1}]], **SENML)
    assert (found.keys, found.values.tolist()) == ([b"a:x", b"x"], [6, 1])


def test_small_times_count_from_when_the_record_was_sent():
    pack = [{"n": "x", "v": 1}, {"n": "x", "v": 2, "t": -1.5}, {"n": "x", "v": 3, "t": 2**28}]
    found, _ = decode([pack], **SENML)
    assert found.times.tolist() == [2**28 * 10**6, SENT - 1_500_000, SENT]


def test_a_decimal_fraction_of_cbor():
    found, _ = decode([as_cbor([{"n": "x", "bv": 1, "v": Decimal("2.5")}])], **SENML)
    assert found.values.tolist() == [3.5]


@pytest.mark.parametrize(
    "pack",
    [
        [{"n": "x", "v": 1, "scale_": 10}],
        [{"bver": 11, "n": "x", "v": 1}],
        [{"n": 3, "v": 1}],
        [{"n": "x", "v": 1, "t": "noon"}],
        [{"n": "x", "v": 10**400, "bv": 0.5}],
        {"temp": 21.5},
        [1, 2],
        b"\x81\x01",
    ],
)
def test_what_is_not_understood_is_rejected(pack):
    found, rejected = decode([pack, [{"n": "x", "v": 1, "note": "passed over"}]], **SENML)
    assert (found.rows.tolist(), rejected) == ([1], {0: "malformed"})
