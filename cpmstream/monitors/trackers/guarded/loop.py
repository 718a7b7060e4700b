"""The guarded tracker: what happens at each point, and the order of its tests."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.detectors.kernels import rank_window
from cpmstream.detectors.kernels.lookup import threshold
from cpmstream.detectors.kernels.rank_sums import rank_sum_maximum
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.points import FINDING, LEVEL, Points, Reading
from cpmstream.monitors.series.prefetch import prefetch
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.trackers import size, timeline, uneven
from cpmstream.monitors.trackers.dependence import scale_places
from cpmstream.monitors.trackers.guarded import baseline, debt, episodes, jumps
from cpmstream.monitors.trackers.guarded.confirm import (
    BY_BASELINE,
    BY_INCREMENTS,
    BY_JUMP,
    BY_VALUES,
    WORK_ROWS,
    Bar,
    Split,
    Test,
    confirm,
    no_split,
    strongest,
)
from cpmstream.monitors.trackers.guarded.series import (
    Series,
    drop_lead_in,
    oldest,
    restart,
    series_layout,
    take,
)
from cpmstream.monitors.trackers.guarded.settle import settle

WEIGHTS = {"lepage": (1.0, 1.0), "mann-whitney": (1.0, 0.0), "mood": (0.0, 1.0)}
"""Of U² and M², for each method that can be guarded."""

_AHEAD = 2  # points, for which state is prefetched
_INCREMENTS_BAR = 1.5  # thresholds, so that the increments spend little of the budget
# An arl0 whose threshold seven points can pass. Margins are measured in this threshold, since
# in multiples of a far higher one they would be out of a window's reach.
_MODEST = float(np.log(5000))
_FEW = 40  # points since a change. Ranks among so few cannot show a jump, so its size has to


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
        core, guards = parts["values"][slot], parts["guards"][slot]
        t, values, statistic, bar = _read(self._rules, core, guards, log_arl0, self._work)
        return Reading(t, values.tolist(), statistic ** (1 / self._power), bar ** (1 / self._power))


@step
def _advance(
    rules: Rules, states: tuple[Array, ...], points: Points, work: Array, findings: Array
) -> int:
    guards, cores, increments, lines, marks, paces = states
    test, found = rules.test, 0
    for i in range(len(points.slots)):
        slot, value, log_arl0 = points.slots[i], points.values[i], points.log_arl0s[i]
        following = points.slots[min(i + _AHEAD, len(points.slots) - 1)]
        if following != slot:
            prefetch(guards, following)
            prefetch(cores, following)
            prefetch(increments, following)
            prefetch(lines, following)
            prefetch(marks, following)
        series = Series(
            guards[slot], cores[slot], increments[slot], lines[slot], marks[slot], paces[slot]
        )
        drop_lead_in(series, test.window, work[0])
        leaving = oldest(series.values, test.window)
        timeline.note_leaving(series.timeline, series.marks, leaving, points.left[i])
        take(series, test.window, value, series.timeline.points)
        timeline.note(series.timeline, series.marks, points.times[i], points.indices[i])
        t, values, _ = rank_window.contents(series.values, test.window)
        debt.fade(series.guards.debt, log_arl0)
        if t == debt.LASTING:
            debt.refund_if_lasting(series.guards.debt, values, work[0])
        jump = 0.0
        if t >= 2 * jumps.SPAN and test.level:
            jump = jumps.record_jump(series.guards.jumps, values, log_arl0, work)

        if episodes.watch(series.guards.episodes, value):
            findings[found] = series.guards.episodes.held
            findings[found].detection_index = points.indices[i]
        else:
            split = _look(rules, series, jump, log_arl0, work)
            if not split.m and t % baseline.BLOCK == 0:
                split = _look_at_baseline(rules, series, log_arl0, work[0])
            if not split.m and t % (test.window // 2) == 0:
                _follow_pace(series, test.window, work[0])
            least = size.above(rules.least, points.floors[i])
            if not (split.m and settle(test, least, series, split, findings[found], work)):
                continue
        findings[found].position = i
        found += 1
    return found


@step
def _look(rules: Rules, series: Series, jump: float, log_arl0: float, work: Array) -> Split:
    """The plain CPM proposes, and the first of three tests that confirms has the change."""
    test, guards = rules.test, series.guards
    t, _, ranks = rank_window.contents(series.values, test.window)
    ready = t >= rules.startup and not guards.lead_in
    h = threshold(rules.table, max(t, rules.startup), min(log_arl0, _MODEST) if jump else log_arl0)
    proposal = rank_sum_maximum(ranks, t, test.level, test.spread, h) if ready else 0.0
    if jump and proposal <= h and t < min(_FEW, series.timeline.points):
        proposal = h * jumps.excess(guards.jumps, jump)
    if proposal <= h:
        return no_split()
    if jump:
        return Split(jumps.SPAN, BY_JUMP, proposal, h, LEVEL, int(np.sign(jump)), True)
    bar = _bar(rules, t, log_arl0)
    split = confirm(test, series.values, guards.of_values, guards.debt, bar, work)
    if split.m:
        return split
    bar = Bar(BY_INCREMENTS, h + (_INCREMENTS_BAR - 1) * bar.unit, _INCREMENTS_BAR * bar.unit)
    return confirm(test, series.increments, guards.of_increments, guards.debt, bar, work)


@step
def _look_at_baseline(rules: Rules, series: Series, log_arl0: float, room: Array) -> Split:
    """The fourth test, made once in each block. It too needs the plain CPM's proposal."""
    test = rules.test
    t, values, ranks = rank_window.contents(series.values, test.window)
    if len(values) < baseline.POINTS or not test.level:
        return no_split()
    newest = values[-baseline.POINTS :]
    m, excess = baseline.record_block(series.guards.baseline, newest, log_arl0, room)
    h = threshold(rules.table, t, log_arl0)
    if not m or rank_sum_maximum(ranks, t, test.level, test.spread, h) <= h:
        return no_split()
    return Split(m, BY_BASELINE, h * abs(excess), h, LEVEL, int(np.sign(excess)), True)


@step
def _follow_pace(series: Series, window: int, room: Array) -> None:
    values = rank_window.contents(series.values, window).values
    if uneven.has_new_pace(series.uneven, series.timeline, series.marks, values, room):
        restart(series, window, window // 4, 0, room)


@step
def _bar(rules: Rules, t: int, log_arl0: float) -> Bar:
    h = threshold(rules.table, t, log_arl0)
    return Bar(BY_VALUES, h, min(h, threshold(rules.table, t, _MODEST)))


@kernel
def _read(
    rules: Rules, core: Array, guards: Record, log_arl0: float, work: Array
) -> tuple[int, Array, float, float]:
    t, values, ranks = rank_window.contents(core, rules.test.window)
    t -= guards.lead_in
    values = values[max(len(values) - t, 0) :]
    bar = _bar(rules, max(t, rules.startup), log_arl0)
    statistic = 0.0
    if t >= rules.startup:
        statistic = strongest(rules.test, ranks, t, guards.of_values, work)[0]
    return t, values.copy(), statistic, bar.h + bar.unit * debt.surcharge(guards.debt, False)
