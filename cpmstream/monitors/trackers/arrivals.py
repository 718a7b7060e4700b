"""The exponential CPMs, made to hold their false-alarm rate for the gaps of real arrivals.

Whatever their distribution, the rank of each gap among those since the restart is uniform and
independent of the ranks before it. So the detector is given the exponential score of that rank.
A regular heartbeat then shows a change of pace within a few beats, and one missed beat or one
long outage counts for no more than any longest gap.

Two Mann-Whitney CPMs see what the scores miss. One has the ranks in the segment: in a young one,
changed gaps soon rank mostly among each other, and their scores fade before they add up. One has
the ranks in the window alone: where the rate drifts, as over a day, being the slowest of the
segment for a while is normal. Each statistic is divided by the inflation that its ranks have shown.
"""

from typing import Any, NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors import loops
from cpmstream.detectors.engine import Engine
from cpmstream.detectors.kernels import family, rank_window
from cpmstream.detectors.kernels.lookup import threshold
from cpmstream.detectors.kernels.rank_sums import rank_sum_maximum, rank_sums
from cpmstream.monitors.arrays import Array, Record, clip
from cpmstream.monitors.points import LEVEL, Points, Reading
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.trackers import dependence, gap_ranks
from cpmstream.monitors.trackers.direct import DirectTracker
from cpmstream.monitors.trackers.gap_ranks import Ranking

# So that it takes about five gaps to raise an alarm, and a retry or a stall raises none.
_LEAST_SHARE, _GREATEST_SHARE = 1 / 64, 255 / 256
# The log of each Mann-Whitney CPM's share of the budget. The clipped scores leave room for both.
_RANK_SUMS = float(np.log(1 / 6))


class Tests(NamedTuple):
    window: int
    startup: int
    places: Array
    """`dependence.scale_places`."""
    score_table: Array
    rank_sum_table: Array
    """Of U²."""


class RankedGapsTracker(DirectTracker):
    def __init__(self, config: MonitorConfig, engine: Engine) -> None:
        super().__init__(config, engine)
        window = engine.window
        self.layout |= gap_ranks.ranks_layout(window)
        tables = engine.table, Engine("mann-whitney", engine.arl0, window).table ** 2
        self._tests = Tests(window, engine.startup, dependence.scale_places(window), *tables)
        self._work = engine.plan.new_work()

    def read(self, parts: Parts, slot: int, log_arl0: float) -> Reading:
        """The nearness is that of the scores."""
        reading = super().read(parts, slot, log_arl0)
        detector, core = parts["detector"][slot].view(np.float64), parts["ranks"][slot]
        state = detector, core, parts["dependence"][slot, 0]
        statistic = _read(self.engine.plan.spec, self._tests, *state, self._work)
        return reading._replace(statistic=statistic)

    def alarms(self, parts: Parts, points: Points) -> Array:
        ranks = parts["ranks"], parts["local_ranks"], parts["dependence"]
        states = parts["detector"].view(np.float64), *ranks
        alarms = np.empty(len(points.slots), loops.ALARM)
        spec = self.engine.plan.spec
        return alarms[: _advance(spec, self._tests, states, points, self._work, alarms)]


