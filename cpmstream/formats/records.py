"""What goes into the decoder, what comes out, and the limits on a record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import length_hint
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from cpmstream.monitors.observations import Observations

MAX_RECORD_BYTES = 4 * 2**20
MAX_DEPTH = 200
MAX_KEY_BYTES = 1024
MAX_LABEL_BYTES = 256

SCHEMA_HEADERS = ("__key_schema_id", "__value_schema_id")
"""Where Schema Registry's serializers may put a schema's id, instead of before the payload."""

Code = Literal[
    "too_large",
    "too_deep",
    "malformed",
    "bad_schema",
    "missing_field",
    "bad_key",
    "bad_value",
    "bad_time",
]
CODES: tuple[Code, ...] = get_args(Code)


@dataclass(frozen=True, slots=True)
class Records:
    """One fetched batch, as columns."""

    keys: list[bytes | None]
    values: list[bytes | None]
    times_ms: Sequence[int]
    """Negative for a record that has no timestamp."""
    header: Callable[[str], Sequence[bytes | None]] | None = field(default=None, compare=False)
    """Gives each record's last header of a name. None will do when no record has headers."""
    headers: Callable[[int], Sequence[tuple[str, bytes | None]]] | None = field(
        default=None, compare=False
    )
    """Gives all the headers of the record in a row."""

    def __len__(self) -> int:
        return len(self.values)


def sizes_of(raws: Sequence[bytes | None]) -> NDArray[np.int64]:
    """0 for None."""
    return np.fromiter(map(length_hint, raws), np.int64, len(raws))


@dataclass(frozen=True, slots=True)
class Rejection:
    """A record that `monitors` could not use, in whole or in part."""

    row: int
    code: Code
    message: str
    monitors: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Decoded:
    observations: list[Observations]
    """One for each monitor, in the order of the monitors."""
    rejections: list[Rejection]
    """At most one for a record, in row order."""
    tombstones: int = 0
