"""The event time of one partition, which no small share of its series can move."""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpmstream.monitors.clock import format_1, quorum

KeyHashes = NDArray[np.uint32]


def key_hashes(keys: list[bytes]) -> KeyHashes:
    """What the clock knows series by. Mixed, since a key's CRC also chooses its partition."""
    return np.fromiter(map(zlib.crc32, keys), np.uint32, len(keys)) * np.uint32(0x9E3779B1)


class Readings(NamedTuple):
    """The clock after each record of a batch. The event time is `ages + epochs`."""

    ages: NDArray[np.int64]
    epochs: NDArray[np.int64]


class Clock:
    """Depends only on the sequence of records, and keeps at most 3 KB. Times are microseconds.

    `patience` is the longest step that a live series takes. `now` is the fleet's event time: it
    jumps when most series do, even back. `age` is for measuring spans: it leaves jumps ahead out.
    """

    def __init__(self, patience: int, stored: bytes | None = None) -> None:
        self.patience = patience
        self._state, self._voters = (
            np.zeros(1, quorum.STATE),
            np.zeros(quorum.MOST_VOTERS, quorum.VOTER),
        )
        if stored and len(stored) == format_1.CLOCK.itemsize:
            self._state[["age", "started"]] = format_1.reading(stored)
        elif stored:
            self._open(stored)

    @property
    def age(self) -> int:
        return int(self._state["age"][0])

    @property
    def epoch(self) -> int:
        return int(self._state["epoch"][0])

    @property
    def now(self) -> int | None:
        return self.age + self.epoch if self._state["started"][0] else None

    @property
    def records(self) -> int:
        return int(self._state["records"][0])

    def advance(self, hashes: KeyHashes, times: NDArray[np.int64]) -> Readings:
        return Readings(*quorum.advance(self._state, self._voters, hashes, times, self.patience))

    def preview(self, hashes: KeyHashes, times: NDArray[np.int64]) -> NDArray[np.int64]:
        """The event time as it is, and as `advance` would leave it after each record."""
        ages, epochs = Clock(self.patience, self.to_bytes()).advance(hashes, times)
        return np.append(self.age + self.epoch, ages + epochs)

    def move_on(self, span: int) -> None:
        """Add time that the records do not vouch for, but something else does."""
        quorum.move_on(self._state, self._voters, span, self.patience)

    def enroll(self, hashes: KeyHashes) -> None:
        """Give a clock that has a time but no voters the series that are known to be live."""
        if self.now is not None and not self.records:
            self.advance(hashes, np.full(len(hashes), self.now))

    def to_bytes(self) -> bytes:
        return self._state.tobytes() + self._voters[: self._state["size"][0]].tobytes()

    def _open(self, stored: bytes) -> None:
        head = quorum.STATE.itemsize
        size, rest = divmod(len(stored) - head, quorum.VOTER.itemsize)
        if not rest and 0 <= size <= quorum.MOST_VOTERS:
            self._state[:] = np.frombuffer(stored, quorum.STATE, 1)
            self._voters[:size] = np.frombuffer(stored[head:], quorum.VOTER)
            if self._state["size"][0] == size:
                return
        raise ValueError("This is no stored clock")
