"""Takes what conditioning did to a batch's points back out of the levels of its findings."""

from typing import NamedTuple

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.conditioning.angles import TURN
from cpmstream.monitors.conditioning.logarithms import Zeros
from cpmstream.monitors.conditioning.season.loop import Removed
from cpmstream.monitors.points import SPREAD
from cpmstream.monitors.trackers import size

_NEAR = 1.2  # times the stand-in for zero, which may have fallen a little since


class Levels(NamedTuple):
    """Its columns have a row for each observation of the batch."""

    config: MonitorConfig
    zeros: Zeros | None
    removed: Removed | None

    def restore(self, found: Record, place: int, still: bool) -> Record | None:
        """A copy of the finding, or None if it turns out to be under `min_change`.

        `still` is for a sensor that stuck or moves again, whose levels have the season in them.
        """
        finding = found.copy()
        if self.removed and not still and not self._put_back(self.removed, finding, place):
            return None
        if self.zeros:
            self._name_zeros(self.zeros, finding, place, still or not self.removed)
        if self.config.transform == "angle":
            finding["before_level"] %= TURN
            finding["after_level"] %= TURN
        return finding

    @staticmethod
    def _name_zeros(zeros: Zeros, finding: Record, place: int, plain: bool) -> None:
        """Where the levels are not `plain`, only the readings tell that a fall was to zero."""
        fell = finding["aspect"] != SPREAD and finding["direction"] < 0
        if fell and 2 * zeros.runs[place] > finding["detection_index"] - finding["change_index"]:
            finding["after_level"] = -np.inf
        for level in ("before_level", "after_level") if plain else ():
            if np.exp(finding[level]) < _NEAR * zeros.stand_ins[place]:
                finding[level] = -np.inf

    def _put_back(self, removed: Removed, finding: Record, place: int) -> bool:
        """Levels are averages over the cycle, unless the change is no shift of the whole cycle.

        It is none where the noise follows the cycle, or where it would take a quantity below
        zero. The levels are then those of the moment. Returns whether the change is still large.
        """
        before, after, gain = finding["before_level"], finding["after_level"], removed.gains[place]
        unsigned = self.config.transform in ("none", "rate") and not removed.signed[place]
        if gain == 1 and not (unsigned and min(before, after) < 0):
            return True
        base = removed.levels[place]
        for side, level in (("before", before), ("after", after)):
            level = base + (level - base) / gain + removed.cycles[place]
            finding[f"{side}_level"] = max(level, 0) if unsigned else level
            finding[f"{side}_spread"] /= gain
        least = size.LeastChange.of(self.config)
        return self.config.min_change is None or size.is_large(finding, least)
