"""A young series has no past to differ from, so it is judged by what its peers have shown.

NEWBORN ── near its peers, or they are not alike ──▶ YOUNG ── `YOUTH` points ──▶ GROWN
   │ far from them                        ▲   ▲        │ far from its own first level
   ▼                                      │   │        ▼
OUTLIER ──── back, or accepted ───────────┘   └─── ESTRANGED
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.expect.constants import ALIKE, APART, FEWEST_ALIKE, RUN, YOUTH
from cpmstream.monitors.test.model.constants import LASTING

NEWBORN, YOUNG, GROWN, OUTLIER, ESTRANGED = range(5)
NOTHING, LEFT, RETURNED, ACCEPTED = range(4)

YOUTHFUL = np.dtype(
    [
        ("total", "f4"),  # of the streak's distances, in bars. While away, the seconds of that
        ("stage", "u1"),
        ("points", "u1"),
        ("streak", "i1"),  # points in a row that speak for another stage, with their side
    ],
    align=True,
)


@step
def bar(youth: Record, level: Record, own_noise: float) -> float:
    """The distance that sets it apart, or NaN where the peers cannot say."""
    centre, noise = level.level + level.centre, level.noise + 0.0
    alike = level.spread <= max(ALIKE * abs(centre), noise)
    if level.count < FEWEST_ALIKE or np.isnan(noise) or not (alike or youth.stage >= OUTLIER):
        return np.nan
    if youth.stage in (NEWBORN, OUTLIER):
        # The spread of a few members is often too small by chance.
        spread = math.sqrt(level.spread**2 + noise**2 / LASTING) * (1 + RUN / level.count)
    else:
        spread = max(noise, own_noise)
    # Peers that agree exactly make no outlier of a difference that no chart would show.
    return max(APART * spread, ALIKE / 2 * abs(centre), 1e-150)


@step
def follow(youth: Record, distance: float, gap: float, accept_after: float) -> int:
    """Take a point's distance, in bars, and give what has happened."""
    if youth.stage >= OUTLIER:
        youth.total += gap
        youth.streak = youth.streak + 1 if abs(distance) < 1 / 2 else 0
        if youth.streak < LASTING and youth.total <= accept_after:
            return NOTHING
        happened = RETURNED if youth.streak >= LASTING else ACCEPTED
        youth.stage, youth.streak, youth.points = YOUNG, 0, 0
        return happened
    if not abs(distance) > 1 / 2:
        youth.streak, youth.points = 0, youth.points + 1
        youth.stage = YOUNG if youth.points < YOUTH else GROWN
        return NOTHING
    if distance * youth.streak <= 0:
        youth.streak, youth.total = 0, 0.0
    youth.streak += 1 if distance > 0 else -1
    youth.total += min(abs(distance), 2.0)
    if abs(youth.streak) < LASTING:
        return NOTHING
    if youth.total < LASTING:
        youth.stage, youth.streak = YOUNG if youth.stage == NEWBORN else GROWN, 0
        return NOTHING
    youth.stage = OUTLIER if youth.stage == NEWBORN else ESTRANGED
    youth.streak, youth.total = 0, 0.0
    return LEFT
