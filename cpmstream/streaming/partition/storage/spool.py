"""A checkpoint's records, on disk until its transaction, which is then soon over."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import msgspec

from cpmstream.streaming.partition.storage.database import folder_failure

Entry = tuple[bytes, bytes | None]

_IN_MEMORY_BYTES = 2**20


class Spool:
    """Its file has no name, so nothing of it outlives the process."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._sizes = folder, list[int]()
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, dir=str(folder))  # noqa: SIM115

    def write(self, entries: list[Entry]) -> None:
        try:
            self._sizes.append(self._file.write(msgspec.msgpack.encode(entries)))
            self._file.flush()
        except OSError as error:
            raise folder_failure(self._folder, str(error.strerror)) from None

    def __iter__(self) -> Iterator[Entry]:
        self._file.seek(0)
        for size in self._sizes:
            yield from msgspec.msgpack.decode(self._file.read(size), type=list[Entry])

    def close(self) -> None:
        with contextlib.suppress(OSError):  # it would try again to write to a full disk
            self._file.close()
