"""Changed series that memory has no room for, kept on disk until their checkpoint."""

import copy
import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from cpmstream.streaming.partition.storage.database import PartitionStore, folder_failure

_ENTRY_BYTES = 200  # a key, its place and its slot in a dict
_SIZE_BITS = 32
_SIZE_MASK = (1 << _SIZE_BITS) - 1
_BLOCK = 512
_GAP_BYTES, _RUN_BYTES = 16 * 2**10, 2**20

Entries = Iterable[tuple[bytes, bytes | None]]


class Overflow:
    """Lies over a partition's database, which only ever holds committed state.

    Its file has no name, so nothing of it outlives the process. The blocks of a value that is
    replaced are used again, so the file grows with the series and not with their records.
    While a checkpoint is written in the background, what belongs to it is a layer in between.
    """

    def __init__(self, store: PartitionStore) -> None:
        self._store: PartitionStore | Overflow = store
        self._database, self.folder = store, store.folder
        self._empty()

    def _empty(self) -> None:
        self._file: IO[bytes] | None = None
        self._places: dict[bytes, int] = {}
        """The first block and the size of each value, in one number. A tombstone's size is 0."""
        self._free: dict[int, list[int]] = defaultdict(list)
        """The first blocks of unused runs, by their length."""
        self._blocks = self.stored_bytes = 0

    def __len__(self) -> int:
        return len(self._places)

    @property
    def memory_bytes(self) -> int:
        below = self._store.memory_bytes if isinstance(self._store, Overflow) else 0
        return _ENTRY_BYTES * len(self) + below

    def freeze(self) -> "Overflow":
        """What it holds becomes a layer, which is returned, and later writes go on top."""
        self._store = layer = copy.copy(self)
        self._empty()
        return layer

    def drop_layers(self) -> None:
        """Call when the database has all that they hold."""
        if isinstance(self._store, Overflow):
            self._store.clear()
        self._store = self._database

    def get(self, keys: list[bytes]) -> list[bytes | None]:
        if not (places := self._places):
            return self._store.get(keys)
        self._read_ahead([places[key] for key in keys if key in places])
        stored = iter(self._store.get([key for key in keys if key not in places]))
        return [self._read(places[key]) if key in places else next(stored) for key in keys]

    def items(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        """The entries whose keys start with `prefix`, without it, and in no order."""
        for key, stored in self._store.items(prefix):
            if prefix + key not in self._places:
                yield key, stored
        for key in [key for key in self._places if key.startswith(prefix)]:
            if value := self._read(self._places[key]):
                yield key[len(prefix) :], value

    def write(self, entries: Entries) -> None:
        """A value of None deletes. After a failure, these keys hold nothing of use."""
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0, dir=self.folder)  # noqa: SIM115
            file = self._file.fileno()
            for key, value in entries:
                value = value or b""
                at = self._place(key, len(value))
                while (written := os.pwrite(file, value, at)) < len(value):
                    value, at = value[written:], at + written
        except OSError as error:
            raise folder_failure(self.folder, str(error.strerror)) from None

    def under(self, newer: Entries) -> Iterator[tuple[bytes, bytes | None]]:
        """Those entries, and then its own and its layers' for all other keys."""
        entries = self._under(newer)
        return self._store.under(entries) if isinstance(self._store, Overflow) else entries

    def _under(self, newer: Entries) -> Iterator[tuple[bytes, bytes | None]]:
        replaced = set()
        for key, value in newer:
            if key in self._places:
                replaced.add(key)
            yield key, value
        for key in sorted(self._places, key=self._places.__getitem__):
            if key not in replaced:
                yield key, self._read(self._places[key])

    def clear(self) -> None:
        self.drop_layers()
        if self._file:
            self._file.close()
        self._empty()

    def _place(self, key: bytes, size: int) -> int:
        """Where in the file the key's next value goes."""
        old = self._places.get(key, 0)
        if old_size := old & _SIZE_MASK:
            self._free[-(-old_size // _BLOCK)].append(old >> _SIZE_BITS)
        length = -(-size // _BLOCK)
        if free := self._free[length]:
            first = free.pop()
        else:
            first, self._blocks = self._blocks, self._blocks + length
        self._places[key] = first << _SIZE_BITS | size
        self.stored_bytes += size - old_size
        return first * _BLOCK

    def _read_ahead(self, places: list[int]) -> None:
        """Have the disk fetch them all at once, and neighbours in one request."""
        if self._file is None or len(places) < 2 or sys.platform != "linux":
            return
        ordered = np.sort(np.array(places, np.uint64))
        starts = (ordered >> _SIZE_BITS).astype(np.int64) * _BLOCK
        ends = starts + (ordered & _SIZE_MASK).astype(np.int64)
        breaks = (starts[1:] - ends[:-1] > _GAP_BYTES) | (np.diff(starts // _RUN_BYTES) > 0)
        runs = starts[np.append(True, breaks)].tolist(), ends[np.append(breaks, True)].tolist()
        for start, end in zip(*runs, strict=True):
            if end > start:
                os.posix_fadvise(self._file.fileno(), start, end - start, os.POSIX_FADV_WILLNEED)

    def _read(self, place: int) -> bytes | None:
        assert self._file is not None
        at = (place >> _SIZE_BITS) * _BLOCK
        return os.pread(self._file.fileno(), place & _SIZE_MASK, at) or None
