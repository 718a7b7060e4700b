"""The pass after the tracker: what happens at each point, and the order of the tests."""

import numpy as np

from cpmstream._jit import step
from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.history import memory, moves, scales, stillness, story
from cpmstream.monitors.history.memory import HISTORY, Now
from cpmstream.monitors.history.outline import OUTLINE
from cpmstream.monitors.history.scales import BLOCKS, METRIC
from cpmstream.monitors.history.story import DRIFT, NOTHING, STEP, STUCK
from cpmstream.monitors.points import FINDING, SPREAD, TREND, Points
from cpmstream.monitors.series.prefetch import prefetch
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.trackers import size

_ERRATIC = 4.0  # times the noise. Blocks of independent points range about half as far
_LATELY = 4  # the scale whose turn shows whether a series is still erratic
_AHEAD = 4  # points, for which state is prefetched
_PIECE = 64  # findings, for which there is room at a time


class History:
    def __init__(self, config: MonitorConfig) -> None:
        self.layout = {"history": HISTORY}
        kind = ("metric", "events", "arrivals").index(config.kind)
        self._rules = kind, config.season is not None, size.LeastChange.of(config)
        self._room = np.zeros(OUTLINE)

    def review(self, parts: Parts, points: Points, found: Array) -> tuple[Array, Array, Array]:
        """The tracker's findings that are news and the history's own, with the shape of each
        and its series' history at that point.
        """
        pieces: list[list[Array]] = []
        done = np.zeros(2, np.int64)
        while True:
            out = np.empty(_PIECE, FINDING), np.empty(_PIECE, np.int8), np.empty(_PIECE, HISTORY)
            count = _review(self._rules, parts["history"], points, found, done, out, self._room)
            if count < _PIECE and not pieces:
                return out[0][:count], out[1][:count], out[2][:count]
            pieces.append([column[:count] for column in out])
            if count < _PIECE:
                findings, shapes, histories = map(np.concatenate, zip(*pieces, strict=True))
                return findings, shapes, histories


@step
def _review(
    rules: tuple[int, bool, size.LeastChange],
    histories: Array,
    points: Points,
    found: Array,
    done: Array,
    out: tuple[Array, Array, Array],
    room: Array,
) -> int:
    """Goes on from the points and findings that are `done`, until `out` is full."""
    (kind, seasonal, least), (findings, shapes, then) = rules, out
    taken, count = done[1], 0
    for i in range(done[0], len(points.slots)):
        following = points.slots[min(i + _AHEAD, len(points.slots) - 1)]
        if following != points.slots[i]:
            prefetch(histories, following)
        history, floored = histories[points.slots[i]], size.above(least, points.floors[i])
        now = Now(kind, seasonal, points.times[i], points.indices[i], points.log_arl0s[i], floored)
        closed = memory.take(history, now, points.values[i], points.plain[i])
        finding, shape, own = findings[count], NOTHING, False
        while taken < len(found) and found[taken].position == i:
            findings[count] = found[taken]
            shape, taken = _judge(history, now, finding), taken + 1
        if shape == NOTHING:
            shape, own = _look(history, now, closed, finding, room), True
        if shape != NOTHING:
            story.tell(history.last, finding, shape, own, history.ladder.count)
            finding.position, shapes[count] = i, shape
            then[count] = histories[points.slots[i]]
            count += 1
            if count == len(findings):
                done[0], done[1] = i + 1, taken
                break
    return count


@step
def _judge(history: Record, now: Now, finding: Record) -> int:
    """The shape of a tracker's finding, if it is news."""
    course, ladder = history.course, history.ladder
    if history.repeats.stuck or story.is_repeat(history.last, finding, ladder.count):
        return NOTHING
    if history.last.shape == STUCK and stillness.is_stale(history, finding):
        return NOTHING
    if now.kind == METRIC and stillness.explains(history, now, finding):
        return STUCK
    if course.pace * finding.direction > 0 and finding.aspect != SPREAD and not course.untold:
        # Along a drift, a step is news if it is sharp, or larger than all of the drift.
        moved = abs(finding.after_level - finding.before_level)
        sharp = now.kind == METRIC and moved > moves.FAR * ladder.scales[0].wide[2]
        if not sharp and moved < abs(finding.before_level - course.level):
            return NOTHING
    if now.seasonal and finding.aspect != SPREAD and _is_usual_misfit(ladder, finding):
        return NOTHING
    if finding.aspect != TREND:
        return STEP
    if ladder.origin + ladder.been[0] >= 0 and not (now.seasonal or now.least.logged):
        # No trend leads below zero in a series that has never been there.
        finding.before_level = max(finding.before_level, 0.0)
        finding.after_level = max(finding.after_level, min(ladder.origin + ladder.points[0], 0.0))
    return DRIFT


@step
def _is_usual_misfit(ladder: Record, finding: Record) -> bool:
    """Whether the series often leaves its profile by as much, since its cycles are not alike."""
    usual, lately = ladder.scales[1].wide[2], scales.extent(METRIC, ladder.scales[_LATELY].means)
    if scales.turns(ladder, _LATELY) and lately < ladder.noise:
        return False  # they have been for a long time
    return bool(
        usual > max(_ERRATIC * ladder.noise, abs(finding.after_level - finding.before_level))
    )


@step
def _look(history: Record, now: Now, closed: int, finding: Record, room: Array) -> int:
    """The shape of what the history itself finds, when `closed` scales have a new block."""
    ladder, course = history.ladder, history.course
    shape = stillness.look_at_run(history, now, finding) if now.kind == METRIC else NOTHING
    if history.repeats.stuck or not closed:
        return shape
    if shape == NOTHING and closed > memory.SIDED[now.kind]:
        shape = moves.look_at_stay(history, now, finding, room)
    # A scale is tested at each block of the one below. The finest only stands in for the next,
    # for the first change of a new series.
    finest = int(scales.turns(ladder, 1) >= 2 or history.last.count > 0)
    for j in range(finest, min(closed + 1, len(BLOCKS))):
        if shape != NOTHING or not scales.turns(ladder, j):
            break
        shape = moves.look(history, now, j, finding, room)
        if shape == NOTHING and course.pace and course.scale == j < closed:
            shape = moves.follow(history, now, finding)
        if shape == NOTHING and now.kind == METRIC and 0 < j < closed:
            shape = stillness.look_for_calm(history, now, j, finding)
    return shape
