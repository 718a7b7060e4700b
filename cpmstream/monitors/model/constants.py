"""Every number of the model, each with its reason. `python -m benchmarks.ablation` varies them."""

from typing import NamedTuple

import numpy as np

from cpmstream.monitors.arrays import Array

DAY = 86_400.0

SCALES = 7
"""Spans of 1, 3, 9 ... 729 points. A slower change shows in these as a distance from the mean."""
WARM_UP = 16
"""Points from which a series takes its origin, its unit and its first trend."""
LASTING = 7
"""Points that make a change. Fewer are outliers, which can add to an incident but are no event."""
HOLD = 12
"""Points for which a view that was unusual still counts. It is the incidents' default window."""
SETTLED = 27
"""Points at a new level before it is accepted, and before the way back from it is an event."""
UNTIMED = 300.0
"""The seconds that are taken to lie between points that have no times."""


class Constants(NamedTuple):
    """Those that kernels read at run time, so that a benchmark can vary them."""

    # What is usual
    habit: float = 3
    """The usual extreme is the third highest peak, so one or two excursions never become usual."""
    memory: float = 22
    """Epochs for which a peak counts: enough days for a weekly habit to be seen three times."""
    adult: float = 7 * DAY
    """Seconds of past from which a series knows its habits. Until then two peaks make one."""
    epochs: float = 8
    """An epoch is a day, or this part of a young series' life. Moments average so many."""
    day_points: float = 24
    """The least points in an epoch of a day, so that slow series learn by evidence."""
    prior: float = 2
    """Spans' worth of the finer scale's variance that a coarse view starts with."""
    evidence: float = 12
    """Spans from which a view stands on its own. Its margins shrink as it gathers them."""

    # How unusual
    range_share: float = 0.2
    """The unit of an excess is this share of the usual range, plus the spread of the peaks."""
    noticed: float = 0.25
    """The least excess that counts. Independent noise passes it in a view about once a month."""
    tail: float = 0.85
    """The usual extreme is held to be at most this much of a normal series', in deviations."""
    multiplicity: float = 1
    """Added to the log of `arl0`, since each point is tested in several views."""
    certain: float = 7
    """Deviations that are a change at any `arl0`. Chance gives them once in 4e11 tests."""
    confirmed: float = 3.5
    """Deviations of the rank test, or Fisher's, at the split. Seven points can just reach it."""
    confirmed_spread: float = 2.5
    wrong: float = 4
    trending: float = 0.8
    """The share of its variance that a line must explain before a series is taken to follow it."""
    decisive: float = 3
    """A level is told from another when they lie so many times the doubt about them apart."""

    # How strong
    scale: float = 1.2
    """Puts the strength of the moment on the scale where `WORTH_A_PAGE` is the lowest bar."""
    spike: float = 1
    """The weight of single points. Faults of servers are brief, and show in many series at once."""
    decay: float = 0.5
    """The weight of each coarser scale, over that of the one before."""
    sudden_cap: float = 3
    """The most excess that counts towards the strength of the moment: breadth, not height."""
    lasting_cap: float = 30
    """The most excess of one scale that counts towards being gross."""
    weakest: float = 0.3
    ragged: float = 1
    margin: float = 8
    top: float = 3
    soft: float = 0
    levels: float = 0.5
    noisy: float = 1
    repeaty: float = 1
    lapse: float = 1
    squared: float = 1
    rated: float = 2
    visible: float = 0.15
    worth: float = 1.3
    grown: float = 4 * DAY
    youth: float = 7 * DAY
    gross: float = 9
    """The graded excess of the level, summed over the scales, that anyone would see on a chart."""

    def record(self) -> Array:
        return np.array([tuple(self)], [(name, "f8") for name in self._fields])
