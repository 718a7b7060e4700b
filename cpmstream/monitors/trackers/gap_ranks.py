"""Gaps ranked in their segment and in their window, and how dependent each ranking is."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.detectors.kernels import rank_window
from cpmstream.detectors.kernels.rank_sums import rank_sums
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.trackers import dependence

_SETTLED = 64  # gaps before a change. A shorter stay is taken for part of a burst
_SHARP = 9.0  # U² within the window, which slow drift does not reach


class Ranking(NamedTuple):
    """The ranks of the window's gaps among `t` gaps, and what was learned of such ranks."""

    t: int
    ranks: Array
    learned: Record


def ranks_layout(window: int) -> dict[str, np.dtype]:
    """In the order in which `take` has them."""
    return {
        "ranks": np.dtype((np.float32, rank_window.core_bytes(window, 4) // 4)),
        "local_ranks": np.dtype((np.min_scalar_type(window), window)),
        "dependence": np.dtype((dependence.DEPENDENCE, 2)),
    }


@step
def take(core: Array, local: Array, learned: Array, gap: float, position: int) -> None:
    """Take a gap into both rankings. Each learns from the gap that leaves the window."""
    window = len(local)
    t, _, ranks = rank_window.contents(core, window)
    if t >= window:
        oldest = local[0]
        dependence.learn(learned[0], (ranks[0] - 0.5) / t)
        dependence.learn(learned[1], (oldest - 0.5) / window)
        for i in range(window - 1):
            local[i] = local[i + 1] - (local[i + 1] > oldest)
    rank_window.push_value(core, window, gap, position)
    values, above = rank_window.contents(core, window).values, 0
    newest, noise = len(values) - 1, rank_window.tie_noise(position)
    for i in range(newest):
        wins_tie = rank_window.tie_noise(position - newest + i) > noise
        larger = (values[i] > values[newest]) | ((values[i] == values[newest]) & wins_tie)
        local[i] += larger
        above += larger
    local[newest] = len(values) - above


@step
def inflation(of: Ranking, m: int, places: Array, room: Array) -> float:
    """Of the statistic of the split before the newest `m` gaps."""
    scores = room[: len(of.ranks)]
    for i in range(len(scores)):
        scores[i] = of.ranks[i]
    f = dependence.inflation(dependence.inflations(of.learned, dependence.U), places[m])
    return max(f, dependence.lag_one_inflation(of.learned, dependence.U, scores, m, of.t))


@step
def end_segment(segment: Ranking, local: Ranking, m: int, work: Array) -> None:
    """Bursts and drift are learned. A sharp step from a settled pace would dull the next test."""
    rank_sums(local.ranks, local.t, work[0], work[1])
    is_step = segment.t - m >= _SETTLED and work[0, local.t - 1 - m] ** 2 >= _SHARP
    dependence.end_segment(segment.learned, segment.ranks, segment.t, m * is_step)
    dependence.end_segment(local.learned, local.ranks, local.t, m * is_step)
