"""Runs of one repeated value, and runs on one side of the mean: how long they are, and may be."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record, clip

LENGTHS = np.dtype(
    [
        ("length", "i4"),  # of the run that is under way
        ("longest", "i4", 2),  # of those that ended in this epoch, and in the last
        ("count", "u2"),
    ]
)
REPEATS = np.dtype(
    [
        ("value", "f8"),
        ("jump", "f4"),  # by which the run began
        ("noise", "f4"),  # before it
        ("runs", LENGTHS),
        ("free", "u2"),  # points since the series was last stuck
        ("stuck", "?"),
        ("excused", "?"),  # whether a stuck run has been left out of the longest
    ]
)
SIDES = np.dtype([("mean", "f4"), ("weight", "u2"), ("runs", LENGTHS), ("side", "i1")])

MEMORY = 2048  # blocks, in the mean

_ENOUGH = 16  # runs
_SHORTEST = 12
_LONGER = 3.0  # times the longest
_MOST = 2**16 - 1
_SINGLE = 1e36


@step
def note_value(repeats: Record, value: float, noise: float) -> None:
    repeats.free = 1 if repeats.stuck else min(repeats.free + 1, _MOST)
    if value != repeats.value:
        # One freeze must not hide the next. But to rest at zero is a habit, and is learned at once.
        excused = repeats.stuck and repeats.value != 0 and not repeats.excused
        _end(repeats.runs, not excused)
        repeats.jump = clip(value - repeats.value, -_SINGLE, _SINGLE)
        repeats.value, repeats.noise, repeats.stuck = value, noise, False
        repeats.excused |= excused
    repeats.runs.length = min(repeats.runs.length + 1, 2**31 - 1)


@step
def note_block(sides: Record, mean: float) -> None:
    side = np.sign(mean - sides.mean)
    if side != sides.side:
        _end(sides.runs, True)
    sides.side, sides.runs.length = side, min(sides.runs.length + 1, 2**31 - 1)
    sides.weight = min(sides.weight + 1, MEMORY)
    sides.mean += (mean - sides.mean) / sides.weight


@step
def recentre(sides: Record) -> None:
    """Learn the mean afresh, after a run that was a change."""
    sides.weight = sides.runs.length = sides.runs.count = 0


@step
def begin_epoch(repeats: Record, sides: Record) -> None:
    repeats.excused = False
    for longest in (repeats.runs.longest, sides.runs.longest):
        longest[1], longest[0] = longest[0], 0


@step
def longest(runs: Record) -> float:
    """Of the runs that have ended, or infinity while they are too few to tell."""
    return max(runs.longest[0], runs.longest[1]) if runs.count >= _ENOUGH else np.inf


@step
def bar(runs: Record, log_arl0: float) -> float:
    """The length that no run should pass: the longest, extrapolated to a tenth of the budget."""
    least = max(_LONGER * (longest(runs) + 1), _SHORTEST)
    if runs.length <= least:
        return least
    return max(least, (longest(runs) + 1) * (np.log(10.0) + log_arl0) / np.log(runs.count / 2))


@step
def _end(runs: Record, usual: bool) -> None:
    runs.longest[0] = max(runs.longest[0], runs.length * usual)
    runs.length, runs.count = 0, min(runs.count + 1, _MOST)
