"""`transform = "rate"`, for counters that send totals and for those that send deltas."""

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.read.conditioning import differences


def rates(
    config: MonitorConfig,
    states: tuple[Array, Array],
    slots: Array,
    values: Array,
    times: Array,
    uptimes: Array | None,
) -> None:
    """Turns `values` into rates. A delta of OTLP comes as minus its own rate (see `for_rate`)."""
    deltas = np.flatnonzero(np.signbit(values)) if config.format == "otlp" else np.empty(0, np.intp)
    ready = -values[deltas]
    values[deltas] = np.nan
    known = np.full(len(values), np.nan) if uptimes is None else np.array(uptimes, np.float64)
    differences.rates(*states, slots, values, times, known)
    values[deltas] = ready
