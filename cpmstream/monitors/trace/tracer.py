"""Makes the traces and sketches of one batch, once the tracker has taken it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.conditioning.levels import Levels
from cpmstream.monitors.event import Trace
from cpmstream.monitors.points import STUCK, Points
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
    readings: Callable[[Array], Array] | None = None
    """Where residuals are tested, gives the windows of readings that end at some positions."""
    summary: Callable[[int], str | None] = lambda _: None
    """Words for the observation at a place, if they are to name what was expected."""

    def traces(self, findings: Array, ladders: Array | None) -> list[Trace | None]:
        config = self.levels.config
        if not config.trace or not len(findings):
            return [None] * len(findings)
        traces: list[Trace | None] = []
        windows = recall.windows(self.parts, self.points, findings["position"], config.window)
        for i, (finding, window) in enumerate(zip(findings, windows, strict=True)):
            show: Callable[[Array], Array] = partial(self._show, finding)
            if finding["shape"] == STUCK and config.season:
                # The cycle is taken out of its points, but a stuck series no longer has one.
                since = finding["detection_index"] - finding["change_index"] + 1
                place = int(self.places[finding["position"]])
                window["value"] = self.levels.put_back(finding, place, window["value"])
                window["value"][-since:], show = finding["after_level"], self.shown
            ladder = None if ladders is None else ladders[i]
            traces.append(trace_of(config.kind, finding, window, ladder, show))
        return traces

    def sketches(self, positions: Array) -> list[bytes]:
        """For `sketch.read`. They are empty if the monitor has no traces."""
        config = self.levels.config
        if not config.trace or config.has_vector or not len(positions):
            return [b""] * len(positions)
        if self.readings:
            return sketch.sketches(config.kind, self.readings(positions), self.shown)
        windows = recall.windows(self.parts, self.points, positions, sketch.reach(config.kind))
        return sketch.sketches(config.kind, windows, self.shown)

    def _show(self, finding: Record, values: Array) -> Array:
        """Where the levels of a seasonal series are those of the moment, so are its values."""
        place = int(self.places[finding["position"]])
        return self.shown(self.levels.put_back(finding, place, values))
