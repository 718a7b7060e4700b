"""Runs the passes that a monitor's settings call for, in order."""

import math
from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.expect.season import state as season
from cpmstream.monitors.expect.season.local_time import local_times
from cpmstream.monitors.expect.season.loop import remove_season
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.monitors.points import LEFT, Points
from cpmstream.monitors.read.conditioning import (
    angles,
    budget,
    counters,
    differences,
    gaps,
    logarithms,
    order,
    thinning,
)
from cpmstream.monitors.read.conditioning.levels import Levels
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.views import Counts

_OWN_PARTS: dict[str, dict[str, np.dtype]] = {
    "log": {"logarithm": logarithms.LOGARITHM},
    "rate": {"fall": differences.FALL},
    "angle": {"angle": angles.ANGLE},
}

_EXP = np.vectorize(math.exp, [np.float64])  # numpy's own differs in its last digit with the CPU


class Read(NamedTuple):
    """What was measured, with a row for each observation. A value of NaN is not to be tested."""

    values: Array
    times: Array
    indices: Array
    zeros: logarithms.Zeros | None


class Conditioner:
    def __init__(self, config: MonitorConfig, arl0: float, positive: bool, thin: bool) -> None:
        """`positive` passes over points that are not, and `thin` allows for dependence."""
        self._config, self._positive, self._thin = config, positive, thin
        self._log_arl0 = math.log(arl0)
        self._days_per_alarm = (config.fleet_size or 0) / (config.false_alarms_per_day or 1)
        period = config.duration("season")
        self._period = round((period or 0) * MICROSECONDS)
        self._zone = config.zone()

        # The pace has its room without a daily budget too, so that editing the budget keeps state.
        self.layout: dict[str, np.dtype] = {"accepted": np.dtype("i8"), "pace": budget.PACE}
        if config.kind == "arrivals":
            self.layout["gaps"] = gaps.GAPS
        if config.kind == "metric":
            self.layout["order"] = order.ORDER
        if config.transform in ("diff", "log-return", "rate"):
            self.layout["previous"] = differences.PREVIOUS
        self.layout |= _OWN_PARTS.get(config.transform, {})
        self.learned = season.layout(self._period) if period else {}
        """The parts that `points` learns."""
        if thin:
            self.learned |= {"thinning": thinning.THINNING}
        self.layout |= self.learned

    def read(
        self,
        parts: Parts,
        slots: Array,
        batch: Observations,
        counts: Counts,
        muted: Array | None = None,
        charted: Array | None = None,
    ) -> Read:
        """What is `muted` gives no value. `charted` is filled with those that limits apply to."""
        values, times = np.array(batch.values, np.float64), np.array(batch.times, np.int64)
        accepted = self._accept(parts, slots, values, times)
        counts.late += len(slots) - (on_time := int(np.count_nonzero(accepted)))
        if charted is not None:
            charted[:] = values
        zeros = None
        if self._config.transform == "log":
            if muted is not None:
                values[muted] = np.nan
            zeros = logarithms.replace_zeros(parts["logarithm"], slots, values)
            accepted &= ~(np.isnan(values) & (zeros.runs > 0))
        self._transform(parts, slots, values, times, batch.uptimes)
        if charted is not None and self._config.transform == "rate":
            charted[:] = values
        if muted is not None:
            values[muted] = np.nan
        indices = _number(parts["accepted"], slots, accepted)
        counts.observations += (total := int(np.count_nonzero(accepted)))
        counts.skipped += on_time - total
        return Read(values, times, indices, zeros)

    def points(self, parts: Parts, slots: Array, read: Read) -> tuple[Points, Array, Levels]:
        """The points to test, the place of each in the batch, and the way back to its levels."""
        values, times, indices, zeros = read
        plain, floors, removed = values, np.zeros(len(slots)), None
        if self._period:
            clock = local_times(times, self._zone) if self._zone else times
            values, removed = remove_season(parts, slots, plain, clock, self._period)
            floors = removed.floors
        if self._positive:
            values[values <= 0] = np.nan
        if self._thin:
            thinning.thin(parts["thinning"], slots, values)

        places = np.flatnonzero(np.isfinite(values))
        if len(places) < len(slots):
            slots, values, floors = slots[places], values[places], floors[places]
            times, indices, plain = times[places], indices[places], plain[places]
        if self._days_per_alarm:
            log_arl0s = budget.log_arl0s(parts["pace"], slots, times, self._days_per_alarm)
        else:
            log_arl0s = np.full(len(slots), self._log_arl0)
        exact = removed.exact[places] if removed else np.zeros(len(slots), np.bool_)
        left = np.empty(len(slots), LEFT)
        points = Points(slots, values, times, indices, log_arl0s, floors, plain, exact, left)
        return points, places, Levels(self._config, zeros, removed)

    def shown(self, values: Array) -> Array:
        """Tested values in the units of events."""
        if self._config.transform == "log":
            return _EXP(np.minimum(values, 700))
        return values % angles.TURN if self._config.transform == "angle" else values

    def log_arl0(self, parts: Parts, slot: int) -> float:
        if self._days_per_alarm:
            return budget.log_arl0(parts["pace"][slot]["mean_gap"], self._days_per_alarm)
        return self._log_arl0

    def season_learned(self, parts: Parts, slot: int) -> float:
        """The share of the first cycle that has been seen, which is 1 without a season."""
        if not self._period:
            return 1.0
        return min(1.0, int(parts["season"][slot]["passed"]) / (parts["profile"].shape[1] + 1))

    def _accept(self, parts: Parts, slots: Array, values: Array, times: Array) -> Array:
        """Which observations are neither late nor repeated."""
        if self._config.kind == "arrivals":
            return gaps.gaps(parts["gaps"], slots, values, times)
        if self._config.kind == "metric":
            return order.keep_order(parts["order"], slots, values, times, bool(self._config.time))
        return np.ones(len(slots), np.bool_)

    def _transform(
        self, parts: Parts, slots: Array, values: Array, times: Array, uptimes: Array | None
    ) -> None:
        transform = self._config.transform
        if transform in ("log", "log-return"):
            logarithms.logarithms(values)
        if transform in ("diff", "log-return"):
            differences.differences(parts["previous"], slots, values)
        elif transform == "rate":
            states = parts["previous"], parts["fall"]
            counters.rates(self._config, states, slots, values, times, uptimes)
        elif transform == "angle":
            angles.unwrap(parts["angle"], slots, values)


@kernel
def _number(totals: Array, slots: Array, accepted: Array) -> Array:
    indices = np.empty(len(slots), np.int64)
    for i in range(len(slots)):
        indices[i] = totals[slots[i]]
        totals[slots[i]] += accepted[i]
    return indices
