"""The compiled reader of record batches, beside aiokafka's own."""

import gzip
import struct
import zlib

import cramjam
import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c
from hypothesis import given
from hypothesis import strategies as st

from cpmstream.formats.records import MAX_RECORD_BYTES
from cpmstream.kafka.batches import MOST_BYTES, MOST_RECORDS, read_batch
from cpmstream.kafka.compression import MOST_BATCH_BYTES

TRANSACTIONAL, CONTROL, APPEND_TIME = 0x10, 0x20, 0x08
ABORT, COMMIT = struct.pack(">hh", 0, 0), struct.pack(">hh", 0, 1)


def batch(base, records, codec=0, producer=-1, flags=0):
    """`records` are (key, value), and may add a time, headers and a gap in the offsets."""
    builder, offset = DefaultRecordBatchBuilder(2, codec, False, producer, 0, 0, 2**30), -1
    for key, value, *more in records:
        time, headers, gap = more or (1000, [], 0)
        offset += 1 + gap
        builder.append(offset, time, key, value, headers)
    data = builder.build()
    struct.pack_into(">q", data, 0, base)
    data[22] |= flags
    return sealed(data)


def sealed(data):
    struct.pack_into(">I", data, 17, calc_crc32c(memoryview(data)[21:]))
    return bytes(data)


def rows(found):
    records = found.records
    return list(zip(found.offsets, records.keys, records.values, records.times_ms, strict=True))


def slowly(data):
    batches = MemoryRecords(data)
    while batches.has_next():
        yield from ((r.offset, r.key, r.value, r.timestamp) for r in batches.next_batch())


payloads = st.none() | st.binary(max_size=20) | st.integers(100, 70_000).map(bytes)
headers = st.lists(st.tuples(st.text(max_size=3), st.binary(max_size=3)), max_size=2)
records = st.tuples(payloads, payloads, st.integers(0, 2**45), headers, st.integers(0, 2))
batches = st.tuples(
    st.lists(records, min_size=1, max_size=5), st.integers(0, 4), st.sampled_from([0, APPEND_TIME])
)


@given(st.lists(batches, max_size=4), st.integers(0, 20), st.integers(1, 80), st.integers(0, 70))
def test_any_codec_range_and_cut_read_as_in_aiokafka(drawn, start, length, cut):
    data = b"".join(
        batch(20 * number, records, codec, flags=flags)
        for number, (records, codec, flags) in enumerate(drawn)
    )
    data = data[: max(len(data) - cut, 0)]
    found = read_batch(data, start, stop=start + length)
    assert rows(found) == [row for row in slowly(data) if start <= row[0] < start + length]
    assert all(offset < found.next_offset <= start + length for offset in found.offsets)


def test_aborted_records_and_markers_are_passed_over():
    def inside(offset, producer, value):
        return batch(offset, [(b"k", value)], producer=producer, flags=TRANSACTIONAL)

    def marker(offset, producer, kind):
        return batch(offset, [(kind, b"")], producer=producer, flags=TRANSACTIONAL | CONTROL)

    data = [
        *(inside(0, 7, b"aborted"), inside(1, 8, b"other"), batch(2, [(b"k", b"plain")])),
        *(marker(3, 7, ABORT), inside(4, 7, b"retried"), marker(5, 7, COMMIT)),
        *(marker(6, 8, COMMIT), inside(7, 7, b"aborted again"), marker(8, 7, ABORT)),
    ]
    found = read_batch(b"".join(data), 0, aborted=[(7, 7), (7, 0)])
    assert found.records.values == [b"other", b"plain", b"retried"]
    assert found.next_offset == 9


