"""What conditioning gives a tracker, and what the tracker finds."""

from typing import NamedTuple, Protocol

import numpy as np

from cpmstream.detectors.kernels import family
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.series.slots import Parts

LEVEL, SPREAD = family.LEVEL, family.SPREAD
TREND = 2  # published as a level event
STEP, DRIFT, STUCK, FLAT, MOVING = range(5)
"""The shapes of detections. `MOVING` is the end of `STUCK`."""

BACK, AWAY = 1, 2
"""What a tracker may know of a detection: the series is where it was, or has left its level."""

DETECTION = np.dtype(
    [
        ("position", "i8"),  # of the point that raised it
        ("change_index", "i8"),
        ("detection_index", "i8"),
        ("changed_at", "i8"),
        ("before_count", "i8"),
        ("before_level", "f8"),
        ("before_spread", "f8"),
        ("after_level", "f8"),
        ("after_spread", "f8"),
        ("statistic", "f8"),
        ("threshold", "f8"),
        ("aspect", "i4"),
        ("direction", "i4"),
        ("shape", "i4"),
        ("back", "i4"),  # `BACK`, `AWAY` or 0
    ]
)
# A point that has left its series' window.
LEFT = np.dtype([("value", "f8"), ("time", "i8")])


class Points(NamedTuple):
    """The observations of a batch that are to be tested, as columns."""

    slots: Array
    values: Array
    times: Array
    indices: Array
    """Each one's index among all the accepted observations of its series."""
    log_arl0s: Array
    floors: Array
    """A change this small may be an error of the conditioning."""
    plain: Array
    """The values with their season still in them."""
    exact: Array
    """Whether each is just what its season expected, so that a repeat of it is no sticking."""
    left: Array
    """Room in which the tracker notes what each point pushed out of the window, for `trace/`."""


class Reading(NamedTuple):
    """Where one series stands."""

    since_restart: int
    values: list[float]
    statistic: float
    threshold: float


class Tracker(Protocol):
    """Runs a method over points, and describes the changes that are large enough to report."""

    layout: dict[str, np.dtype]

    def advance(self, parts: Parts, points: Points) -> Array:
        """The batch's `DETECTION` rows, in order."""

    def read(self, parts: Parts, slot: int, log_arl0: float) -> Reading: ...
