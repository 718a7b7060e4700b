"""The exponential CPMs, made to hold their false-alarm rate for gaps that are not exponential.

Whatever their distribution, the rank of each gap among those since the restart is uniform and
independent of the ranks before it. So the detector is given the exponential score of that rank.
A regular heartbeat then shows a change of pace within a few beats, and one missed beat or one
long outage counts for no more than any longest gap.
"""

from typing import Any

import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors import loops, rank_window
from cpmstream.detectors.engine import Engine
from cpmstream.monitors.arrays import Array, clip
from cpmstream.monitors.direct import DirectTracker
from cpmstream.monitors.points import Points
from cpmstream.monitors.slots import Parts

_WINDOW = 32  # of the ranks. Only each new gap's rank is used, so it can be short
# So that it takes about five gaps to raise an alarm, and a retry or a stall raises none.
_LEAST_SHARE, _GREATEST_SHARE = 1 / 64, 255 / 256


class RankedGapsTracker(DirectTracker):
    def __init__(self, config: MonitorConfig, engine: Engine) -> None:
        super().__init__(config, engine)
        self.layout["ranks"] = np.dtype((np.float64, rank_window.core_bytes(_WINDOW) // 8))
        self._work = engine.plan.new_work()

    def _alarms(self, parts: Parts, points: Points) -> Array:
        engine, states = self.engine, parts["detector"].view(np.float64)
        return _advance(
            engine.plan.spec,
            engine.startup,
            engine.table,
            states,
            parts["ranks"],
            points,
            self._work,
        )


@kernel
def _advance(
    spec: Any, startup: int, table: Array, states: Array, cores: Array, points: Points, work: Array
) -> Array:
    slots, rates = points.slots, points.log_arl0s
    alarms, scores, raised = np.empty(len(slots), loops.ALARM), np.empty(len(slots)), 0
    for i in range(len(slots)):
        core, position = cores[slots[i]], int(states[slots[i], loops.SEEN])
        rank = rank_window.push_value(core, _WINDOW, points.values[i], position)
        within = (rank_window.tie_noise(-1 - position) + 0.5) / 2**32
        share = (rank - within) / rank_window.count(core)
        scores[i] = -np.log1p(-clip(share, _LEAST_SHARE, _GREATEST_SHARE))
        if loops.advance(
            spec, startup, table, states, slots, scores[: i + 1], rates, i, work, alarms[raised:]
        )[1]:
            raised += 1
            rank_window.reset(core)
    return alarms[:raised]
