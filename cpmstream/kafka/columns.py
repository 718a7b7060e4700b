"""The records of decompressed batches to columns, in compiled code.

A column of bytes is one msgpack array, the quickest way to a list of `bytes`.
"""

import numpy as np
from numpy.typing import NDArray

from cpmstream._jit import kernel, step

NO_STOP = 2**63 - 1
MALFORMED = -1

_NIL, _BIN32, _ARRAY32, _PREFIX = 0xC0, 0xC6, 0xDD, 5
Buffer = NDArray[np.uint8]
Numbers = NDArray[np.int64]


@kernel
def split(
    data: Buffer, table: Numbers, start: int, stop: int, most_rows: int, most_bytes: int
) -> tuple[int, Buffer, Buffer, Numbers, Numbers, Numbers]:
    """The offset at which it stopped or `MALFORMED`, then keys, values, offsets and times.

    Last come the start and end in `data` of each record's headers.
    """
    most = min(table[:, 1].sum(), len(data), most_rows)
    keys = np.empty(len(data) + _PREFIX * (most + 1), np.uint8)
    values = np.empty(len(keys), np.uint8)
    offsets, times = np.empty(most, np.int64), np.empty(most, np.int64)
    spans = np.empty((most, 2), np.int64)
    at, rows, keys_end, values_end = 0, 0, _PREFIX, _PREFIX
    for batch in range(len(table)):
        end, count, base, base_time, has_own_times = table[batch]
        for _ in range(count):
            length, at = _varint(data, at, end)
            record_end = at + length
            time, at = _varint(data, at + 1, end)
            offset, at = _varint(data, at, end)
            key_size, key_at = _varint(data, at, end)
            value_size, value_at = _varint(data, key_at + min(max(key_size, 0), end), end)
            if not (value_at <= record_end <= end and value_size <= record_end - value_at):
                return MALFORMED, keys, values, offsets, times, spans
            if base + offset >= stop:
                break
            if base + offset >= start:
                if rows == most or keys_end + values_end > most_bytes:
                    stop = base + offset
                    break
                keys_end = _append(keys, keys_end, data, key_at, key_size)
                values_end = _append(values, values_end, data, value_at, value_size)
                offsets[rows], times[rows] = base + offset, base_time + time * has_own_times
                spans[rows, 0], spans[rows, 1] = value_at + max(value_size, 0), record_end
                rows += 1
            at = record_end
        at = end
    _put_prefix(keys, 0, _ARRAY32, rows)
    _put_prefix(values, 0, _ARRAY32, rows)
    return stop, keys[:keys_end], values[:values_end], offsets[:rows], times[:rows], spans[:rows]


@kernel
def find_header(data: Buffer, spans: Numbers, name: Buffer) -> Buffer:
    """The last value of that header in each record."""
    out = np.empty(len(data) + _PREFIX * (len(spans) + 1), np.uint8)
    out_end = _PREFIX
    for row in range(len(spans)):
        end, found_at, found_size = spans[row, 1], 0, -1
        at = _varint(data, spans[row, 0], end)[1]
        while at < end:
            name_at, name_size, value_at, size = _next_header(data, at, end)
            if value_at > end:
                break
            same = name_size == len(name)
            for index in range(len(name)):
                same = same and data[name_at + index] == name[index]
            if same:
                found_at, found_size = value_at, size
            at = value_at + max(size, 0)
        out_end = _append(out, out_end, data, found_at, found_size)
    _put_prefix(out, 0, _ARRAY32, len(spans))
    return out[:out_end]


@kernel
def list_headers(data: Buffer, start: int, end: int) -> Buffer:
    """The name and then the value of each header of one record."""
    out = np.empty((end - start + 1) * (_PREFIX + 1), np.uint8)
    at, out_end, count = _varint(data, start, end)[1], _PREFIX, 0
    while at < end:
        name_at, name_size, value_at, size = _next_header(data, at, end)
        if value_at > end:
            break
        out_end = _append(out, out_end, data, name_at, name_size)
        out_end = _append(out, out_end, data, value_at, size)
        at, count = value_at + max(size, 0), count + 2
    _put_prefix(out, 0, _ARRAY32, count)
    return out[:out_end]


@step
def _next_header(data: Buffer, at: int, end: int) -> tuple[int, int, int, int]:
    """The position and size of its name and its value, which is past `end` if it was cut short."""
    name_size, name_at = _varint(data, at, end)
    size, value_at = _varint(data, name_at + min(max(name_size, 0), end), end)
    return name_at, name_size, value_at if size <= end - value_at else end + 1, size


@step
def _varint(data: Buffer, at: int, end: int) -> tuple[int, int]:
    """A zigzag varint and the position after it, which is past `end` if it was cut short."""
    value, shift = 0, 0
    while at < end and shift < 64:
        byte = np.int64(data[at])
        at += 1
        value |= (byte & 0x7F) << shift  # type: ignore[assignment]
        if byte < 0x80:
            return ((value >> 1) & NO_STOP) ^ -(value & 1), at
        shift += 7
    return 0, end + 1


@step
def _append(out: Buffer, end: int, data: Buffer, at: int, size: int) -> int:
    if size < 0:
        out[end] = _NIL
        return end + 1
    _put_prefix(out, end, _BIN32, size)
    target, source = out[end + _PREFIX :], data[at:]
    for index in range(size):
        target[index] = source[index]
    return end + _PREFIX + size


@step
def _put_prefix(out: Buffer, at: int, kind: int, size: int) -> None:
    out[at] = kind
    for index in range(1, _PREFIX):
        out[at + index] = (size >> (32 - 8 * index)) & 0xFF
