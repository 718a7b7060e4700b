"""Messages of formats 0 and 1, which Kafka wrote up to 0.10, as record batches of format 2.

aiokafka can read them too, but it decompresses without a limit.
"""

import struct
import zlib
from collections.abc import Iterator

from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from cpmstream.formats.records import MAX_RECORD_BYTES
from cpmstream.kafka.compression import Oversized, decompress

_HEAD = struct.Struct(">qiIbb")  # offset, length, checksum, magic, attributes
_LENGTH_END, _CRC_END = 12, 16
_CODEC, _APPEND_TIME = 0x07, 0x08

_Record = tuple[int, int, bytes | None, bytes | None]
"""Its offset, its time or -1, its key and its value."""


def as_batch(message: memoryview) -> bytes:
    """One whole message, which holds others if it is compressed."""
    [(flags, (last, time, key, value))] = _messages(message)
    records = [(last, time, key, value)]
    if flags & _CODEC:
        try:
            inner = [
                each for _, each in _messages(decompress(flags & _CODEC, memoryview(value or b"")))
            ]
        except Oversized:
            inner = [(last, time, None, bytes(MAX_RECORD_BYTES + 1))]
        # The wrapper has the offset of its last record, and theirs may be relative.
        records = [
            (offset + last - inner[-1][0], time if flags & _APPEND_TIME else own_time, key, value)
            for offset, own_time, key, value in inner
        ]
    base = records[0][0] if records else last
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 2**31 - 1)
    for offset, time, key, value in records:
        builder.append(offset - base, time, key, value, [])
    return base.to_bytes(8) + builder.build()[8:]


def _messages(data: memoryview) -> Iterator[tuple[int, _Record]]:
    """Each with its attributes."""
    while data:
        if len(data) < _HEAD.size:
            raise CorruptRecordException("A message is shorter than its header")
        offset, length, crc, magic, flags = _HEAD.unpack_from(data)
        message, data = data[: _LENGTH_END + length], data[_LENGTH_END + length :]
        if length <= 0 or zlib.crc32(message[_CRC_END:]) != crc:
            raise CorruptRecordException(f"The message at offset {offset} fails its checksum")
        rest = message[_HEAD.size :]
        time, rest = (int.from_bytes(rest[:8], signed=True), rest[8:]) if magic else (-1, rest)
        key, rest = _field(rest)
        yield flags, (offset, time, key, _field(rest)[0])


def _field(data: memoryview) -> tuple[bytes | None, memoryview]:
    size = int.from_bytes(data[:4], signed=True)
    return (None, data[4:]) if size < 0 else (bytes(data[4 : 4 + size]), data[4 + size :])
