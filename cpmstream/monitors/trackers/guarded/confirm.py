"""Whether a rank CPM's evidence for a change survives what real series do."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.detectors.kernels import rank_window
from cpmstream.detectors.kernels.rank_sums import rank_sum_maximum, rank_sums, tied_rank_sums
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.points import LEVEL, SPREAD
from cpmstream.monitors.trackers.dependence import (
    DEPENDENCE,
    M,
    U,
    inflation,
    inflations,
    lag_one_inflation,
)
from cpmstream.monitors.trackers.guarded import debt as debts

SHORTEST = 7  # points. A shorter excursion is an outlier
WORK_ROWS = 6
BY_JUMP, BY_VALUES, BY_INCREMENTS, BY_BASELINE = range(4)
# What is kept beside a rank window. `kendall` is the segment's Mann-Kendall sum.
CPM = np.dtype([("dependence", DEPENDENCE), ("kendall", "f8")])

_CLEAN = 0.8  # of the largest U² that a split can have
_CLEAN_POINTS = 24


class Test(NamedTuple):
    """The statistic is `level * U² + spread * M²`."""

    window: int
    level: float
    spread: float
    places: Array
    """`dependence.scale_places`."""


class Bar(NamedTuple):
    by: int
    """Which of the tests it is for."""
    h: float
    unit: float
    """What each threshold's worth of debt adds to `h`."""


class Split(NamedTuple):
    m: int
    """Points after the change. 0 when nothing is confirmed."""
    by: int
    statistic: float
    bar: float
    aspect: int
    direction: int
    clean: bool


@step
def no_split() -> Split:
    return Split(0, BY_VALUES, 0.0, 0.0, LEVEL, 0, False)


@step
def confirm(test: Test, core: Array, cpm: Record, debt: Record, asked: Bar, work: Array) -> Split:
    nothing, h = no_split(), asked.h
    t, _, ranks = rank_window.contents(core, test.window)
    f_u, f_m = inflations(cpm.dependence, U), inflations(cpm.dependence, M)
    least_u, least_m = inflation(f_u, test.places[SHORTEST]), inflation(f_m, test.places[SHORTEST])
    if rank_sum_maximum(ranks, t, test.level / least_u, test.spread / least_m, h) <= h:
        return nothing

    n, us, ms = len(ranks), work[0], work[1]
    statistic, m = strongest(test, ranks, t, cpm, work)
    if statistic <= h or m < SHORTEST:
        return nothing
    u, mood = us[n - 1 - m], ms[n - 1 - m]
    level, spread = test.level * u * u, test.spread * mood * mood
    clean = u * u >= _CLEAN * 3 * m * (t - m) / (t + 1)
    bar = h + asked.unit * debts.surcharge(debt, clean and m >= _CLEAN_POINTS)
    if statistic <= bar or (2 * level > spread and _is_a_ramp(u, cpm.kendall, t, h)):
        return nothing

    own_u, own_m = _lag_one_inflations(ranks, t, m, cpm.dependence, work[2])
    place = test.places[m]
    statistic = level / max(inflation(f_u, place), own_u) + spread / max(
        inflation(f_m, place), own_m
    )
    if statistic <= bar or _is_tie_noise(test, core, m, h, work[2:]):
        return nothing

    # A huge step puts its points in one tail, which raises M too: there U² is 0.6 of M².
    is_level = level >= spread if mood < 0 else 2 * level > spread
    direction = int(np.sign(u if is_level else mood))
    m = _plain_best(test, us[:n], ms[:n], m)
    return Split(m, asked.by, statistic, bar, LEVEL if is_level else SPREAD, direction, clean)


@step
def strongest(test: Test, ranks: Array, t: int, cpm: Record, work: Array) -> tuple[float, int]:
    """The largest statistic once each split is deflated by the learned dependence, and its m.

    It leaves U and M of every split in the first two rows of `work`.
    """
    n, us, ms, room = len(ranks), work[0], work[1], work[2]
    f_u, f_m = inflations(cpm.dependence, U), inflations(cpm.dependence, M)
    rank_sums(ranks, t, us, ms)
    for i in range(n):
        place = test.places[n - 1 - i]
        level, spread = test.level * us[i] ** 2, test.spread * ms[i] ** 2
        room[i] = level / inflation(f_u, place) + spread / inflation(f_m, place)
    best = 1
    for i in range(2, n - 2):
        best = i if room[i] > room[best] else best
    return room[best], n - 1 - best


@step
def _is_a_ramp(u: float, kendall: float, t: int, h: float) -> bool:
    """Whether a line explains the shift. A true step keeps a quarter of U², and a ramp none."""
    trend = 18 * kendall**2 / (t * (t - 1.0) * (2.0 * t + 5))
    return kendall * u > 0 and u * u - trend < h / 4


@step
def _lag_one_inflations(
    ranks: Array, t: int, m: int, dependence: Record, room: Array
) -> tuple[float, float]:
    scores = room[: len(ranks)]
    for i in range(len(ranks)):
        scores[i] = ranks[i] - (t + 1) / 2
    of_level = lag_one_inflation(dependence, U, scores, m, t)
    for i in range(len(ranks)):
        scores[i] *= scores[i]
    return of_level, lag_one_inflation(dependence, M, scores, m, t)


@step
def _is_tie_noise(test: Test, core: Array, m: int, h: float, work: Array) -> bool:
    """Whether less than half of the threshold is left once scores are averaged over their ties."""
    t = rank_window.count(core)
    n, us, ms = min(t, test.window), work[2], work[3]
    if not rank_window.tie_groups(core, test.window, work[0][:n], work[1][:n]):
        return False
    tied_rank_sums(work[0][:n], work[1][:n], t, us, ms)
    return test.level * us[n - 1 - m] ** 2 + test.spread * ms[n - 1 - m] ** 2 < h / 2


@step
def _plain_best(test: Test, us: Array, ms: Array, m: int) -> int:
    """Deflating favours short splits, so the change is placed at the plain maximum up to 2m."""
    n, best, most = len(us), m, 0.0
    for count in range(m, min(2 * m, n - 2) + 1):
        plain = test.level * us[n - 1 - count] ** 2 + test.spread * ms[n - 1 - count] ** 2
        if plain > most:
            best, most = count, plain
    return best
