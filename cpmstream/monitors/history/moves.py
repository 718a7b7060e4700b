"""Finds a lasting move that is far beyond a scale's usual range, and follows it if it drifts."""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, median
from cpmstream.monitors.history import memory, outline, runs, scales, story
from cpmstream.monitors.history.memory import Now
from cpmstream.monitors.history.scales import BLOCKS, CALM, METRIC, TURN, height
from cpmstream.monitors.history.story import DRIFT, NOTHING, STEP
from cpmstream.monitors.points import LEVEL
from cpmstream.monitors.trackers import size

FAR = 2.2  # usual ranges. Bursts, cycles and wander seldom pass 2, and soft steps should pass

_FAR_ON_NEW_GROUND = 1.1  # with the cycle taken out, to where the series has never been
_NEW = 0.1  # of all that the series has ranged
_STEADY = 1.6  # usual ranges, for a move that is even. A ramp that has always run gives 1
_SLOW = 3  # the first scale at which an even move is unlikely to be part of a cycle
_EVEN, _EVEN_IF_WANDERING = (
    0.4,
    0.6,
)  # of an even share of the move, that every two blocks must have
_SETTLING = 1.3  # the most that the range grows from scale to scale, unless a series wanders
_MODEST = float(np.log(5000))  # the strictest arl0 that a stay is held to
_LIFE = 8  # times its longest stay, that a series must have lived
_FASTER = 4.0  # times the pace of a drift, from which a move is a change of its own


@step
def look(history: Record, now: Now, j: int, finding: Record, room: Array) -> int:
    """The shape of a move at scale `j` that is to be reported, with `finding` filled in."""
    ladder, course, kind = history.ladder, history.course, now.kind
    move, bar = _shift(ladder, kind, j), FAR * scales.safe_range(ladder, kind, j)
    if now.seasonal and j == _SLOW - 1 and _is_new_ground(ladder, j, move):
        bar *= _FAR_ON_NEW_GROUND / FAR
    if abs(move) <= bar and j >= _SLOW and _is_steady(ladder, kind, j):
        move, bar = _rise(ladder, kind, j), _STEADY * scales.usual_range(ladder, kind, j)
    if abs(move) <= bar:
        return NOTHING
    # More time than usual explains more of a move, unless the range does not grow with time.
    usual, finer = scales.usual_range(ladder, kind, j), ladder.scales[max(j - 1, 0)].wide[2]
    grows = j <= 1 or usual > finer or 2 * ladder.scales[j].narrow[0] > usual
    if grows and abs(move) <= bar * memory.stretch(history, now, j):
        return NOTHING
    if 2 * abs(move) < scales.extent(kind, ladder.scales[j].means):
        return NOTHING  # one swing among larger ones, as in a train of spikes
    if course.pace * move > 0 and move / course.pace < _FASTER * BLOCKS[j] / BLOCKS[course.scale]:
        return NOTHING
    ramp = outline.fit(room, outline.outline(ladder, j, room))
    if history.last.way * move >= 0 and _is_familiar(ladder, kind, j, ramp.after, bar, room[0]):
        return NOTHING
    if kind == METRIC and not ramp.drifts:  # under `min_change`, the part that has lasted counts
        _describe(
            ladder, kind, scales.level(ladder, kind, ramp.before), ramp.before + move, finding
        )
        finding.direction = np.sign(move)
        if not size.is_large(finding, now.least):
            return NOTHING

    finding.statistic, finding.threshold = abs(move), bar
    return _report(history, now, j, ramp, move, False, finding)


@step
def look_at_stay(history: Record, now: Now, finding: Record, room: Array) -> int:
    """Like `look`, for a stay on one side of the mean that is far longer than any before."""
    ladder, sides, block = history.ladder, history.sides, BLOCKS[memory.SIDED[now.kind]]
    length, bar = sides.runs.length, runs.bar(sides.runs, min(now.log_arl0, _MODEST))
    if now.kind == scales.EVENTS:  # where they are rare, a long time without one is no surprise
        share = sides.mean if sides.side < 0 else 1 - sides.mean
        bar = max(bar, (np.log(10.0) + min(now.log_arl0, _MODEST)) / (block * share))
    if length <= bar:
        return NOTHING
    # A series that wanders has had some stay that was a large part of its life.
    settled = sides.weight >= min(length + _LIFE * runs.longest(sides.runs), runs.MEMORY)
    runs.recentre(sides)
    j, way = 1, -sides.side if now.kind == scales.ARRIVALS else sides.side
    while j + 1 < len(BLOCKS) and scales.turns(ladder, j + 1) and CALM * BLOCKS[j] < length * block:
        j += 1
    if not (settled and scales.turns(ladder, j)) or history.course.pace * way > 0:
        return NOTHING
    if memory.stretch(history, now, j) > 2 or memory.stretch(history, now, j) < 1 / 2:
        return NOTHING
    ramp = outline.fit(room, outline.outline(ladder, j, room))
    move = height(now.kind, ramp.after) - height(now.kind, ramp.before)
    if move * way <= 0:
        return NOTHING
    finding.statistic, finding.threshold = length, bar
    told = history.last.count > ladder.count - length * block
    if not told:  # so that a stay which comes every week is learned
        sides.runs.longest[0] = length
    return _report(history, now, j, ramp, move, told, finding)


