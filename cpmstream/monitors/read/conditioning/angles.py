"""Degrees that wrap at 360, as numbers that do not.

Each reading is moved by whole turns to lie near the series' centre, which follows a steady
direction. It stays put while the readings scatter all round, as a vane's do in a calm, or the
series would come out of each calm some whole turns from where it went in.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array

ANGLE = np.dtype(
    [("centre", "f8"), ("last", "f8"), ("mean_move", "f4"), ("known", "?")], align=True
)

TURN = 360.0
_STEADY = 45.0  # degrees from one reading to the next. Readings with no direction average 90
_REACH = 270.0  # from the centre
_MEMORY = 16  # readings


@kernel
def unwrap(states: Array, slots: Array, values: Array) -> None:
    for i in range(len(slots)):
        state, angle = states[slots[i]], values[i] % TURN
        if np.isnan(angle):
            continue
        if not state.known:
            state.centre, state.last, state.known = angle, angle, True
        onward = _nearest(angle, state.last)
        move = abs(onward - state.last)
        # Readings opposite the centre keep to one side of it, so that a half turn is one step.
        stays = move < _STEADY and abs(onward - state.centre) < _REACH
        values[i] = state.last = onward if stays else _nearest(angle, state.centre)
        state.mean_move += (move - state.mean_move) / (2 * _MEMORY)
        if state.mean_move < _STEADY:
            state.centre += (values[i] - state.centre) / _MEMORY


@step
def _nearest(angle: float, target: float) -> float:
    return float(angle + TURN * np.floor((target - angle) / TURN + 0.5))
