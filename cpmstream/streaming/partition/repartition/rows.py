"""One monitor's observations on their way through a repartition topic, in memory and packed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cramjam
import msgspec
import numpy as np
from numpy.typing import NDArray

from cpmstream.monitors.expect.peers.members import members_of
from cpmstream.monitors.observations import Observations
from cpmstream.streaming.partition.repartition.bytes_column import BytesColumn, Numbers
from cpmstream.streaming.partition.repartition.lazy_observations import LazyObservations

TIME, OFFSET, PLACE = range(3)
"""The counts of a row: its event time, its record's offset, and where it belongs in the merge."""
_IN_NUMBERS = "divisors", "vectors"


class Packed(msgspec.Struct, array_like=True):
    """Numbers are little-endian, and all but `numbers` and `uptimes` is in LZ4 blocks."""

    count: int
    firsts: list[int]
    steps: list[bytes]
    """For each of the counts, its differences from row to row, in the fewest of 1 to 8 bytes."""
    numbers: bytes
    divides: bool
    keys: bytes
    labels: bytes
    """Empty if there are none."""
    uptimes: bytes = b""
    """Likewise. They stand apart from `numbers`, so that a worker that knows none can read it."""
    groups: bytes = b""
    members: bytes = b""
    """The keys' CRCs, of which each partition makes its own `members`."""


_EXTRAS = Packed.__struct_fields__[Packed.__struct_fields__.index("labels") + 1 :]
"""A further optional column of `Observations` needs only a last field of `Packed`, of its name."""


@dataclass(frozen=True, slots=True)
class Rows:
    """The arrays have a column for each row."""

    counts: Numbers
    numbers: NDArray[np.float64]
    """The values, then the divisors if it `divides`, and then the fields of vectors."""
    divides: bool
    keys: BytesColumn
    labels: BytesColumn | None
    extras: dict[str, NDArray[np.float64]]
    """The other optional columns that it has, by name. NaN is for unknown."""

    def __len__(self) -> int:
        return self.counts.shape[1]

    @classmethod
    def of(cls, batch: Observations, offsets: Numbers, places: Numbers) -> "Rows":
        """There is an offset and a place for each observation."""
        numbers = [batch.values, batch.divisors, None if batch.vectors is None else batch.vectors.T]
        return cls(
            np.stack([batch.times, offsets, places]),
            np.vstack([each for each in numbers if each is not None]),
            batch.divisors is not None,
            BytesColumn.of(batch.keys),
            BytesColumn.of(batch.labels) if batch.labels else None,
            {name: a for name, a in batch.optional_numbers().items() if name not in _IN_NUMBERS},
        )

    @classmethod
    def joined(cls, pieces: Sequence["Rows"]) -> "Rows":
        """There must be at least one."""
        labels = None
        extras = {
            name: np.concatenate([p.extras.get(name, np.full(len(p), np.nan)) for p in pieces])
            for name in {name for each in pieces for name in each.extras}
        }
        if any(each.labels for each in pieces):
            labels = BytesColumn.joined(
                [each.labels or BytesColumn.of([b""] * len(each)) for each in pieces]
            )
        return cls(
            np.hstack([each.counts for each in pieces]),
            np.hstack([each.numbers for each in pieces]),
            pieces[0].divides,
            BytesColumn.joined([each.keys for each in pieces]),
            labels,
            extras,
        )

    def piece(self, start: int, stop: int) -> "Rows":
        return Rows(
            *(self.counts[:, start:stop], self.numbers[:, start:stop], self.divides),
            keys=self.keys.piece(start, stop),
            labels=self.labels and self.labels.piece(start, stop),
            extras={name: each[start:stop] for name, each in self.extras.items()},
        )

    def take(self, positions: Numbers) -> "Rows":
        return Rows(
            *(self.counts.take(positions, 1), self.numbers.take(positions, 1), self.divides),
            keys=self.keys.take(positions),
            labels=self.labels and self.labels.take(positions),
            extras={name: each[positions] for name, each in self.extras.items()},
        )

    def as_seen_by(self, partition: int, partitions: int) -> "Rows":
        """Unpacked rows of a monitor with `peers`."""
        members = members_of(self.extras["members"], self.extras["groups"], partition, partitions)
        return replace(self, extras=self.extras | {"members": members})

    def observations(self) -> Observations:
        """Their `rows` count from 0."""
        fields = self.numbers[1 + self.divides :]
        lazy = LazyObservations(
            keys=[],
            values=self.numbers[0],
            times=self.counts[TIME],
            rows=np.arange(len(self)),
            labels=None,
            vectors=fields.T.copy() if len(fields) else None,
            divisors=self.numbers[1] if self.divides else None,
            **self.extras,
            texts=(self.keys, self.labels),
        )
        return lazy if "members" in self.extras else lazy.named()

    def sizes(self) -> Numbers:
        """The bytes that each row takes in memory, which is more than it takes packed."""
        texts = [np.diff(each.starts) + 8 for each in (self.keys, self.labels) if each]
        numbers = len(self.counts) + len(self.numbers) + len(self.extras)
        sizes: Numbers = np.sum(texts, axis=0) + 8 * numbers
        return sizes

    def packed(self) -> Packed:
        """There must be at least one row."""
        return Packed(
            count=len(self),
            firsts=self.counts[:, 0].tolist(),
            steps=[_squeezed(_narrowed(each)) for each in np.diff(self.counts)],
            numbers=self.numbers.astype("<f8", copy=False).tobytes(),
            divides=self.divides,
            keys=_squeezed(self.keys.data),
            labels=_squeezed(self.labels.data) if self.labels else b"",
            **{name: each.astype("<f8").tobytes() for name, each in self.extras.items()},
        )

    @classmethod
    def unpacked(cls, packed: Packed) -> "Rows":
        """Raises ValueError if its parts do not fit together."""
        count = packed.count
        numbers = np.frombuffer(packed.numbers, "<f8").reshape(-1, count)
        if len(numbers) <= packed.divides:
            raise ValueError("it lacks its numbers")
        keys = BytesColumn.read(_opened(packed.keys), count)
        labels = BytesColumn.read(_opened(packed.labels), count) if packed.labels else None
        extras = {
            name: np.frombuffer(data, "<f8").reshape(count)
            for name in _EXTRAS
            if (data := getattr(packed, name))
        }
        counts = np.empty((PLACE + 1, count), np.int64)
        for row, first, steps in zip(counts, packed.firsts, packed.steps, strict=True):
            data = _opened(steps)
            width = next((n for n in (1, 2, 4) if len(data) == n * (count - 1)), 8)
            row[0], row[1:] = first, np.frombuffer(data, f"<i{width}")
        return cls(counts.cumsum(axis=1), numbers, packed.divides, keys, labels, extras)


def _narrowed(numbers: Numbers) -> NDArray[np.uint8]:
    largest = max(int(numbers.max(initial=0)), ~int(numbers.min(initial=0)))
    width = next(n for n in (1, 2, 4, 8) if largest < 2 ** (8 * n - 1))
    return numbers.astype(f"<i{width}").view(np.uint8)


def _squeezed(data: NDArray[np.uint8]) -> bytes:
    return bytes(cramjam.lz4.compress_block(data.tobytes()))


def _opened(data: bytes) -> memoryview:
    try:
        return memoryview(cramjam.lz4.decompress_block(data))
    except cramjam.DecompressionError as error:
        raise ValueError(str(error)) from None