@step
def _report(
    history: Record, now: Now, j: int, ramp: outline.Ramp, move: float, told: bool, finding: Record
) -> int:
    """Describe a move, and follow it if it drifts, even where it is no news yet."""
    ladder, kind = history.ladder, now.kind
    memory.place(history, now, ramp.start, finding)
    _describe(ladder, kind, scales.level(ladder, kind, ramp.before), ramp.after, finding)
    finding.direction = np.sign(move)
    told = told or story.covers(history.last, finding, ramp.start, j)
    large = size.is_large(finding, now.least)
    if ramp.drifts:
        story.begin(history.course, finding, move, j, scales.usual_range(ladder, kind, j))
        history.course.untold = not (told or large)
    if told or not large:
        return NOTHING
    return DRIFT if ramp.drifts else STEP


@step
def follow(history: Record, now: Now, finding: Record) -> int:
    """Like `look`, for the drift that is under way. Call it at each block of the drift's scale."""
    ladder, course = history.ladder, history.course
    rise, bar = _rise(ladder, now.kind, course.scale), abs(course.pace) / _FASTER
    if rise * np.sign(course.pace) <= bar:
        course.pace = 0.0
        if course.scale >= _SLOW and not course.excused:  # one leak must not hide the next
            course.excused = True
            scales.cap(ladder, course.scale, course.usual)
        return NOTHING
    _describe(ladder, now.kind, course.level, ladder.scales[course.scale].means[0], finding)
    finding.direction, finding.statistic, finding.threshold = np.sign(rise), abs(rise), bar
    news = course.untold or story.has_grown(history.last, finding, ladder.count)
    if not (news and size.is_large(finding, now.least)):
        return NOTHING
    course.untold = False
    finding.change_index, finding.changed_at = course.change_index, course.changed_at
    finding.detection_index, finding.before_count = now.observation, course.before_count
    return DRIFT


@step
def _shift(ladder: Record, kind: int, j: int) -> float:
    """How far the series has stayed, in every part of a block, from where it was a turn ago."""
    means, low, high = ladder.scales[j].means, np.inf, -np.inf
    old = height(kind, scales.middle(means[-1], means[-2], means[-3]))
    for mean in ladder.scales[max(j - 1, 0)].means[: scales.parts(j)]:
        low, high = min(low, height(kind, mean) - old), max(high, height(kind, mean) - old)
    if kind == METRIC and j <= 1:  # three spikes are enough to lift the parts of so short a block
        for point in ladder.points:
            low, high = min(low, 2 * (point - old)), max(high, 2 * (point - old))
    return max(low, 0.0) + min(high, 0.0)


@step
def _is_new_ground(ladder: Record, j: int, move: float) -> bool:
    """Whether the newest block of scale `j` - 1 lies beyond all that the series has been."""
    newest, been = ladder.scales[j - 1].means[0], ladder.been
    beyond = newest - been[1] if move > 0 else been[0] - newest
    return bool(scales.turns(ladder, 1) >= scales.YOUNG and beyond > _NEW * (been[1] - been[0]))


@step
def _rise(ladder: Record, kind: int, j: int) -> float:
    means = ladder.scales[j].means
    return height(kind, means[0]) - height(kind, means[-1])


@step
def _is_steady(ladder: Record, kind: int, j: int) -> bool:
    """Whether the series has moved evenly for a whole turn, as a leak does."""
    means, even = ladder.scales[j].means, _rise(ladder, kind, j) * 2 / (TURN - 1)
    wanders = ladder.scales[j - 1].wide[2] > _SETTLING * ladder.scales[j - 2].wide[2]
    least = _EVEN_IF_WANDERING if wanders else _EVEN
    for i in range(TURN - 2):
        if not (height(kind, means[i]) - height(kind, means[i + 2])) / even > least:
            return False
    return True


@step
def _is_familiar(ladder: Record, kind: int, j: int, mean: float, bar: float, room: Array) -> bool:
    """Whether a move only comes back from a burst, or round the first cycle of a young series."""
    if j <= 1 and scales.turns(ladder, 1) < scales.YOUNG:
        low, high = ladder.been[0], ladder.been[1]
        margin = (high - low) / 10
        if ladder.count > TURN * BLOCKS[1] and low - margin <= mean <= high + margin:
            return True
    if j + 1 == len(BLOCKS):
        return False
    known = ladder.scales[j + 1].means[: ladder.count // BLOCKS[j + 1]]
    return abs(height(kind, mean) - height(kind, median(known, room))) < bar / 4


@step
def _describe(ladder: Record, kind: int, level: float, mean: float, finding: Record) -> None:
    """From a level to a mean."""
    finding.aspect = LEVEL
    finding.before_level, finding.after_level = level, scales.level(ladder, kind, mean)
    finding.before_spread = _spread(ladder, kind, finding.before_level)
    finding.after_spread = _spread(ladder, kind, finding.after_level)


@step
def _spread(ladder: Record, kind: int, level: float) -> float:
    if kind == METRIC:
        return np.float64(ladder.noise)
    return np.sqrt(level * (1 - level)) if kind == scales.EVENTS else level * ladder.noise
