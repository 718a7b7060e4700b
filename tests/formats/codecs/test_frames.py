"""What is told of a whole batch is what `frame` tells of each record."""

from itertools import product

from cpmstream.formats.codecs.frames import (
    frame,
    framed_keys,
    frames,
    schema_id,
    with_header_frames,
)
from cpmstream.formats.records import Records
from tests.formats.decoding import records

IDS = [number.to_bytes(5) for number in (0, 1, 256, 1001, 1002, 1256, 2**32 - 1)]
HEADERS = [{"__value_schema_id": header} for header in (*IDS, b"\1" + bytes(16), b"\1" + b"g" * 16)]
MOVED = with_header_frames(records([b""] * len(HEADERS), headers=HEADERS)).values
RAWS = [None, b"", b"key", b"\xff" * 9, b"\0\0\1", *(raw[:-1] for raw in [*IDS, *MOVED])]
RAWS += [head + rest for head, rest in product([*IDS, *MOVED], [b"", b"abc", b"\0" * 30])]


def has_schema(raw):
    return bool(raw) and any(frame(raw))


def is_framed(key, value):
    if not value or not has_schema(key):
        return False
    if len(frame(key)) > 5:
        return True
    if not has_schema(value):
        return False
    newest = schema_id(frame(value))
    return len(key) != 8 or schema_id(frame(key)) <= 1000 + (newest if type(newest) is int else 0)


def test_frames():
    for raws in [RAWS, [], *([raw] for raw in RAWS)]:
        assert frames(raws) == set(map(frame, filter(has_schema, raws)))


def test_framed_keys():
    pairs = list(product(RAWS, RAWS))
    for batch in [pairs, *([pair] for pair in pairs)]:
        keys, values = map(list, zip(*batch, strict=True))
        assert framed_keys(Records(keys, values, [])).tolist() == list(map(is_framed, keys, values))
