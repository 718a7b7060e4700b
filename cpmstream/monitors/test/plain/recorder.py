"""The tracker of `method = "none"`, which tests nothing and keeps the window for charts."""

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.points import DETECTION, Points, Reading
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.test import timeline


class Recorder:
    def __init__(self, window: int) -> None:
        self.layout = {"ring": np.dtype((np.float64, window)), **timeline.timeline_layout(window)}

    def advance(self, parts: Parts, points: Points) -> Array:
        _record(parts["ring"], parts["timeline"], parts["marks"], points)
        return np.empty(0, DETECTION)

    def read(self, parts: Parts, slot: int, log_arl0: float) -> Reading:
        line, ring = parts["timeline"][slot], parts["ring"][slot]
        values = np.roll(ring, -line["cursor"])[max(len(ring) - line["points"], 0) :]
        return Reading(int(line["points"]), values.tolist(), 0.0, 0.0)


@kernel
def _record(rings: Array, lines: Array, marks: Array, points: Points) -> None:
    for i, slot in enumerate(points.slots):
        line = lines[slot]
        timeline.note_leaving(line, marks[slot], rings[slot, line.cursor], points.left[i])
        rings[slot, line.cursor] = points.values[i]
        timeline.note(line, marks[slot], points.times[i], points.indices[i])