@step
def _advance(
    spec: Any, tests: Tests, states: tuple[Array, ...], points: Points, work: Array, alarms: Array
) -> int:
    detectors, cores, local_ranks, learned = states
    raised = 0
    for i in range(len(points.slots)):
        slot, log_arl0, alarm = points.slots[i], points.log_arl0s[i], alarms[raised]
        detector, position = detectors[slot], int(detectors[slot, loops.SEEN])
        gap_ranks.take(cores[slot], local_ranks[slot], learned[slot], points.values[i], position)
        t, _, ranks = rank_window.contents(cores[slot], tests.window)
        _score(spec, detector, t, ranks[-1])
        if t < tests.startup:
            continue
        segment = Ranking(t, ranks, learned[slot, 0])
        local = Ranking(len(ranks), local_ranks[slot, : len(ranks)], learned[slot, 1])
        body = detector[loops.HEAD_WORDS :]
        m = _by_scores(spec, tests, body, segment, log_arl0, alarm, work)
        m = m or _by_rank_sum(tests, segment, tests.window, log_arl0 - _RANK_SUMS, alarm, work)
        if not m and t > tests.window:
            # The oldest splits change as the window slides, and would double the false alarms.
            m = _by_rank_sum(tests, local, tests.window // 2, log_arl0 - _RANK_SUMS, alarm, work)
        if m:
            alarm.position, alarm.aspect = i, LEVEL
            alarm.change_index, alarm.detection_index = position + 1 - m, position
            raised += 1
            gap_ranks.end_segment(segment, local, m, work)
            rank_window.reset(cores[slot])
            detector[loops.SINCE_RESTART :] = 0.0
    return raised


@step
def _score(spec: Any, detector: Array, t: int, rank: int) -> None:
    position = int(detector[loops.SEEN])
    if t == 1:  # the ranks also start afresh after the longest segment that they can count
        detector[loops.SINCE_RESTART :] = 0.0
    detector[loops.SEEN], detector[loops.SINCE_RESTART] = position + 1, t
    share = (rank - (rank_window.tie_noise(-1 - position) + 0.5) / 2**32) / t
    score = -np.log1p(-clip(share, _LEAST_SHARE, _GREATEST_SHARE))
    family.push(spec, detector[loops.HEAD_WORDS :], t, position, score)


@step
def _by_scores(
    spec: Any, tests: Tests, body: Array, of: Ranking, log_arl0: float, alarm: Record, work: Array
) -> int:
    """How many gaps follow the change that the test finds, or 0. It fills in `alarm`."""
    h = threshold(tests.score_table, of.t, log_arl0)
    if not family.scan(spec, body, of.t, h, work) > h:
        return 0
    alarm.statistic, m, alarm.direction = _strongest_score(spec, tests, body, of, work)
    alarm.threshold = h
    return m if alarm.statistic > h else 0


@step
def _strongest_score(
    spec: Any, tests: Tests, body: Array, of: Ranking, work: Array
) -> tuple[float, int, int]:
    """The statistic, allowing for dependence, and the `m` and direction of its split."""
    statistic = family.scan(spec, body, of.t, family.EXACT, work)
    m, direction, _ = family.explain(spec, body, of.t, 0.0, work)
    return statistic / gap_ranks.inflation(of, m, tests.places, work[0]), m, direction


@kernel
def _read(
    spec: Any, tests: Tests, detector: Array, core: Array, learned: Record, work: Array
) -> float:
    t, _, ranks = rank_window.contents(core, tests.window)
    if t < tests.startup:
        return 0.0
    segment = Ranking(t, ranks, learned)
    return _strongest_score(spec, tests, detector[loops.HEAD_WORDS :], segment, work)[0]


@step
def _by_rank_sum(
    tests: Tests, of: Ranking, longest: int, log_arl0: float, alarm: Record, work: Array
) -> int:
    """Like `_by_scores`, for changes within the newest `longest` gaps."""
    ranks, h = of.ranks[-longest:], threshold(tests.rank_sum_table, of.t, log_arl0)
    if rank_sum_maximum(ranks, of.t, 1.0, 0.0, h) <= h:
        return 0
    n, us, squares = len(ranks), work[0], work[1]
    rank_sums(ranks, of.t, us, squares)
    for i in range(n):
        squares[i] = us[i] ** 2
    best = family.best_split(squares, of.t, n)
    m, alarm.direction = n - 1 - best, np.sign(us[best])
    statistic = squares[best] / gap_ranks.inflation(of, m, tests.places, us)
    alarm.statistic, alarm.threshold = np.sqrt(statistic), np.sqrt(h)
    return m if statistic > h else 0
