"""Rows that have a whole number for each distinct text, or -1 for none."""

from collections.abc import Sequence

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.suggest.frames import Column


def joined(columns: Sequence[Column], size: int) -> Array:
    codes = np.zeros(size, np.int64)
    for column in columns:
        codes = paired(codes, column.codes)
    return codes


def coded(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def paired(codes: Array, other: Array) -> Array:
    return coded(codes * (other.max() + 2) + other + 1)


def owners_of(finer: Array, codes: Array) -> Array:
    """For each of the finer codes, the code that its rows have."""
    owners = np.zeros(finer.max() + 1, np.int64)
    owners[finer] = codes
    return owners


def distinct(codes: Array) -> int:
    return len(np.unique(codes))


def determines(codes: Array, other: Array, slack: float = 0.0) -> bool:
    """Whether each code has one other. With `slack`, that share of them may have a second."""
    given = other >= 0
    return distinct(paired(codes, other)[given]) <= (1 + slack) * distinct(codes[given])


def repeats(column: Column) -> bool:
    return 2 * len(column.texts) <= len(column.rows)


def extents(codes: Array, seconds: Array) -> tuple[Array, Array]:
    """The first and the last time of each code. They are infinite where it has none."""
    given = (codes >= 0) & np.isfinite(seconds)
    first, last = np.full(codes.max() + 1, np.inf), np.full(codes.max() + 1, -np.inf)
    np.minimum.at(first, codes[given], seconds[given])
    np.maximum.at(last, codes[given], seconds[given])
    return first, last


def at_once(codes: Array, finer: Array, seconds: Array) -> bool:
    """Whether some code has several finer ones side by side, and not only one after another."""
    both = paired(codes, finer)
    first, last = extents(both, seconds)
    lived = np.bincount(owners_of(both, codes), np.maximum(last - first, 0))
    start, end = extents(codes, seconds)
    return bool((lived > 1.5 * np.maximum(end - start, 0)).any())
