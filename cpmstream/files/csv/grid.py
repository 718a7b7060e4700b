"""Lines of ASCII with no quotes, cut into columns by where their separators are."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cpmstream.formats.cells.ascii_column import LONGEST, AsciiColumn

_NEWLINE, _SPACE = b"\n "


class Grid:
    def __init__(self, text: str, separator: str, width: int) -> None:
        """`text` ends with a newline. Ask for columns only if it `is_whole`."""
        self._text, self._separator, self._width = text, separator, width
        self._data = np.frombuffer(text.encode() + bytes(LONGEST), np.uint8)
        newlines = self._data == _NEWLINE
        self.count = int(np.count_nonzero(newlines))
        ends = np.flatnonzero(newlines | (self._data == ord(separator)))
        self.is_whole = len(ends) == self.count * width and newlines[ends[width - 1 :: width]].all()
        """Whether each line has `width` cells."""
        self._starts = np.concatenate([[0], ends + 1])

    def is_filled(self, at: int) -> bool:
        """Whether each cell of that column starts with something that shows."""
        starts, sizes = self._spans(at)
        return bool(sizes.min() > 1 and self._data[starts].min() > _SPACE)

    def column(self, at: int, count: int | None) -> Sequence[str]:
        texts = None if count else self._texts(at)
        return texts or self._cells[at : count and count * self._width : self._width]

    def _spans(self, at: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Where the cells start, and their sizes with the separator after each."""
        starts = self._starts[at : -1 : self._width]
        return starts, self._starts[at + 1 :: self._width] - starts

    def _texts(self, at: int) -> AsciiColumn | None:
        data, (starts, sizes) = self._data, self._spans(at)
        padded = (data[starts] <= _SPACE) | (data[starts + sizes - 2] <= _SPACE)
        if (widest := int(sizes.max())) > LONGEST or (padded & (sizes > 1)).any():
            return None
        windows = np.ndarray(len(data) - widest + 1, f"V{widest}", data, strides=(1,))
        cells = windows[starts].view(np.uint8).reshape(-1, widest)
        cells[np.arange(self.count), sizes - 1] = _NEWLINE
        if sizes.min() < widest:
            cells = cells[np.tri(widest, dtype=np.bool_).take(sizes - 1, axis=0)]
        return AsciiColumn(cells.tobytes(), self.count)

    @cached_property
    def _cells(self) -> list[str]:
        return self._text[:-1].replace("\n", self._separator).split(self._separator)
