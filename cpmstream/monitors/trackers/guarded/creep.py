"""Tells a slow ramp that has been rounded, such as a disk's use in whole per cent, from steps."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, least_step
from cpmstream.monitors.points import LEVEL

CREEP = np.dtype([("size", "f8"), ("stay", "i4"), ("run", "i2")])  # `run` has the sign of the steps

_REPORTED = 3  # steps, after which the pace is known
_ONE_UNIT = 1.5
_EVEN = 1.5  # the most that one step or stay may differ from the one before, as a ratio


@step
def is_creeping(creep: Record, finding: Record, values: Array) -> bool:
    """Take note of a change. True if it is one more even step of the least size there is."""
    size, stay = abs(finding.after_level - finding.before_level), finding.before_count
    if finding.aspect != LEVEL or size > _ONE_UNIT * least_step(values):
        return False
    if not creep.size / _EVEN <= size <= creep.size * _EVEN:
        creep.run = 0
    even = abs(creep.run) > _REPORTED or creep.stay / _EVEN <= stay <= creep.stay * _EVEN
    if even and creep.run * finding.direction > 0:
        creep.run = finding.direction * min(abs(creep.run) + 1, _REPORTED + 1)
    else:
        creep.run = finding.direction
    creep.size, creep.stay = size, min(stay, 2**31 - 1)
    return abs(creep.run) > _REPORTED
