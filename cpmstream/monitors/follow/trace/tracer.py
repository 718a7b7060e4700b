"""Makes the traces and sketches of one batch, once the tracker has taken it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.event import Trace
from cpmstream.monitors.follow.trace import recall, sketch
from cpmstream.monitors.follow.trace.trace import trace_of
from cpmstream.monitors.points import STUCK, Points
from cpmstream.monitors.read.conditioning.levels import Levels
from cpmstream.monitors.series.slots import Parts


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

    def traces(self, detections: Array, ladders: Array | None) -> list[Trace | None]:
        config = self.levels.config
        if not config.trace or not len(detections):
            return [None] * len(detections)
        traces: list[Trace | None] = []
        windows = recall.windows(self.parts, self.points, detections["position"], config.window)
        for i, (detection, window) in enumerate(zip(detections, windows, strict=True)):
            show: Callable[[Array], Array] = partial(self._show, detection)
            if detection["shape"] == STUCK and config.season:
                # The cycle is taken out of its points, but a stuck series no longer has one.
                since = detection["detection_index"] - detection["change_index"] + 1
                place = int(self.places[detection["position"]])
                window["value"] = self.levels.put_back(detection, place, window["value"])
                window["value"][-since:], show = detection["after_level"], self.shown
            ladder = None if ladders is None else ladders[i]
            traces.append(trace_of(config.kind, detection, window, ladder, show))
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

    def _show(self, detection: Record, values: Array) -> Array:
        """Where the levels of a seasonal series are those of the moment, so are its values."""
        place = int(self.places[detection["position"]])
        return self.shown(self.levels.put_back(detection, place, values))
