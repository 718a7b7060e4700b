"""A bounded store of records, each with a row of figures and a line of text to search."""

import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cramjam
import msgspec
import numpy as np
from numpy.typing import NDArray

from cpmstream.errors import UserError

Rows = NDArray[np.void]
Places = NDArray[np.intp]

MOST_DISK = 4 * 2**30
_SEGMENTS = 32  # in a full archive, which forgets one at a time
_SEGMENT_TEXT = 4 * 2**20
_BLOCK = 2**16  # bytes of records that are compressed together
_PLACE = [("segment", "u4"), ("block", "u4"), ("item", "u2"), ("line", "u4")]


class Entry(NamedTuple):
    record: bytes
    figures: tuple[Any, ...]
    line: str
    """With no line break."""
    published: float


class _Segment:
    """Some consecutive records. Its file has no name, so it is gone when the process is."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (see `close`)
        self._ends = [0]
        self._lines: dict[str, int] | None = {}
        self.count = self.text_size = 0
        self.newest = 0.0

    @property
    def size(self) -> int:
        return self._ends[-1]

    def write(self, items: Sequence[bytes | str]) -> int:
        """Add a block, and give its number."""
        left = memoryview(cramjam.zstd.compress(msgspec.msgpack.encode(items), level=1))
        end = self._file.seek(self.size) + len(left)
        while left:
            left = left[self._file.write(left) :]
        self._ends.append(end)
        return len(self._ends) - 2

    def read(self, block: int) -> list[Any]:
        start, end = self._ends[block : block + 2]
        self._file.seek(start)
        data = cramjam.zstd.decompress(self._file.read(end - start))
        items: list[Any] = msgspec.msgpack.decode(memoryview(data))
        return items

    def number(self, line: str) -> int:
        assert self._lines is not None
        if line not in self._lines:
            self.text_size += len(line)
        return self._lines.setdefault(line, len(self._lines))

    def lines(self) -> list[str]:
        return self.read(len(self._ends) - 2) if self._lines is None else list(self._lines)

    def seal(self) -> None:
        self.write(self.lines())
        self._lines = None

    def close(self) -> None:
        self._file.close()


class Archive:
    """Past `most` records or `MOST_DISK` bytes, it forgets those that were published first."""

    def __init__(self, figures: list[tuple[str, str]], most: int) -> None:
        self.most, self.forgot, self.version = most, False, 0
        self._rows = np.zeros(most + most // _SEGMENTS + 1, [*figures, *_PLACE])
        self._count = self._serial = 0
        self._segments: dict[int, _Segment] = {}

    @property
    def rows(self) -> Rows:
        """In the order of arrival. Places in it hold until the next `add`."""
        return self._rows[: self._count]

    def add(self, entries: Sequence[Entry]) -> None:
        try:
            for block in _blocks(entries, max(self.most // _SEGMENTS, 1)):
                self._add_block(block)
        except OSError as error:
            raise UserError(
                f"Cannot keep the history in a temporary file: {error.strerror}. "
                "Set TMPDIR to a folder with room for 1 kB an event."
            ) from None

    def record(self, place: int) -> bytes:
        segment, block, item = self.rows[["segment", "block", "item"]][place].item()
        record: bytes = self._segments[segment].read(block)[item]
        return record

    def matching(self, words: Sequence[str]) -> NDArray[np.bool_]:
        """For each row, whether its line has all of these."""
        found, start = np.zeros(self._count, bool), 0
        for segment in self._segments.values():
            lines = segment.lines()
            kept: Sequence[int] = range(len(lines))
            for word in words:
                kept = [number for number in kept if word in lines[number]]
            hits, own = np.zeros(len(lines), bool), slice(start, start + segment.count)
            hits[kept] = True
            found[own], start = hits[self.rows["line"][own]], own.stop
        return found

    def clear(self) -> None:
        for segment in self._segments.values():
            segment.close()
        self._segments, self._count, self.forgot = {}, 0, False
        self.version += 1

    def _add_block(self, entries: Sequence[Entry]) -> None:
        segment = self._open_segment()
        while len(self._segments) > 1 and (
            self._count + len(entries) > len(self._rows)
            or sum(each.size for each in self._segments.values()) > MOST_DISK
        ):
            self._forget()
        block = segment.write([entry.record for entry in entries])
        self._rows[self._count : self._count + len(entries)] = [
            (*entry.figures, self._serial, block, item, segment.number(entry.line))
            for item, entry in enumerate(entries)
        ]
        self._count += len(entries)
        segment.count += len(entries)
        segment.newest = max(segment.newest, *(entry.published for entry in entries))
        self.version += 1

    def _open_segment(self) -> _Segment:
        if segment := self._segments.get(self._serial):
            shares = segment.count / self.most, segment.size / MOST_DISK
            if max(shares) * _SEGMENTS < 1 and segment.text_size < _SEGMENT_TEXT:
                return segment
            segment.seal()
        self._serial += 1
        return self._segments.setdefault(self._serial, _Segment())

    def _forget(self) -> None:
        serial = min(list(self._segments)[:-1], key=lambda each: self._segments[each].newest)
        segment, start = self._segments.pop(serial), int(np.argmax(self.rows["segment"] == serial))
        segment.close()
        data, width = self._rows.view(np.uint8).data, self._rows.itemsize
        later = data[(start + segment.count) * width : self._count * width]
        data[start * width : start * width + len(later)] = later  # in place, which numpy is not
        self._count, self.forgot = self._count - segment.count, True


def _blocks(entries: Sequence[Entry], longest: int) -> Iterator[Sequence[Entry]]:
    start = size = 0
    for end, entry in enumerate(entries, 1):
        size += len(entry.record)
        if size >= _BLOCK or end - start == longest or end == len(entries):
            yield entries[start:end]
            start, size = end, 0
