"""A column of keys or labels that is routed and merged with no Python object for each."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpmstream._jit import kernel

Bytes = NDArray[np.uint8]
Numbers = NDArray[np.int64]

_BIN8, _BIN32, _ARRAY32 = 0xC4, 0xC6, b"\xdd"


def _crc_table() -> Numbers:
    table = np.arange(256, dtype=np.int64)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * 0xEDB88320
    return table


_CRC = _crc_table()


class BytesColumn(NamedTuple):
    data: Bytes
    """The items of a msgpack array of bytes, without its header."""
    starts: Numbers
    """Of each item, and then the end of the last."""

    @classmethod
    def of(cls, texts: Sequence[bytes]) -> "BytesColumn":
        header = 1 if len(texts) < 16 else 3 if len(texts) < 2**16 else 5
        return cls.read(memoryview(msgspec.msgpack.encode(texts))[header:], len(texts))

    @classmethod
    def read(cls, data: bytes | memoryview, count: int) -> "BytesColumn":
        """Raises ValueError unless `data` is just that many items."""
        items = np.frombuffer(bytearray(data), np.uint8)
        if count > len(items) or not _find(items, starts := np.empty(count + 1, np.int64)):
            raise ValueError("its texts do not match its rows")
        return cls(items, starts)

    @classmethod
    def joined(cls, columns: Sequence["BytesColumn"]) -> "BytesColumn":
        ends = np.cumsum([0, *(len(each.data) for each in columns)])
        starts = [each.starts[:-1] + end for each, end in zip(columns, ends, strict=False)]
        data = np.concatenate([each.data for each in columns])
        return cls(data, np.concatenate([*starts, ends[-1:]]))

    def piece(self, start: int, stop: int) -> "BytesColumn":
        starts = self.starts[start : stop + 1]
        return BytesColumn(self.data[starts[0] : starts[-1]], starts - starts[0])

    def take(self, positions: Numbers) -> "BytesColumn":
        starts = np.zeros(len(positions) + 1, np.int64)
        np.cumsum(np.diff(self.starts)[positions], out=starts[1:])
        taken = BytesColumn(np.empty(starts[-1], np.uint8), starts)
        _copy(self.data, self.starts[positions], taken.data, starts)
        return taken

    def checksums(self) -> Numbers:
        """`zlib.crc32` of each."""
        return _checksums(self.data, self.starts)

    def as_list(self) -> list[bytes]:
        header = _ARRAY32 + (len(self.starts) - 1).to_bytes(4)
        texts: list[bytes] = msgspec.msgpack.decode(header + self.data.data)
        return texts


def warm_up() -> None:
    BytesColumn.of([b""]).take(np.zeros(1, np.int64)).checksums()


@kernel
def _find(data: Bytes, starts: Numbers) -> bool:
    at = 0
    for i in range(len(starts) - 1):
        if at >= len(data) or not _BIN8 <= data[at] <= _BIN32:
            return False
        starts[i], first, size = at, at + 1 + (1 << int(data[at] - _BIN8)), 0
        for place in range(at + 1, min(first, len(data))):
            size = size << 8 | int(data[place])
        at = first + size
    starts[-1] = at
    return at == len(data)


@kernel
def _copy(data: Bytes, sources: Numbers, out: Bytes, starts: Numbers) -> None:
    for i in range(len(sources)):
        # Unsigned, or numba would test each index for being negative.
        source, target = np.uint64(sources[i]), np.uint64(starts[i])
        for step in range(starts[i + 1] - starts[i]):
            out[target + np.uint64(step)] = data[source + np.uint64(step)]


@kernel
def _checksums(data: Bytes, starts: Numbers) -> Numbers:
    found = np.empty(len(starts) - 1, np.int64)
    for i in range(len(found)):
        crc = 0xFFFFFFFF
        for at in range(starts[i] + 1 + (1 << int(data[starts[i]] - _BIN8)), starts[i + 1]):
            crc = _CRC[np.uint8(crc ^ data[np.uint64(at)])] ^ crc >> 8
        found[i] = crc ^ 0xFFFFFFFF
    return found
