"""Finds a sharp, lasting step that is far larger than any that the series usually takes.

In a strongly dependent series ranks need a long time to tell a step from a swing. The size of
the step tells at once.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, median, spread_about
from cpmstream.monitors.trackers.size import moments

SPAN = 7  # points on each side of a jump
LEAD_IN = 2 * SPAN - 1  # earlier points that the test needs
JUMPS = np.dtype(
    [
        ("largest", "f4", (2, 3)),  # of this epoch and of the last, falling
        ("waiting", "f4", 4),  # the newest jumps, so that a jump is not compared with itself
        ("count", "i8"),
    ]
)

_EPOCH = 2048
_DWARFING = 1.5
_UNSURE = 20  # points, at which the error of a spread estimated from them doubles the variance


@step
def record_jump(jumps: Record, values: Array, log_arl0: float, work: Array) -> float:
    """Note the jump at the seventh newest point. Returns it if it is a change, or 0."""
    if jumps.count % _EPOCH == 0:
        for j in range(3):
            jumps.largest[1, j], jumps.largest[0, j] = jumps.largest[0, j], 0.0
    jump = _jump(values[-2 * SPAN :], jumps.largest[0, 2], work[0])
    turn = jumps.count % 4
    _file(jumps.largest[0], jumps.waiting[turn])
    jumps.waiting[turn] = abs(jump)
    jumps.count += 1
    if jump == 0:
        return 0.0

    # The third largest, so that two real steps do not blind the test. The series' own tail is
    # extrapolated as exponential, to a tenth of the budget.
    now, last = jumps.largest[0], jumps.largest[1]
    usual = max(now[2], last[2], min(now[1], last[0]), min(now[0], last[1]))
    covered = max(4, jumps.count if jumps.count <= _EPOCH else _EPOCH + jumps.count % _EPOCH)
    bar = usual * max(1.0, (np.log(10.0) + log_arl0) / np.log(covered / 3))
    # With too few jumps to compare it with, only the first move of a constant counts.
    constant = not (now[0] or last[0]) and moments(values[:-SPAN])[1] == 0
    if constant or (0 < bar < abs(jump) and _stands_out(values, np.sign(jump), log_arl0, work)):
        return jump
    return 0.0


@step
def excess(jumps: Record, jump: float) -> float:
    """Above 1 when a jump dwarfs all on record, so that it is no return from the last change."""
    most = max(jumps.largest[0, 0], jumps.largest[1, 0])
    return abs(jump) / (_DWARFING * most) if most else 0.0


@step
def _stands_out(values: Array, sign: float, log_arl0: float, work: Array) -> bool:
    """Whether the jump is rare even for normal steps. A young series has too few jumps to tell."""
    k = len(values) - SPAN
    steps = work[1][: k - 1]
    for i in range(k - 1):
        steps[i] = values[i + 1] - values[i]
    drift = median(steps, work[0])
    rare = np.sqrt(2 * (np.log(10.0) + log_arl0) * (1 + _UNSURE / k))
    return sign * (values[k] - values[k - 1] - drift) > rare * spread_about(drift, steps, work[0])


@step
def _jump(x: Array, floor: float, room: Array) -> float:
    """The least of four measures of the step in the middle of `x`, or 0 if at most `floor`."""
    sign = np.sign(x[SPAN] - x[SPAN - 1])
    sharp = min(sign * (x[SPAN] - x[SPAN - 1]), sign * (x[SPAN + 1] - x[SPAN - 2]))
    if sharp <= floor:
        return 0.0
    before = median(x[:SPAN], room)
    lasting = min(sign * (median(x[SPAN:], room) - before), sign * (median(x[-3:], room) - before))
    return sign * min(sharp, lasting) if lasting > floor else 0.0


@step
def _file(largest: Array, jump: float) -> None:
    for j in range(3):
        if jump > largest[j]:
            largest[j], jump = jump, largest[j]
