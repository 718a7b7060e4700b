"""What is usual for each view: its extremes over the last eight epochs, but for the outermost.

Epochs start at 16 points and merge in pairs until they have 256 and are about a day long. The open
one does not count, so a change cannot hide itself. Nothing here assumes independence or a
distribution: a daily job, a burst or a cycle is usual once it has happened in two epochs, and a
spike in three.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.signs.views import COUNT, JUMP, KINDS, LEVEL, POINTS, V1, V9, V81

EPOCHS = 8
USUAL = np.dtype(
    [
        ("low", "f4", COUNT),
        ("high", "f4", COUNT),
        ("lowest", "f4", COUNT),  # in the open epoch
        ("highest", "f4", COUNT),
        ("unit", "f4", COUNT),  # of an excess. 0 while the view has seen too little
        ("grain", "f4"),  # the least move so far, or 0
        ("left", "u4"),  # points of the open epoch
        ("epochs", "u1"),
        ("merges", "u1"),
        ("held", "u1"),  # epochs of full length, for which the limits only widen
    ]
)
PAST = np.dtype(("f4", (2, COUNT, EPOCHS)))
"""The lowest values of each closed epoch, and the highest negated. The oldest is first."""

_FIRST_EPOCH, _FEWEST_MERGES, _MOST_MERGES = 16, 4, 13
_ABOUT_A_DAY = 0.7 * 86_400e6
_OF_V1, _OF_LEVEL = 0.05, 0.01  # the least unit, and that of a series which has never moved
_SEEN = 8  # times a view's points, before it is used
_TINY = 1e-30


@step
def begin(usual: Record, grain: float) -> None:
    usual.grain = grain
    _open_epoch(usual)


@step
def epoch_length(usual: Record) -> int:
    return int(_FIRST_EPOCH << usual.merges)


@step
def note(usual: Record, view: int, value: float) -> float:
    """Returns how far the value is outside the limits, in units, and on which side."""
    usual.lowest[view] = min(usual.lowest[view], value)
    usual.highest[view] = max(usual.highest[view], value)
    return excess(usual, view, value)


@step
def excess(usual: Record, view: int, value: float) -> float:
    if usual.low[view] <= value <= usual.high[view] or not usual.unit[view]:
        return 0.0
    edge = usual.high[view] if value > usual.high[view] else usual.low[view]
    return (np.float64(value) - edge) / usual.unit[view]


@step
def close_epoch(usual: Record, past: Array, pace: float) -> None:
    if usual.epochs == EPOCHS:
        for side in range(2):
            for view in range(COUNT):
                for i in range(EPOCHS - 1):
                    past[side, view, i] = past[side, view, i + 1]
        usual.epochs -= 1
        usual.held -= usual.held > 0
    for view in range(COUNT):
        past[0, view, usual.epochs] = usual.lowest[view]
        past[1, view, usual.epochs] = -usual.highest[view]
    usual.epochs += 1
    short = usual.merges < _MOST_MERGES and epoch_length(usual) * pace < _ABOUT_A_DAY
    if usual.epochs == EPOCHS and (short or usual.merges < _FEWEST_MERGES):
        for side in range(2):
            for view in range(COUNT):
                for i in range(EPOCHS // 2):
                    past[side, view, i] = min(past[side, view, 2 * i], past[side, view, 2 * i + 1])
        usual.epochs, usual.merges = EPOCHS // 2, usual.merges + 1
    _open_epoch(usual)


@step
def learn(usual: Record, past: Array, count: int, origin: float) -> None:
    """Set the limits and units from the closed epochs."""
    for view in range(COUNT if usual.epochs >= EPOCHS // 2 else 0):
        low, high = _limits(usual, past, view)
        if count >= _SEEN * POINTS[view] and np.isfinite(low):
            low, high = min(low, high), max(low, high)
            if usual.held and usual.unit[view]:
                low, high = min(low, usual.low[view]), max(high, usual.high[view])
            usual.low[view], usual.high[view] = low, high
            outermost = -_least(past[1, view, : usual.epochs]) - _least(
                past[0, view, : usual.epochs]
            )
            _set_unit(usual, view, max(high - low, outermost * (view >= V9)), count, origin)


@step
def settle(usual: Record, now: Array, count: int, origin: float) -> None:
    """Take the series' new state as usual beside its old one, so that going back is no news."""
    usual.held = EPOCHS
    for view in range(COUNT):
        low, high = usual.low[view], usual.high[view]
        if KINDS[view] == LEVEL:
            level, half = now[max(min(view, V81), V9)], (high - low) / 2
            low, high = min(low, level - half), max(high, level + half)
        low, high = min(low, usual.lowest[view]), max(high, usual.highest[view])
        if KINDS[view] == JUMP:
            low, high = min(low, -high), max(high, -low)
        if usual.unit[view]:
            usual.low[view], usual.high[view] = low, high
            _set_unit(usual, view, np.float64(high - low), count, origin)


@step
def release(usual: Record, past: Array, now: Array, count: int, origin: float) -> None:
    """The series is back. Forget where it was, as soon as the epochs show where it is."""
    low, high = _limits(usual, past, V1)
    if usual.held:
        usual.held = 0 if low <= now[V9] <= high else 3
        learn(usual, past, count, origin)


@step
def _set_unit(usual: Record, view: int, extent: float, count: int, origin: float) -> None:
    """How far the view has ranged, with a margin while that rests on few values."""
    grain = 2 * usual.grain * min(1.0, 4 / POINTS[view] if view >= V81 else 1.0)
    least = max(grain, _OF_V1 * (usual.high[V1] - usual.low[V1]), _TINY)
    if not usual.grain:
        least = max(least, _OF_LEVEL * min(abs(origin), 1 / _TINY))
    unit = max(extent, least)
    usual.unit[view] = unit * (1 + _SEEN * POINTS[view] / count)


@step
def _open_epoch(usual: Record) -> None:
    usual.left = epoch_length(usual)
    for view in range(COUNT):
        usual.lowest[view], usual.highest[view] = np.inf, -np.inf


@step
def _limits(usual: Record, past: Array, view: int) -> tuple[float, float]:
    third = view < V9 and usual.epochs > EPOCHS // 2
    lows, highs = past[0, view, : usual.epochs], past[1, view, : usual.epochs]
    return _inner(lows, third), -_inner(highs, third)


@step
def _least(values: Array) -> float:
    least = np.inf
    for value in values:
        least = min(least, value)
    return least


@step
def _inner(values: Array, third: bool) -> float:
    """The second least, or the third."""
    a = b = c = np.inf
    for value in values:
        a, b, c = min(a, value), min(b, max(a, value)), min(c, max(b, value))
    return c if third else b
