"""The season's parts in formats 1 and 2."""

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.conditioning.season.noise import cells_of
from cpmstream.monitors.series.slots import Parts

_WEEK = 7 * 86_400 * 10**6


def layout(version: int, period: int) -> dict[str, np.dtype]:
    """In their stored order. `period` is in microseconds."""
    sizes = {"season": 80, "profile": 6 * (96 if period % _WEEK else 168)}
    if version == 2:
        sizes |= {"noise": 60, "doubts": 48}
    return {name: np.dtype((np.uint8, size)) for name, size in sizes.items()}


def convert(version: int, config: MonitorConfig, old: Parts, new: Parts) -> None:
    """Fill in the season's parts of `new`, which are zeros, for all its series."""
    for name in ("season", "profile", "noise", "doubts"):
        if name in old:
            new[name].view(np.uint8).reshape(old[name].shape)[:] = old[name]
    if version == 1:  # heights filled the bytes that hold the noise, which is yet to be learned
        cells_of(new["profile"])[:] = 0
