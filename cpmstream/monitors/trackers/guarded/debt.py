"""Raises the bar for a series whose recent events did not last."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, median
from cpmstream.monitors.points import LEVEL

DEBT = np.dtype([("events", "f8"), ("midpoint", "f8"), ("direction", "i8")])
LASTING = 256  # points after which a level that still holds was a real change

_SLOWEST = float(np.log(10_000))
_FREE, _FREE_IF_CLEAN = 1, 7  # events. A run of obvious steps is still reported
_MOST, _MOST_IF_CLEAN = 8.0, 3.0  # thresholds. A window of 128 cannot reach a bar much higher


@step
def fade(debt: Record, log_arl0: float) -> None:
    if debt.events > 0.01:
        debt.events *= 1 - 0.5 * np.exp(-min(log_arl0, _SLOWEST))


@step
def charge(debt: Record, finding: Record, clean: bool) -> None:
    """An obvious step that does not undo the last one shows that the last one lasted."""
    onward = (finding.after_level - debt.midpoint) * debt.direction > 0
    debt.events += not (clean and onward and finding.aspect == LEVEL)
    debt.midpoint = (finding.before_level + finding.after_level) / 2
    debt.direction = finding.direction if finding.aspect == LEVEL else 0


@step
def refund_if_lasting(debt: Record, values: Array, room: Array) -> None:
    """Call once, `LASTING` points after the restart."""
    if (median(values, room) - debt.midpoint) * debt.direction > 0:
        debt.events = max(debt.events - 1, 0.0)
    debt.direction = 0


@step
def surcharge(debt: Record, clean: bool) -> float:
    """What to add to the bar, in thresholds."""
    owed = debt.events - (_FREE_IF_CLEAN if clean else _FREE)
    return min(_MOST_IF_CLEAN if clean else _MOST, 2.0**owed) - 1 if owed > 0 else 0.0
