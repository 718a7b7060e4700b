"""Makes the traces and sketches of one batch, once the tracker has taken it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.conditioning.levels import Levels
from cpmstream.monitors.event import Trace
from cpmstream.monitors.history.story import STUCK
from cpmstream.monitors.points import Points
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.trace import recall, sketch
from cpmstream.monitors.trace.trace import trace_of


class Tracer(NamedTuple):
    parts: Parts
    points: Points
    places: Array
    levels: Levels
    shown: Callable[[Array], Array]
    """Puts tested values in the units of events."""

    def traces(self, findings: Array, shapes: Array, histories: Array | None) -> list[Trace | None]:
        config = self.levels.config
        if not config.trace or not len(findings):
            return [None] * len(findings)
        traces: list[Trace | None] = []
        windows = recall.windows(self.parts, self.points, findings["position"], config.window)
        for i, (finding, window) in enumerate(zip(findings, windows, strict=True)):
            show: Callable[[Array], Array] = partial(self._show, finding)
            if shapes[i] == STUCK and config.season:
                # The cycle is taken out of its points, but a stuck series no longer has one.
                since = finding["detection_index"] - finding["change_index"] + 1
                window["value"][-since:], show = finding["after_level"], self.shown
            history = None if histories is None else histories[i]
            traces.append(trace_of(config.kind, finding, window, history, show))
        return traces

    def sketches(self, positions: Array) -> list[bytes]:
        """For `sketch.read`. They are empty if the monitor has no traces."""
        config = self.levels.config
        if not config.trace or config.has_vector or not len(positions):
            return [b""] * len(positions)
        windows = recall.windows(self.parts, self.points, positions, sketch.reach(config.kind))
        return sketch.sketches(config.kind, windows, self.shown)

    def _show(self, finding: Record, values: Array) -> Array:
        """Where the levels of a seasonal series are those of the moment, so are its values."""
        removed, place = self.levels.removed, int(self.places[finding["position"]])
        if removed:
            base, gain = removed.levels[place], removed.gains[place]
            unsigned = (
                self.levels.config.transform in ("none", "rate") and not removed.signed[place]
            )
            if gain != 1 or (unsigned and min(finding["before_level"], finding["after_level"]) < 0):
                values = base + (values - base) / gain + removed.cycles[place]
                values = np.maximum(values, 0) if unsigned else values
        return self.shown(values)
