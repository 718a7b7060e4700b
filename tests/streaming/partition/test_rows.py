"""Rows come out of a block as they went in, and damage to one is refused."""

import os
import random
import subprocess
import sys
import zlib

import msgspec
import numpy as np
import pytest

from cpmstream.errors import UserError
from cpmstream.monitors.observations import NO_TIME, Observations
from cpmstream.streaming.partition.repartition.block import Block
from cpmstream.streaming.partition.repartition.bytes_column import BytesColumn
from cpmstream.streaming.partition.repartition.rows import OFFSET, PLACE, Rows
from cpmstream.streaming.partition.storage.changelog import pack, unpack
from tests.streaming.fleet import ROOT


def compare():
    """With lists of bytes, `zlib` and msgspec."""
    chance = random.Random(0)
    for count in [0, 1, 15, 16, 2**16 - 1, 2**16, *range(2, 300)]:
        sizes = [0, 1, 14] + [255, 256, 2**16] * (count < 20)
        items = [chance.randbytes(chance.choice(sizes)) for _ in range(count)]
        texts, cut = BytesColumn.of(items), chance.randint(0, count)
        assert texts.checksums().tolist() == list(map(zlib.crc32, items))
        order = np.array(chance.choices(range(count), k=cut), np.int64)
        turned = BytesColumn.joined([texts.piece(cut, count), texts.piece(0, cut)])
        assert turned.take(order).as_list() == [items[(at + cut) % count] for at in order]
    taken = 0
    for _ in range(20_000):
        items = [chance.randbytes(chance.choice([0, 1, 5, 256])) for _ in range(3)]
        data = bytearray(BytesColumn.of(items).data)
        data[chance.randrange(len(data))] = chance.choice([0, 1, 0xC4, 0xC5, 0xC6, 0xC7, 0xFF])
        data = bytes(data[: chance.choice([len(data), chance.randrange(len(data))])])
        try:
            expected = msgspec.msgpack.decode(b"\x93" + data)
        except (msgspec.DecodeError, UnicodeError):
            expected = [None]
        if set(map(type, expected)) != {bytes}:
            with pytest.raises(ValueError, match="do not match"):
                BytesColumn.read(data, 3)
        else:
            texts, taken = BytesColumn.read(data, 3), taken + 1
            assert texts.take(np.arange(3)).as_list() == expected
            assert texts.checksums().tolist() == list(map(zlib.crc32, expected))
    assert 2000 < taken < 18_000


def test_random_and_damaged_texts_with_bounds_checks_on(tmp_path):
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    checked.pop("NUMBA_CACHE_LOCATOR_CLASSES", None)
    program = "from tests.streaming.partition.test_rows import compare; compare()"
    done = subprocess.run(
        [sys.executable, "-c", program], env=checked, cwd=ROOT, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()


def carried(packed):
    return unpack(pack(Block(monitor="m", meaning=0, packed=packed)), Block, "").unpacked()


@pytest.mark.parametrize("count", [1, 2, 500])
@pytest.mark.parametrize("step", [0, 127, 128, -129, 2**15, 2**31, 2**50])
@pytest.mark.parametrize("extra", [None, "labels", "divisors", "vectors"])
def test_every_column_comes_back_exactly(count, step, extra):
    rng, rows = np.random.default_rng(count), np.arange(count)
    options = {"labels": [rng.bytes(n % 3) for n in rows], "divisors": rng.normal(size=count)}
    options["vectors"] = rng.normal(size=(count, 3))
    times = np.where(rows % 7 == 6, NO_TIME, 17 * 10**14 + rows)
    values = rng.choice([np.nan, -0.0, 1e-320, np.pi], count)
    keys = [b"%d\0" % (n % 9) for n in rows]
    sent = Observations(keys, values, times, rows, **{extra: options[extra]} if extra else {})
    found = carried(Rows.of(sent, 2**40 + rows, step * rows).packed())
    np.testing.assert_equal(found.counts[[OFFSET, PLACE]], [2**40 + rows, step * rows])
    for column in Observations.__slots__:
        np.testing.assert_equal(getattr(found.observations(), column), getattr(sent, column))


def test_rows_without_labels_join_those_with_some():
    one = np.zeros(1, np.int64)
    batches = [Observations([b"k"], np.ones(1), one, one, each) for each in (None, [b"W"])]
    joined = Rows.joined([Rows.of(batch, one, one) for batch in batches])
    assert joined.observations().labels == [b"", b"W"]


@pytest.mark.parametrize(
    "damage",
    [{"count": 0}, {"count": 1}, {"numbers": b""}, {"keys": b"\5\0\0\0x"}, {"steps": []}],
    ids=str,
)
def test_a_damaged_block_is_refused(damage):
    rows = np.arange(2)
    packed = Rows.of(Observations([b"a", b"b"], np.ones(2), rows, rows), rows, rows).packed()
    with pytest.raises(UserError, match=r"monitor 'm' .* cannot be read"):
        carried(msgspec.structs.replace(packed, **damage))
