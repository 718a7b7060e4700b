"""Logarithms, with a stand-in for zero: a series that falls to nothing must not fall silent."""

import math
from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel
from cpmstream.monitors.arrays import Array

LOGARITHM = np.dtype([("least", "f8"), ("zeros", "i8")])  # above zero; and in a row


class Zeros(NamedTuple):
    """For each reading."""

    runs: Array
    """How many zeros in a row end with it."""
    stand_ins: Array


@kernel
def logarithms(values: Array) -> None:
    """numpy's own logarithm can differ in its last digit with the CPU."""
    for i in range(len(values)):
        values[i] = math.log(values[i])


@kernel
def replace_zeros(states: Array, slots: Array, values: Array) -> Zeros:
    """Makes a zero half the series' least value, or NaN if it has had none."""
    runs, stand_ins = np.zeros(len(slots), np.int64), np.zeros(len(slots))
    for i in range(len(slots)):
        state, value = states[slots[i]], values[i]
        if value > 0:
            state.least, state.zeros = min(state.least, value) if state.least else value, 0
        elif value == 0:
            runs[i] = state.zeros = state.zeros + 1
            values[i] = state.least / 2 if state.least else np.nan
        stand_ins[i] = state.least / 2
    return Zeros(runs, stand_ins)
