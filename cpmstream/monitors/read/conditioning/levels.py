"""Takes what conditioning did to a batch's points back out of the levels of its detections."""

from typing import NamedTuple

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.expect.season.loop import Removed
from cpmstream.monitors.points import FLAT, MOVING, SPREAD, STUCK
from cpmstream.monitors.read.conditioning.angles import TURN
from cpmstream.monitors.read.conditioning.logarithms import Zeros
from cpmstream.monitors.test import size

_NEAR = 1.2  # times the stand-in for zero, which may have fallen a little since


class Levels(NamedTuple):
    """Its columns have a row for each observation of the batch."""

    config: MonitorConfig
    zeros: Zeros | None
    removed: Removed | None

    def restore(self, found: Record, place: int) -> Record | None:
        """A copy of the detection, or None if it turns out to be under `min_change`."""
        detection = found.copy()
        still = detection["shape"] in (STUCK, MOVING)  # whose levels have the season in them
        if self.removed and not self._restore_season(self.removed, detection, place):
            return None
        if self.zeros:
            self._name_zeros(self.zeros, detection, place, still or not self.removed)
        if self.config.transform == "angle":
            detection["before_level"] %= TURN
            detection["after_level"] %= TURN
        return detection

    @staticmethod
    def _name_zeros(zeros: Zeros, detection: Record, place: int, plain: bool) -> None:
        """Where the levels are not `plain`, only the readings tell that a fall was to zero."""
        fell = detection["aspect"] != SPREAD and detection["direction"] < 0
        if (
            fell
            and 2 * zeros.runs[place] > detection["detection_index"] - detection["change_index"]
        ):
            detection["after_level"] = -np.inf
        for level in ("before_level", "after_level") if plain else ():
            if np.exp(detection[level]) < _NEAR * zeros.stand_ins[place]:
                detection[level] = -np.inf

    def put_back(self, detection: Record, place: int, tested: Array) -> Array:
        """Tested values as readings at that time of the cycle, if the detection's levels are."""
        removed = self.removed
        if not removed or not self._is_of_the_moment(removed, detection, place):
            return tested
        residuals = (tested - removed.levels[place]) / removed.gains[place]
        values: Array = np.maximum(
            removed.expected[place] + residuals, self._lowest(removed, place)
        )
        return values

    def _is_of_the_moment(self, removed: Removed, detection: Record, place: int) -> bool:
        """A shift of the whole cycle has the cycle's averages for levels. No other change does."""
        below = min(detection["before_level"], detection["after_level"]) < self._lowest(
            removed, place
        )
        return bool(below or removed.scaled[place] or detection["shape"] in (STUCK, MOVING, FLAT))

    def _lowest(self, removed: Removed, place: int) -> float:
        unsigned = self.config.transform in ("none", "rate") and not removed.signed[place]
        return 0.0 if unsigned else -np.inf

    def _restore_season(self, removed: Removed, detection: Record, place: int) -> bool:
        """Returns whether there is still a change to report."""
        reading = removed.readings[place]
        zero = self.zeros.runs[place] > 0 if self.zeros else reading == self._lowest(removed, place)
        rose = detection["direction"] > 0 and detection["shape"] != STUCK
        if zero and rose:
            return False  # the series is still at zero: it is the cycle that has come down
        if not self._is_of_the_moment(removed, detection, place):
            return True
        tested = np.array([detection["before_level"], detection["after_level"]])
        before, after = self.put_back(detection, place, tested)
        for spread in ("before_spread", "after_spread"):
            detection[spread] /= removed.gains[place]
        if detection["shape"] in (STUCK, FLAT):
            after = reading
            if detection["aspect"] == SPREAD or (after - before) * detection["direction"] <= 0:
                detection["aspect"], detection["direction"], before = SPREAD, -1, after
        detection["before_level"], detection["after_level"] = before, after
        if detection["shape"] in (STUCK, MOVING, FLAT):
            return True
        least = size.LeastChange.of(self.config)
        return size.is_large(detection, least._replace(of_spread=0.0))
