"""How large a change is, and whether that is large enough to report."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array, Record, median, spread_about
from cpmstream.monitors.points import SPREAD

BEFORE = 64  # points before a change that describe the level there
_LAST_FEW = 7
_DEFAULT_OF_SPREAD = 0.25
_DEFAULT_OF_RATE = 0.05
_ROUNDING = 2.0**-46  # of a level: a difference this small is rounding error


class LeastChange(NamedTuple):
    absolute: float
    of_level: float
    of_spread: float
    logged: bool
    """Detections are in logarithms, and the user's units are their exponentials."""
    floor: float = 0.0
    """In the units of detections: see `Points.floors`."""

    @classmethod
    def of(cls, config: MonitorConfig) -> "LeastChange":
        logged = config.transform == "log"
        if (given := config.least_change()) is not None:
            return cls(*given, 0.0, logged)
        if config.kind == "events" or not config.learn_dependence:
            return cls(0.0, 0.0, 0.0, logged)
        if config.kind == "arrivals":
            return cls(0.0, _DEFAULT_OF_RATE, 0.0, logged)
        return cls(0.0, 0.0, _DEFAULT_OF_SPREAD, logged)


@step
def above(least: LeastChange, floor: float) -> LeastChange:
    return LeastChange(least.absolute, least.of_level, least.of_spread, least.logged, floor)


@step
def is_large(detection: Record, least: LeastChange) -> bool:
    level, spread = detection.before_level, detection.before_spread
    new_level, new_spread = detection.after_level, detection.after_spread
    if abs(new_spread - spread if detection.aspect == SPREAD else new_level - level) < least.floor:
        return False
    if least.logged:
        level, new_level = np.exp(level), np.exp(new_level)
        spread, new_spread = spread * level, new_spread * level
    move = new_spread - spread if detection.aspect == SPREAD else new_level - level
    bar = max(least.absolute, least.of_level * abs(level), least.of_spread * spread)
    return move * detection.direction >= bar and move * detection.direction > _ROUNDING * abs(level)


@step
def is_large_move(level: float, move: float, least: LeastChange) -> bool:
    """The same for a move that has no detection, where the spread is not known."""
    if abs(move) < least.floor:
        return False
    if least.logged:
        level, move = np.exp(level), np.exp(level) * np.expm1(move)
    return abs(move) >= max(least.absolute, least.of_level * abs(level))


@step
def describe(detection: Record, before: Array, after: Array, room: Array) -> None:
    """Fill in each side's level and spread, in a way that shows the change that was found.

    Outliers should not move them. But where most values are equal, as with mostly zeros, the
    change lies in what a robust figure leaves out, and the mean and deviation stand in.
    """
    detection.before_level, detection.before_spread = _robust(before, room)
    detection.after_level, detection.after_spread = _robust(after, room)
    if _agrees(detection):
        return
    detection.before_level, detection.before_spread = moments(before)
    detection.after_level, detection.after_spread = moments(after)
    if not _agrees(detection) and detection.aspect != SPREAD:  # the series was on its way somewhere
        detection.before_level = _robust(before[-_LAST_FEW:], room)[0]


@step
def moments(values: Array) -> tuple[float, float]:
    total = squares = 0.0
    for value in values:
        total += value - values[0]
    mean = values[0] + total / len(values)
    for value in values:
        squares += (value - mean) ** 2
    return mean, np.sqrt(squares / len(values))


@step
def _agrees(detection: Record) -> bool:
    if detection.aspect == SPREAD:
        return (detection.after_spread - detection.before_spread) * detection.direction > 0
    return (detection.after_level - detection.before_level) * detection.direction > 0


@step
def _robust(values: Array, room: Array) -> tuple[float, float]:
    """The mean of the middle half, which unlike a median also moves on rounded data."""
    centre, trim, total = median(values, room), (len(values) + 1) // 4, 0.0
    for i in range(trim, len(values) - trim):
        total += room[i] - centre
    return centre + total / (len(values) - 2 * trim), spread_about(centre, values, room)
