"""All that the model keeps of one series, and what its kernels are given."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.test.model.constants import SUDDEN_SCALES
from cpmstream.monitors.test.model.past import PAST
from cpmstream.monitors.test.model.trend import LINE
from cpmstream.monitors.test.model.views import LADDER, VIEWS
from cpmstream.monitors.test.size import LeastChange

NORMAL, SUSPECT, AWAY = range(3)

# The view that has passed its threshold, while the change waits to be placed and confirmed.
ALARM = np.dtype(
    [
        ("at", "i8"),  # the series' count then, or 0 for no alarm
        ("distance", "f4"),  # from the view's mean
        ("statistic", "f4"),
        ("threshold", "f4"),
        ("by", "i4"),  # the view
    ]
)
# The time from a first unusual view until the series is back or accepted. Levels are heights.
EXCURSION = np.dtype(
    [
        ("began", "i8"),  # the time that its findings give
        ("first", "i8"),  # that of the first finding since the series was normal, or 0
        ("start", "i8"),  # the count at which it began
        ("grew", "i8"),  # the count at which `furthest` last did
        ("until", "i8"),  # the count up to which a view has been unusual
        ("brief_until", "i8"),  # the same for the two finest scales, once they were far out
        ("left", "i8"),  # the count before the first point of its first change
        ("changed", "f8"),  # the series' age at its last change
        ("baseline", "f4"),  # where the view `watched` was before it
        ("move", "f4"),  # from there
        ("furthest", "f4"),  # the most deviations of any view
        ("statistic", "f4"),  # of the alarm of its last change
        ("threshold", "f4"),
        ("points_back", "u1"),  # points for which it has looked to be back
        ("watched", "u1"),
        ("state", "u1"),
        ("withheld", "?"),  # whether its event waits for it to reach `min_change`
        ("sloped", "?"),  # whether it began as a turn, not as a step
        ("gross", "?"),
    ]
)
# How unusual the excursion is, by scale.
STRENGTH = np.dtype(
    [
        ("reading", "f8"),  # when the view `strongest` last rose, and that view's value then
        ("value", "f4"),
        ("sudden", "f4", SUDDEN_SCALES),  # the highest recent excess of any view
        ("raised", "u4", SUDDEN_SCALES),  # the low bits of the count at which that last rose
        ("told", "f4"),  # the strength in the last finding
        ("told_at", "u4"),
        ("told_lasting", "f4"),
        ("strongest", "u1"),  # the view that a finding speaks of
        ("side", "i1"),  # on which its single points last left what is usual
        ("risen", "?"),  # at this point
    ],
    align=True,
)
# A move that the series may take back without news: one that was accepted, or lost in its swing.
UNDO = np.dtype(
    [
        ("until", "f8"),
        ("turn", "f8"),  # what it added to the slope of the trend
        ("clock", "f8"),  # and when
        ("move", "f4"),
        ("accepted", "?"),
    ]
)

MODEL = np.dtype(
    [
        ("count", "i8"),  # points that the ladder has taken
        ("since", "i8"),  # of them, since the last change or burst of outliers
        ("held", "i8"),  # since the last change
        ("gap_at", "i8"),  # the count at the first point after its last gap in time
        ("offset", "f8"),  # a height is the value less this, over `unit`. It follows the trend
        ("unit", "f8"),
        ("slope", "f8"),  # of the trend, in values a second
        ("clock", "f8"),  # seconds since the first point, with every gap in full
        ("age", "f8"),  # the same, but a gap counts for a day at most
        ("reading", "f8"),  # the last, with its season in it
        ("epoch_start", "i8"),  # the count and the age at which the last epoch closed
        ("epoch_age", "f8"),
        ("learned", "f8"),  # the seconds that it has learned from. A day takes `day_points`
        ("baseline_since", "f8"),  # the age at which the level was last accepted
        ("line", LINE),
        ("alarms", ALARM, 2),  # of a change of level, and of one of spread
        ("excursion", EXCURSION),
        ("undo", UNDO),
        ("pace", "f4"),  # the usual seconds between points
        ("known_pace", "f4"),  # the pace at which it has learned
        ("missed", "f4"),  # the points that would have filled that gap
        ("grain", "f4"),  # the least move, as a height, or 0 if it has never moved
        ("known_grain", "f4"),  # the same, when the last epoch closed
        ("strength", STRENGTH),
        ("ladder", LADDER),
        ("pasts", PAST, VIEWS),
    ],
    align=True,
)

EARLIER = np.dtype(
    [("count", "i8"), ("pace", "f8"), ("offset", "f8"), ("unit", "f8"), ("means", LADDER["means"])]
)
"""The ladder as it stood at a detection, for its trace."""


class Rules(NamedTuple):
    """What a monitor's settings ask of the model."""

    kind: int
    views: int
    """Those that are tested, as bits."""
    startup: int
    accept_after: float
    least: LeastChange
    tested: int
    """The only direction that is tested, or 0."""
    reported: int
    """The only direction that is reported, or 0."""


class Series(NamedTuple):
    """One series at one point."""

    model: Record
    ring: Array
    timeline: Record
    marks: Array
    rules: Rules
    c: Record
    """The constants."""
    floor: float
    """See `Points.floors`."""
    room: Array


@step
def is_alarmed(model: Record) -> bool:
    return bool(model.alarms[0].at or model.alarms[1].at)


@step
def way_back(model: Record) -> float:
    """The move to where the series was before the change that it may undo."""
    undo = model.undo
    return float(undo.move - undo.turn * (model.clock - undo.clock) / model.unit)


@step
def is_way_back(model: Record, c: Record, move: float) -> bool:
    return bool(model.age < model.undo.until and c.decisive * abs(move / way_back(model) - 1) < 1)
