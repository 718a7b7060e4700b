"""A new series has no past to differ from, so it is judged by what its peers have shown.

NEW ──── near its peers, or they are not alike ──▶ WARMING ── `WARM_UP` points ──▶ WARM
 │ far from them                                    ▲ ▲ │ far from its own first level
 ▼                                                  │ │ ▼
OUTLIER ──── back, or accepted ─────────────────────┘ SHIFTED
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.expect.constants import ALIKE, APART, FEWEST_ALIKE, RUN, WARM_UP
from cpmstream.monitors.test.model.constants import LASTING

NEW, WARMING, WARM, OUTLIER, SHIFTED = range(5)
NOTHING, LEFT, RETURNED, ACCEPTED = range(4)

COLD_START = np.dtype(
    [
        ("total", "f4"),  # of the streak's distances, in bars. While away, the seconds of that
        ("stage", "u1"),
        ("points", "u1"),
        ("streak", "i1"),  # points in a row that speak for another stage, with their side
    ],
    align=True,
)


@step
def bar(state: Record, level: Record, own_noise: float) -> float:
    """The distance that sets it apart, or NaN where the peers cannot say."""
    centre, noise = level.level + level.centre, level.noise + 0.0
    alike = level.spread <= max(ALIKE * abs(centre), noise)
    if level.count < FEWEST_ALIKE or np.isnan(noise) or not (alike or state.stage >= OUTLIER):
        return np.nan
    if state.stage in (NEW, OUTLIER):
        # The spread of a few members is often too small by chance.
        spread = math.sqrt(level.spread**2 + noise**2 / LASTING) * (1 + RUN / level.count)
    else:
        spread = max(noise, own_noise)
    # Peers that agree exactly make no outlier of a difference that no chart would show.
    return max(APART * spread, ALIKE / 2 * abs(centre), 1e-150)


@step
def follow(state: Record, distance: float, gap: float, accept_after: float) -> int:
    """Take a point's distance, in bars, and give what has happened."""
    if state.stage >= OUTLIER:
        state.total += gap
        state.streak = state.streak + 1 if abs(distance) < 1 / 2 else 0
        if state.streak < LASTING and state.total <= accept_after:
            return NOTHING
        happened = RETURNED if state.streak >= LASTING else ACCEPTED
        state.stage, state.streak, state.points = WARMING, 0, 0
        return happened
    if not abs(distance) > 1 / 2:
        state.streak, state.points = 0, state.points + 1
        state.stage = WARMING if state.points < WARM_UP else WARM
        return NOTHING
    if distance * state.streak <= 0:
        state.streak, state.total = 0, 0.0
    state.streak += 1 if distance > 0 else -1
    state.total += min(abs(distance), 2.0)
    if abs(state.streak) < LASTING:
        return NOTHING
    if state.total < LASTING:
        state.stage, state.streak = WARMING if state.stage == NEW else WARM, 0
        return NOTHING
    state.stage = OUTLIER if state.stage == NEW else SHIFTED
    state.streak, state.total = 0, 0.0
    return LEFT
