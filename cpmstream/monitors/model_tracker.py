"""The model as a monitor's tracker."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.detectors.registry import find_method
from cpmstream.monitors import model_loop as loop
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.follow.strength import FINDING
from cpmstream.monitors.points import DETECTION, Points, Reading
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.test.model import split, views
from cpmstream.monitors.test.model.constants import Constants
from cpmstream.monitors.test.model.state import EARLIER, MODEL, Rules
from cpmstream.monitors.test.size import LeastChange
from cpmstream.monitors.test.timeline import timeline_layout

METHODS = {
    "metric": ("lepage", "mann-whitney", "mood"),
    "events": ("fet",),
    "arrivals": ("exponential-adjusted", "exponential"),
}
LEAST_SHARED = 8000  # points of a batch, from which threads share its series
_MOST_THREADS = 4
_NEIGHBOURS = 8  # slots that go to one thread, so that two cores seldom write to one cache line
_SIDES = {"up": 1, "down": -1}


class Results(NamedTuple):
    """Each is in the order of the points."""

    detections: Array
    ladders: Array
    """A row for each detection."""
    findings: Array


def serves(config: MonitorConfig, engine: Engine) -> bool:
    """Not where a method was chosen for its own alarms, or is given its own threshold."""
    return (
        config.learn_dependence
        and engine.method in METHODS[config.kind]
        and engine.plan.fixed is None
    )


class ModelTracker:
    def __init__(
        self,
        config: MonitorConfig,
        engine: Engine,
        accept_after: float,
        threads: int = 1,
        constants: Constants | None = None,
    ) -> None:
        self.layout = {
            "model": MODEL,
            "ring": np.dtype((np.float64, engine.window)),
            **timeline_layout(engine.window),
        }
        kind = list(METHODS).index(config.kind)
        tested = config.options.get("direction") if find_method(engine.method).two_sided else None
        self.rules = Rules(
            *(kind, views.chosen(kind, engine.method), engine.first_test, float(accept_after)),
            least=LeastChange.of(config),
            tested=_SIDES.get(str(tested), 0),
            reported=_SIDES.get(config.direction, 0),
        )
        self.constants = (constants or Constants()).record()
        self._window, self._threads = engine.window, min(threads, _MOST_THREADS)

    def advance(self, parts: Parts, points: Points, findings: bool) -> Results:
        if self._threads == 1 or len(points.slots) < LEAST_SHARED:
            return self._advance(parts, points, findings)
        owners = points.slots // _NEIGHBOURS % self._threads

        def advance(thread: int) -> Results:
            own = np.flatnonzero(owners == thread)
            share = Points(*(column.take(own) for column in points))
            results, points.left[own] = self._advance(parts, share, findings), share.left
            for rows in (results.detections, results.findings):
                rows["position"] = own[rows["position"]]
            return results

        others = _pool().map(advance, range(1, self._threads))
        detections, ladders, told = map(np.concatenate, zip(advance(0), *others, strict=True))
        order = np.argsort(detections["position"])
        return Results(detections[order], ladders[order], told[np.argsort(told["position"])])

    def read(self, parts: Parts, slot: int, log_arl0: float) -> Reading:
        line, held = parts["timeline"][slot], min(parts["model"][slot]["held"], self._window)
        values = np.roll(parts["ring"][slot], -line["cursor"])[self._window - held :]
        shown = 1 / values if self.rules.kind == views.ARRIVALS else values
        nearest = loop.nearest(parts["model"], slot, self.rules, self.constants, log_arl0)
        return Reading(int(line["points"]), shown.tolist(), *nearest)

    def _advance(self, parts: Parts, points: Points, findings: bool) -> Results:
        count, state = len(points.slots), tuple(parts[name] for name in self.layout)
        out = loop.Outputs(
            np.empty(count, DETECTION),
            np.empty(count, EARLIER),
            np.empty(count * findings, FINDING),
        )
        room = split.room_for(self._window)
        found, told = loop.advance(state, points, self.rules, self.constants, room, out)
        return Results(out.detections[:found], out.ladders[:found], out.findings[:told])


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS - 1, "model")
