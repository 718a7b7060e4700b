"""The clock and the liveness entries of format 1, which are told from today's by their sizes.

Its stamps are event times, so they hold as ages under an epoch of 0.
"""

import numpy as np

from cpmstream.monitors.arrays import Array

CLOCK = np.dtype([("now", "<i8"), ("runs", "<i8", 3), ("started", "?")])
ENTRY = np.dtype(
    [
        *[(name, "<i8") for name in ("stamp", "turn", "time", "doubted")],
        *[(name, "?") for name in ("has_time", "has_doubt", "silent", "early", "gap_reported")],
    ]
)


def reading(stored: bytes) -> tuple[int, bool]:
    """The time, and whether the clock had started."""
    [clock] = np.frombuffer(stored, CLOCK)
    return int(clock["now"]), bool(clock["started"])


def entries(stored: list[bytes], today: np.dtype[np.void], patience: int) -> Array:
    old = np.frombuffer(b"".join(stored), ENTRY)
    new = np.zeros(len(old), today)
    skew = old["time"] - old["stamp"]
    new["offset"] = np.where(np.abs(skew) > patience, skew, 0)
    new["time"] = new["told"] = old["time"]
    new["stamp"] = new["seen"] = new["heard_at"] = old["stamp"]
    new["known"] = new["dated"] = old["has_time"]
    new["silent"] = old["silent"]
    return new
