"""Sizes that several parts of format 1 share."""

import numpy as np


def opaque(size: int) -> np.dtype:
    """A part whose fields no conversion reads."""
    return np.dtype((np.uint8, size))


def rank_window(window: int, itemsize: int, knots: int) -> int:
    return -(-(16 + window * (itemsize + 4) + knots * (itemsize + 6)) // 8) * 8


def timeline(window: int) -> dict[str, np.dtype]:
    return {"timeline": opaque(48), "marks": opaque(6 * window)}
