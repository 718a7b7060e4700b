"""Every number of the model, each with its reason. `python -m benchmarks.ablation` varies them."""

from typing import NamedTuple

import numpy as np

from cpmstream.monitors.arrays import Array

DAY = 86_400.0

SCALES = 7
"""Spans of 1, 3, 9 ... 729 points. A slower change shows in these as a distance from the mean."""
SUDDEN_SCALES = 3
"""The finest of them, which make the strength of the moment. The fourth would add a sixteenth."""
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
GAP = 8
"""Usual times between points, past which some are missing. Such a gap says nothing of the pace."""
RECENT = 64
"""Points that the pace of a series, and that of each view, is a mean of."""
TREND_DAYS = 2
"""A line that fits for so long is no part of a daily cycle."""
NEVER_MOVED = 0.01
"""Of its level: the unit in which a constant's first move is judged to be gross."""
ORDINARY = 2
"""Deviations within which a view is taken to move, until its own peaks are known."""
GROWTH = 1.25
"""The ratio at which a strength, a suspicion or a fit is really greater than another."""


class Constants(NamedTuple):
    """Those that kernels read at run time, so that a benchmark can vary them."""

    # What is usual
    habit: float = 3
    """The usual extreme is the third highest peak, so one or two excursions never become usual."""
    memory: float = 15
    """Epochs for which a peak counts in full. It then fades, so a weekly habit is seen thrice."""
    longest_memory: float = 60
    """The same where epochs have few points. Last spring's storms are no habit in autumn."""
    adult: float = 7 * DAY
    """The past from which a series knows its habits. Until then two peaks make one. The
    strength of the moment is whole from half of it, and what lasts weighs in full from as many
    points as it has at `UNTIMED`."""
    epochs: float = 8
    """An epoch is a day, or this part of a young series' life. Moments average so many, and a
    view's margins shrink as its degrees of freedom pass this number."""
    day_points: float = 24
    """The least points in an epoch of a day, so that slow series learn by evidence."""
    prior: float = 2
    """Spans' worth of the finer scale's variance that a coarse view starts with."""
    evidence: float = 12
    """Spans from which a view stands on its own. One with no finer scale waits for half."""

    # How unusual
    range_share: float = 0.3
    """The unit of an excess is this share of the usual range. For a peak, add their spread."""
    noticed: float = 0.2
    """The least excess that counts. It keeps the findings of mere noise few."""
    tail: float = 0.85
    """The usual extreme is held to be at most this much of a normal series', in deviations."""
    multiplicity: float = 0.5
    """Added to the log of `arl0`, since each point is tested in several views."""
    certain: float = 7
    """Deviations that are a change at any `arl0`. Chance gives them once in 4e11 tests."""
    confirmed: float = 3.5
    """Deviations of the rank test, or Fisher's, at the split. Seven points can just reach it.
    Ranks show a change of spread less well, so that needs one less."""
    unit_root: float = 30
    """Returns to its level that a random walk seems to have made, in one case of a hundred."""
    trending: float = 0.8
    """The share of its variance that a line must explain before a series is taken to follow it."""
    decisive: float = 3
    """Two things are told apart when they differ by so many times the doubt about them."""

    # How strong
    sudden: float = 1.02
    """The weight of single points. Each coarser scale has a third. One wild point, of any
    height, then stays just under `WORTH_A_PAGE`, and two pass it."""
    weakest: float = 0.6
    """The least strength that is worth a finding."""
    visible: float = 0.15
    """Of the range of single points: the least unit in which a chart shows a lasting level."""
    lasting_cap: float = 30
    """The most excess of one scale that counts, so that nothing is gross before nine points."""
    gross: float = 7.5
    """The graded excess, summed over the scales, that anyone would see on a chart."""

    def record(self) -> Array:
        return np.array([tuple(self)], [(name, "f8") for name in self._fields])
