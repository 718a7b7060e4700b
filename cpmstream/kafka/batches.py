"""Fetched bytes to columns: no Python object is made for a record as a whole.

The layout is that of Kafka's record batches, message format 2.
"""

import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial

import msgspec
import numpy as np
from aiokafka.errors import CorruptRecordException
from aiokafka.record.util import calc_crc32c

from cpmstream.formats.records import MAX_RECORD_BYTES, Records
from cpmstream.kafka import legacy
from cpmstream.kafka.columns import (
    MALFORMED,
    NO_STOP,
    Buffer,
    Numbers,
    find_header,
    list_headers,
    split,
)
from cpmstream.kafka.compression import Oversized, decompress

MOST_BYTES = 2 * 2**20
MOST_RECORDS = 2**15
"""Reading ends with the record that reaches either, however well a fetch was compressed."""

Headers = list[tuple[str, bytes | None]]

_HEADER = struct.Struct(">qiibIhiqqqhii")
_START = struct.Struct(">qi")
_MAGIC_AT, _CRC_END = 16, 21
_CODEC, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20


@dataclass(frozen=True, slots=True)
class Batch:
    """The committed records of a range of offsets."""

    records: Records
    offsets: Numbers
    next_offset: int
    """The end of the range, which may lie past markers and aborted or compacted records."""
    oversized: bool = False
    """The range was too large to decompress. Its one record is a stand-in, too large to use."""
    size: int = 0
    """About the bytes of its keys and values."""
    headers: Callable[[int], Headers] | None = field(default=None, compare=False)
    """Gives all the headers of the record in a row. None when no record has any."""

    @classmethod
    def empty(cls, next_offset: int) -> "Batch":
        return cls(Records([], [], []), np.empty(0, np.int64), next_offset)


def read_batch(
    data: bytes, start: int, aborted: Iterable[tuple[int, int]] = (), stop: int = NO_STOP
) -> Batch:
    """The first records of a fetch from offset `start`, up to but not including `stop`.

    `aborted` holds the producer id and the first offset of each aborted transaction in it.
    """
    upcoming = sorted(aborted, key=lambda each: each[1], reverse=True)
    aborting: set[int] = set()
    payloads, size, next_offset = [], 0, start
    table: list[tuple[int, ...]] = []
    for header, checked in _record_batches(data):
        base, _, _, _, crc, flags, last, first_time, last_time, producer, _, _, count = header
        end = base + last + 1
        if end > start and calc_crc32c(checked) != crc:
            raise CorruptRecordException(f"The batch at offset {base} fails its checksum")
        while upcoming and upcoming[-1][1] < end:
            aborting.add(upcoming.pop()[0])
        if flags & _CONTROL:
            aborting.discard(producer)
        elif end > start and count > 0 and not (flags & _TRANSACTIONAL and producer in aborting):
            try:
                payloads.append(decompress(flags & _CODEC, checked[_HEADER.size - _CRC_END :]))
            except Oversized:
                if table or base >= stop:
                    break
                stand_in = Records([None], [bytes(MAX_RECORD_BYTES + 1)], [last_time])
                return Batch(stand_in, np.array([max(base, start)]), min(end, stop), True)
            size += len(payloads[-1])
            stamped = flags & _APPEND_TIME
            table.append((size, count, base, last_time if stamped else first_time, not stamped))
        next_offset = max(next_offset, end)
        if size > MOST_BYTES or next_offset >= stop:
            break
    next_offset = min(next_offset, stop)
    if not table:
        return Batch.empty(next_offset)
    joined = b"".join(payloads) if len(payloads) > 1 else payloads[0].toreadonly()
    return _unpacked(joined, np.array(table, np.int64), start, next_offset)


def reach(data: bytes) -> int:
    """The offset after the last whole batch of a fetch."""
    return max((header[0] + header[6] + 1 for header, _ in _record_batches(data)), default=0)


def warm_up() -> None:
    _unpacked(b"", np.empty((0, 5), np.int64), 0, 0)
    _header(np.frombuffer(b"", np.uint8), np.empty((0, 2), np.int64), "")


def _unpacked(payloads: bytes | memoryview, table: Numbers, start: int, stop: int) -> Batch:
    data = np.frombuffer(payloads, np.uint8)
    stop, keys, values, offsets, times, spans = split(
        data, table, start, stop, MOST_RECORDS, MOST_BYTES
    )
    if stop == MALFORMED:
        raise CorruptRecordException(f"A record after offset {start} overruns its batch")
    has_headers = (spans[:, 1] - spans[:, 0] > 1).any()
    header = cache(partial(_header, data, spans)) if has_headers else None
    headers = partial(_headers, data, spans) if has_headers else None
    records = Records(_column(keys), _column(values), times, header, headers)  # type: ignore[arg-type]
    return Batch(records, offsets, stop, size=len(keys) + len(values), headers=headers)


def _header(data: Buffer, spans: Numbers, name: str) -> list[bytes | None]:
    return _column(find_header(data, spans, np.frombuffer(name.encode(), np.uint8)))


def _headers(data: Buffer, spans: Numbers, row: int) -> Headers:
    flat = _column(list_headers(data, spans[row, 0], spans[row, 1]))
    pairs = zip(flat[::2], flat[1::2], strict=True)
    return [((name or b"").decode(errors="replace"), value) for name, value in pairs]


def _column(packed: Buffer) -> list[bytes | None]:
    return msgspec.msgpack.decode(packed.data)


def _record_batches(data: bytes) -> Iterator[tuple[tuple[int, ...], memoryview]]:
    """Each whole batch: its header, and all after the checksum. A fetch may end in part of one."""
    view, at = memoryview(data), 0
    while at + _MAGIC_AT < len(data):
        base, length = _START.unpack_from(data, at)
        if (end := at + _START.size + length) > len(data):
            return
        is_legacy = data[at + _MAGIC_AT] < 2
        if end <= at + (_MAGIC_AT if is_legacy else _HEADER.size - 1):
            raise CorruptRecordException(f"The batch at offset {base} is shorter than its header")
        batch = memoryview(legacy.as_batch(view[at:end])) if is_legacy else view[at:end]
        yield _HEADER.unpack_from(batch), batch[_CRC_END:]
        at = end
