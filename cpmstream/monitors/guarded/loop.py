"""The guarded tracker: what happens at each point, and when a confirmed change is reported."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors import rank_window
from cpmstream.detectors.engine import Engine
from cpmstream.detectors.lookup import threshold
from cpmstream.detectors.rank_sums import rank_sum_maximum
from cpmstream.monitors import size, timeline
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.guarded import debt, episodes, jumps
from cpmstream.monitors.guarded.confirm import WORK_ROWS, Split, Test, confirm
from cpmstream.monitors.guarded.dependence import scale_places
from cpmstream.monitors.guarded.series import Series, restart, series_layout, take
from cpmstream.monitors.guarded.shape import describe_bend, fit_shape
from cpmstream.monitors.points import FINDING, LEVEL, SPREAD, TREND, Points, Reading
from cpmstream.monitors.slots import Parts

WEIGHTS = {"lepage": (1.0, 1.0), "mann-whitney": (1.0, 0.0), "mood": (0.0, 1.0)}
"""Of U² and M², for each method that can be guarded."""

_BY_JUMP, _BY_VALUES, _BY_INCREMENTS = range(3)
_INCREMENTS_BAR = 1.5  # thresholds, so that the increments spend little of the budget
_MODEST = float(np.log(5000))  # an arl0 whose threshold seven points can pass
_ECHO = 20  # points after a restart in which a change is the last one, seen again
_FEW_BEFORE = 16


class Rules(NamedTuple):
    test: Test
    startup: int
    table: Array
    least: size.LeastChange


class GuardedTracker:
    def __init__(self, config: MonitorConfig, engine: Engine) -> None:
        self.layout = series_layout(engine.window)
        self._power = 1 if engine.method == "lepage" else 2  # the others' statistics are roots
        test = Test(engine.window, *WEIGHTS[engine.method], scale_places(engine.window))
        table = engine.table**self._power
        self._rules = Rules(test, engine.startup, table, size.LeastChange.of(config))
        self._work = np.zeros((WORK_ROWS, engine.window))

    def advance(self, parts: Parts, points: Points) -> Array:
        findings = np.empty(len(points.slots), FINDING)
        states = tuple(parts[name] for name in self.layout)
        findings = findings[: _advance(self._rules, states, points, self._work, findings)]
        for name in ("statistic", "threshold"):
            findings[name] **= 1 / self._power
        return findings

    def read(self, parts: Parts, slot: int, log_arl0: float) -> Reading:
        values = self._work[0]
        t, statistic, h = _read(
            self._rules, parts["values"][slot], parts["guards"][slot], log_arl0, self._work
        )
        root = 1 / self._power
        return Reading(t, values[: min(t, len(values))].tolist(), statistic**root, h**root)


@step
def _advance(
    rules: Rules, states: tuple[Array, ...], points: Points, work: Array, findings: Array
) -> int:
    guards, cores, increments, lines, marks = states
    test, found = rules.test, 0
    for i in range(len(points.slots)):
        slot, value, log_arl0 = points.slots[i], points.values[i], points.log_arl0s[i]
        series = Series(guards[slot], cores[slot], increments[slot], lines[slot], marks[slot])
        take(series, test.window, value, series.timeline.points)
        timeline.note(series.timeline, series.marks, points.times[i], points.indices[i])
        t, values, _ = rank_window.contents(series.values, test.window)
        debt.fade(series.guards.debt, log_arl0)
        if t == debt.LASTING:
            debt.refund_if_lasting(series.guards.debt, values, work[0])
        jump = 0
        if t >= 2 * jumps.SPAN and test.level:
            jump = jumps.record_jump(series.guards.jumps, values, log_arl0, work[0])

        if episodes.watch(series.guards.episodes, value):
            findings[found] = series.guards.episodes.held
            findings[found].detection_index = points.indices[i]
        else:
            by, split = _look(rules, series, jump, log_arl0, work)
            if not (split.m and _settle(rules, series, by, split, findings, found, work)):
                continue
        findings[found].position = i
        found += 1
    return found


@step
def _look(
    rules: Rules, series: Series, jump: int, log_arl0: float, work: Array
) -> tuple[int, Split]:
    """The plain CPM proposes, and the first of three tests that confirms has the change."""
    test, guards = rules.test, series.guards
    t, _, ranks = rank_window.contents(series.values, test.window)
    nothing = Split(0, 0.0, 0.0, LEVEL, 0, False)
    if t < rules.startup:
        return _BY_VALUES, nothing
    h = threshold(rules.table, t, min(log_arl0, _MODEST) if jump else log_arl0)
    proposal = rank_sum_maximum(ranks, t, test.level, test.spread, h)
    if proposal <= h:
        return _BY_VALUES, nothing
    if jump:
        return _BY_JUMP, Split(jumps.SPAN, proposal, h, LEVEL, jump, True)
    unit = min(h, threshold(rules.table, t, _MODEST))
    split = confirm(test, series.values, guards.of_values, guards.debt, h, unit, work)
    if split.m:
        return _BY_VALUES, split
    h, unit = h + (_INCREMENTS_BAR - 1) * unit, _INCREMENTS_BAR * unit
    return _BY_INCREMENTS, confirm(
        test, series.increments, guards.of_increments, guards.debt, h, unit, work
    )


@step
def _settle(
    rules: Rules, series: Series, by: int, split: Split, findings: Array, found: int, work: Array
) -> bool:
    """Describe a confirmed change in `findings[found]` and restart. True if it is reported."""
    guards, window, finding = series.guards, rules.test.window, findings[found]
    t = rank_window.count(series.values)
    m = _describe(rules, series, by, split, finding, work)
    large = size.is_large(finding, rules.least)
    if not large and finding.aspect == TREND and m < window // 2:
        return False  # it is still growing
    echo = (
        guards.after_event
        and by != _BY_JUMP
        and t - m <= _ECHO
        and (
            by == _BY_INCREMENTS
            or finding.aspect == SPREAD
            or finding.direction == guards.last_direction
        )
    )
    left_out = m if split.clean and by != _BY_INCREMENTS else 0
    if not large:
        _restart_from_change(series, window, left_out, m, work[0])
        return False
    restart(series, window, left_out)
    if echo:
        return False
    guards.after_event = True
    guards.last_direction = 0 if finding.aspect == SPREAD else finding.direction
    time, index = timeline.look_back(series.timeline, series.marks, m)
    timeline.place(finding, series.timeline, time, index)
    if finding.aspect != TREND and episodes.hold(guards.episodes, finding, m, window):
        if guards.episodes.holding and guards.episodes.stay == m:
            guards.episodes.held = finding
        return False
    debt.charge(guards.debt, finding)
    return True


@step
def _describe(
    rules: Rules, series: Series, by: int, split: Split, finding: Record, work: Array
) -> int:
    """Say what changed and by how much. Returns the number of points after the change."""
    window, m = rules.test.window, split.m
    t, values, _ = rank_window.contents(series.values, window)
    n = len(values)
    finding.statistic, finding.threshold = split.statistic, split.bar
    finding.aspect, finding.direction = split.aspect, split.direction
    if by != _BY_JUMP and rules.test.level:
        shape = fit_shape(values, 3 * m, work[0])
        if shape.m and (shape.explained > 0.5 or (by == _BY_INCREMENTS and split.aspect == LEVEL)):
            m, finding.direction = shape.m, int(np.sign(shape.size))
            finding.aspect = TREND if shape.bend else LEVEL
            if shape.bend:
                describe_bend(finding, values, shape, work)
                return m
    if by == _BY_INCREMENTS and finding.aspect == SPREAD:
        steps = work[1][:n]
        steps[0] = values[1] - values[0]
        for i in range(1, n):
            steps[i] = values[i] - values[i - 1]
        size.describe(finding, steps[max(n - m - size.BEFORE, 0) : n - m], steps[n - m :], work[0])
        finding.before_level, finding.after_level = values[n - m - 1], values[n - 1]
        return m
    size.describe(finding, values[max(n - m - size.BEFORE, 0) : n - m], values[n - m :], work[0])
    if n - m < _FEW_BEFORE < t - n:
        low, high = (
            rank_window.quantile(series.values, window, 0.16),
            rank_window.quantile(series.values, window, 0.84),
        )
        if low < high:
            finding.before_level = rank_window.quantile(series.values, window, 0.5)
            finding.before_spread = (high - low) / 2
    return m


@step
def _restart_from_change(series: Series, window: int, left_out: int, m: int, room: Array) -> None:
    """Keep the points after a change too small to report, so that nothing is missed meanwhile."""
    values = rank_window.contents(series.values, window).values
    for i in range(m):
        room[i] = values[len(values) - m + i]
    restart(series, window, left_out)
    series.guards.after_event = False
    for i in range(m):
        take(series, window, room[i], series.timeline.points - m + i)


@kernel
def _read(
    rules: Rules, core: Array, guards: Record, log_arl0: float, work: Array
) -> tuple[int, float, float]:
    t, values, ranks = rank_window.contents(core, rules.test.window)
    for i in range(len(values)):
        work[0, i] = values[i]
    return t, 0.0, threshold(rules.table, t, log_arl0)
