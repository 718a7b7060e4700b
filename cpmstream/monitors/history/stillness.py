"""Finds a metric that has stopped: one that repeats a value, or whose cycle has gone flat."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Record
from cpmstream.monitors.history import memory, runs, scales
from cpmstream.monitors.history.memory import Now
from cpmstream.monitors.history.scales import BLOCKS, CALM, METRIC, TURN
from cpmstream.monitors.history.story import DRIFT, FLAT, MOVING, NOTHING, STUCK
from cpmstream.monitors.points import LEVEL, SPREAD
from cpmstream.monitors.trackers import size

_DISTINCT = 4.0  # times the noise, from which the start of a run is a step
_FEWEST = 7  # points, that a tracker can report
_RECOVERED = 24  # points
_NARROWER = 3.0  # times narrower than the second narrowest turn
_REGULAR = 0.5  # the narrowest turns of a cycle, as a share of the widest
_EDGE = 0.1  # of all that the series has ranged
_TURNS_OF_A_CYCLE, _TURNS = 4, 12  # before a scale can tell what is flat
_RANGE = 2.8  # standard deviations, that the blocks of a turn span


@step
def look_at_run(history: Record, now: Now, finding: Record) -> int:
    """The shape of the start or the end of a stuck run, with `finding` filled in."""
    run, last, count = history.repeats, history.last, history.ladder.count
    if run.stuck:
        return NOTHING
    if last.shape == STUCK and run.free >= _RECOVERED and run.runs.length == 1:
        memory.place(history, now, count - run.free, finding)
        finding.aspect, finding.direction = SPREAD, 1
        finding.before_level, finding.before_spread = last.level, 0.0
        finding.after_level, finding.after_spread = run.value, max(run.noise, abs(run.jump))
        finding.statistic, finding.threshold = run.free + 1, _RECOVERED
        return MOVING
    bar = runs.bar(run.runs, now.log_arl0)
    if run.runs.length <= bar or _is_off_season(history, now):
        return NOTHING
    run.stuck = True
    if last.count > count - run.runs.length or not _could_hide_a_change(history, now, finding):
        return NOTHING
    _describe_run(history, now, finding)
    finding.statistic, finding.threshold = run.runs.length, bar
    return STUCK


@step
def explains(history: Record, now: Now, finding: Record) -> bool:
    """Whether what a tracker has found is a stuck run. If so, `finding` then describes it."""
    run = history.repeats
    run.stuck = run.runs.length >= max(2 * runs.longest(run.runs) + 1, _FEWEST)
    if run.stuck and (finding.aspect != LEVEL or finding.after_level != run.value):
        _describe_run(history, now, finding)
    return bool(run.stuck)


@step
def is_stale(history: Record, finding: Record) -> bool:
    """Whether a tracker's finding is mostly of the stuck run that has just ended."""
    return bool(finding.detection_index - finding.change_index > 2 * history.repeats.free + _FEWEST)


@step
def look_for_calm(history: Record, now: Now, j: int, finding: Record) -> int:
    """Like `look_at_run`, for a range at scale `j` that is far narrower than it has ever been."""
    ladder = history.ladder
    scale, seen = ladder.scales[j], scales.turns(ladder, j)
    # The finer blocks count too, since a few means can lie close together by chance.
    finer = scales.extent(METRIC, ladder.scales[j - 1].means)
    extent, least = max(scales.extent(METRIC, scale.means[:CALM]), finer), scale.narrow[1]
    if not 0 < _NARROWER * extent < least or scale.wide[2] < _DISTINCT * ladder.noise:
        return NOTHING
    # A series that is no regular cycle has lulls at its idle level, and one of them is the longest.
    low, high, mean = ladder.been[0], ladder.been[1], scale.means[1]
    idle = min(mean - low, high - mean) < _EDGE * (high - low)
    regular = least > _REGULAR * scale.wide[2]
    if seen < (_TURNS_OF_A_CYCLE if regular else _TURNS) or (idle and not regular):
        return NOTHING
    if _NARROWER * extent >= least * memory.stretch(history, now, j):
        return NOTHING
    scale.narrow[0] = scale.narrow[1] = extent
    last = history.last
    recent = last.count and ladder.count - last.count < _NARROWER * TURN * BLOCKS[j]
    if recent and (abs(ladder.origin + mean - last.level) < least or last.shape == DRIFT):
        return NOTHING
    memory.place(history, now, ladder.count - CALM * BLOCKS[j], finding)
    finding.aspect, finding.direction = SPREAD, -1
    finding.before_level = ladder.origin + (scale.means[-1] + scale.means[-2]) / 2
    finding.after_level = ladder.origin + mean
    finding.before_spread = np.hypot(scale.wide[2] / _RANGE, ladder.noise)
    finding.after_spread = np.hypot(extent / _RANGE, ladder.noise)
    finding.statistic, finding.threshold = least / extent, _NARROWER
    return FLAT if size.is_large(finding, now.least) else NOTHING


@step
def _is_off_season(history: Record, now: Now) -> bool:
    """Whether a run of zeros is no more than the season leads one to expect, as at night."""
    run, away = history.repeats, history.ladder.scales[0].means[0] - history.sides.mean
    zero = run.value == 0 or now.least.logged
    return bool(now.seasonal and zero and abs(away) <= _DISTINCT * run.noise)


@step
def _could_hide_a_change(history: Record, now: Now, trial: Record) -> bool:
    """Whether the series has ever ranged as far as `min_change`."""
    run = history.repeats
    widest = _DISTINCT * run.noise
    for scale in history.ladder.scales:
        widest = max(widest, scale.wide[0], scale.widest)
    trial.aspect, trial.direction = LEVEL, 1
    trial.before_level, trial.after_level = run.value, run.value + widest
    trial.before_spread = trial.after_spread = 0.0
    return size.is_large(trial, now.least)


@step
def _describe_run(history: Record, now: Now, finding: Record) -> None:
    run = history.repeats
    memory.place(history, now, history.ladder.count - run.runs.length, finding)
    finding.before_level = finding.after_level = run.value
    finding.before_spread, finding.after_spread = run.noise, 0.0
    finding.aspect, finding.direction = SPREAD, -1
    if abs(run.jump) > _DISTINCT * run.noise:
        finding.aspect, finding.direction = LEVEL, np.sign(run.jump)
        finding.before_level = run.value - run.jump