def test_reading_stops_once_decompression_has_filled_its_allowance():
    data = b"".join(batch(n, [(b"k", bytes(MOST_BYTES // 3))], codec=4) for n in range(50))
    assert read_batch(data, 0).next_offset == 3


@pytest.mark.parametrize(("count", "size"), [(2 * MOST_RECORDS + 5, 0), (50, MOST_BYTES // 20)])
def test_one_large_batch_is_read_in_bounded_parts(count, size):
    data, offset, parts = batch(7, [(None, bytes(size))] * count, codec=4), 7, []
    while offset < 7 + count:
        parts.append(read_batch(data, offset))
        offset = parts[-1].next_offset
    assert [row for part in parts for row in rows(part)] == list(slowly(data))
    assert len(parts) == 3


@pytest.mark.parametrize("codec", [1, 2, 3, 4])
def test_a_batch_too_large_to_decompress_is_stood_in_for(codec):
    huge = batch(1, [(b"k", bytes(MOST_BATCH_BYTES // 4))] * 4, codec)
    data = batch(0, [(b"k", b"before")]) + huge + batch(5, [(b"k", b"after")])
    before, stand_in, after = (read_batch(data, offset) for offset in (0, 1, 5))
    assert (before.records.values, before.next_offset, before.oversized) == ([b"before"], 1, False)
    assert (list(stand_in.offsets), stand_in.next_offset, stand_in.oversized) == ([1], 5, True)
    assert after.records.values == [b"after"]


def recompressed(plain, codec, payload):
    data = bytearray(plain[:61] + payload)
    struct.pack_into(">i", data, 8, len(data) - 12)
    data[22] |= codec
    return sealed(data)


@pytest.mark.parametrize("order", [">", "<"], ids=["snappy-java", "older Redpanda"])
def test_snappy_with_its_header_in_either_byte_order(order):
    plain = batch(0, [(b"key", b"value")] * 9)
    blocks = [bytes(cramjam.snappy.compress_raw(part)) for part in (plain[61:90], plain[90:])]
    payload = b"\x82SNAPPY\0" + struct.pack(f"{order}ii", 1, 1)
    payload += b"".join(struct.pack(">i", len(block)) + block for block in blocks)
    assert rows(read_batch(recompressed(plain, 2, payload), 0)) == list(slowly(plain))


@pytest.mark.parametrize("codec", [1, 2, 3, 4, 5])
def test_what_cannot_be_decompressed_is_corrupt(codec):
    with pytest.raises(CorruptRecordException, match="compressed"):
        read_batch(recompressed(batch(0, [(b"k", b"v")]), codec, b"not that codec"), 0)


@given(st.lists(records, min_size=1, max_size=5), st.sampled_from(["", "0", "id"]))
def test_a_header_is_the_last_of_its_name(drawn, name):
    drawn = [(*first, headers + [("id", first[0])] * gap, 0) for *first, headers, gap in drawn]
    found = read_batch(batch(0, drawn), 0).records
    column = found.header(name) if found.header else [None] * len(drawn)
    assert column == [dict(record[3]).get(name) for record in drawn]


@given(st.lists(records, min_size=1, max_size=5))
def test_all_the_headers_of_a_record_are_listed_in_order(drawn):
    drawn = [(*fields, 0) for *fields, _ in drawn]
    headers = read_batch(batch(0, drawn), 0).headers or (lambda _: [])
    assert list(map(headers, range(len(drawn)))) == [record[3] for record in drawn]


def test_a_flipped_bit_fails_the_checksum():
    data = bytearray(batch(0, [(b"key", b"value")]))
    data[-2] ^= 1
    with pytest.raises(CorruptRecordException, match="checksum"):
        read_batch(bytes(data), 0)


@given(st.integers(57, 90), st.integers(0, 255))
def test_a_malformed_record_is_never_read_out_of_bounds(place, byte):
    data = bytearray(batch(0, [(b"key", b"value")] * 3))
    data[place] = byte
    try:
        found = read_batch(sealed(data), 0).records
    except CorruptRecordException:
        return
    assert all(part is None or part in data for part in found.keys + found.values)


def old_message(magic, offset, key, value, time=5000, flags=0):
    builder = LegacyRecordBatchBuilder(magic, 0, 2**30)
    builder.append(offset, time, key, value)
    data = builder.build()
    data[17] = flags
    struct.pack_into(">I", data, 12, zlib.crc32(data[16:]))
    return bytes(data)


@pytest.mark.parametrize(("magic", "flags"), [(0, 0), (1, 0), (1, APPEND_TIME)])
def test_the_formats_before_kafka_0_11_read_as_in_aiokafka(magic, flags):
    first = 0 if magic else 8  # Format 1 counts offsets from the wrapper's first record.
    inner = b"".join(old_message(magic, first + n, b"k", b"%d" % n, 100 + n) for n in (0, 1, 3))
    old = old_message(magic, 6, None, b"alone") + old_message(magic, 7, b"gone", None)
    old += old_message(magic, 11, None, gzip.compress(inner), flags=flags | 1)
    data = old + (new := batch(12, [(b"k", b"new")]))
    expected = [(*each[:3], each[3] or -1) for each in (*slowly(old), *slowly(new))]
    assert [each[0] for each in expected] == [6, 7, 8, 9, 11, 12]
    assert rows(read_batch(data, 0)) == expected
    assert rows(read_batch(data[:-80], 7)) == expected[1:2]
    assert rows(read_batch(data, 9, stop=12)) == expected[3:5]
    with pytest.raises(CorruptRecordException, match="offset 6 fails its checksum"):
        read_batch(data.replace(b"alone", b"alike"), 0)


def test_an_old_message_that_holds_too_much_is_one_record_too_large():
    data = old_message(1, 9, None, gzip.compress(bytes(MOST_BATCH_BYTES + 1), 1), flags=1)
    [(offset, _, value, _)] = rows(read_batch(data, 0))
    assert (offset, len(value)) == (9, MAX_RECORD_BYTES + 1)
