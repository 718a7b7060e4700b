"""The exponential CPMs, made to hold their false-alarm rate for gaps that are not exponential.

Whatever their distribution, the rank of each gap among those since the restart is uniform and
independent of the ranks before it. So the detector is given the exponential score of that rank.
A regular heartbeat then shows a change of pace within a few beats, and one missed beat or one
long outage counts for no more than any longest gap.

In a young segment the changed gaps soon rank mostly among each other, and their scores fade before
they add up to an alarm. So a Mann-Whitney CPM, which ranks every gap anew, watches the same ranks.
"""

from typing import Any, NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors import loops, rank_window
from cpmstream.detectors.engine import Engine
from cpmstream.detectors.lookup import threshold
from cpmstream.detectors.rank_sums import rank_sum_maximum, rank_sums
from cpmstream.monitors.arrays import Array, Record, clip
from cpmstream.monitors.direct import DirectTracker
from cpmstream.monitors.points import LEVEL, Points
from cpmstream.monitors.slots import Parts

# So that it takes about five gaps to raise an alarm, and a retry or a stall raises none.
_LEAST_SHARE, _GREATEST_SHARE = 1 / 64, 255 / 256
# Of the budget. The scores, being clipped, use three quarters of theirs.
_RANK_SUM_LOG_SHARE = float(np.log(1 / 4))


class Tests(NamedTuple):
    window: int
    startup: int
    score_table: Array
    rank_sum_table: Array
    """Of U²."""


class RankedGapsTracker(DirectTracker):
    def __init__(self, config: MonitorConfig, engine: Engine) -> None:
        super().__init__(config, engine)
        core_bytes = rank_window.core_bytes(engine.window, itemsize=4)
        self.layout["ranks"] = np.dtype((np.float32, core_bytes // 4))
        rank_sum_table = Engine("mann-whitney", engine.arl0, engine.window).table ** 2
        self._tests = Tests(engine.window, engine.startup, engine.table, rank_sum_table)
        self._work = engine.plan.new_work()

    def _alarms(self, parts: Parts, points: Points) -> Array:
        spec, states = self.engine.plan.spec, parts["detector"].view(np.float64)
        return _advance(spec, self._tests, states, parts["ranks"], points, self._work)


@kernel
def _advance(
    spec: Any, tests: Tests, states: Array, cores: Array, points: Points, work: Array
) -> Array:
    slots, rates = points.slots, points.log_arl0s
    window, startup, table, _ = tests
    alarms, scores, raised = np.empty(len(slots), loops.ALARM), np.empty(len(slots)), 0
    room = np.empty((2, window))
    for i in range(len(slots)):
        core, position = cores[slots[i]], int(states[slots[i], loops.SEEN])
        rank = rank_window.push_value(core, window, points.values[i], position)
        within = (rank_window.tie_noise(-1 - position) + 0.5) / 2**32
        share = (rank - within) / rank_window.count(core)
        scores[i] = -np.log1p(-clip(share, _LEAST_SHARE, _GREATEST_SHARE))
        by_scores = loops.advance(
            spec, startup, table, states, slots, scores[: i + 1], rates, i, work, alarms[raised:]
        )[1]
        if by_scores or _by_rank_sum(tests, core, position, rates[i], alarms[raised], room):
            alarms[raised].position = i
            raised += 1
            states[slots[i], loops.SINCE_RESTART :] = 0.0
            rank_window.reset(core)
    return alarms[:raised]


@step
def _by_rank_sum(
    tests: Tests, core: Array, position: int, log_arl0: float, alarm: Record, room: Array
) -> bool:
    """Whether the Mann-Whitney CPM alarms, in which case it describes that in `alarm`."""
    t, _, ranks = rank_window.contents(core, tests.window)
    h = threshold(tests.rank_sum_table, t, log_arl0 - _RANK_SUM_LOG_SHARE)
    if t < tests.startup or rank_sum_maximum(ranks, t, 1.0, 0.0, h) <= h:
        return False
    n, us, best = len(ranks), room[0], 0
    rank_sums(ranks, t, us, room[1])
    for i in range(1, n - 2):
        best = i if abs(us[i]) > abs(us[best]) else best
    alarm.change_index, alarm.detection_index = position + 2 + best - n, position
    alarm.statistic, alarm.threshold = abs(us[best]), np.sqrt(h)
    alarm.direction, alarm.aspect = np.sign(us[best]), LEVEL
    return True
