"""What happens at each point: the views move on, and a spell begins, grows or ends."""

from typing import Any, NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip
from cpmstream.monitors.points import Points
from cpmstream.monitors.series.prefetch import prefetch
from cpmstream.monitors.signs import leap as leaps
from cpmstream.monitors.signs import spell as spells
from cpmstream.monitors.signs import usual as usuals
from cpmstream.monitors.signs import views as ladder
from cpmstream.monitors.signs.sign import BACK, ODD, WORTH_A_PAGE
from cpmstream.monitors.signs.spell import NOTICED, VAST
from cpmstream.monitors.signs.views import D3, KINDS, LEVEL, POINTS, SCALES, UNREST, V1, V9, V27
from cpmstream.monitors.trackers.size import LeastChange

WATCH = np.dtype(
    [
        ("count", "i8"),
        ("time", "i8"),
        ("origin", "f8"),  # of the views, which are single precision
        ("pace", "f4"),
        ("back_at", "i8"),  # the point at which it last came back, or 0
        ("views", ladder.VIEWS),
        ("usual", usuals.USUAL),
        ("spell", spells.SPELL),
        ("away", spells.AWAY),
        ("leap", leaps.LEAP),
    ]
)
MARK = np.dtype([("position", "i8"), ("began", "i8"), ("grade", "i1"), ("way", "i1")])
"""A change event. Its grade is `NO_EVENT` if it undoes another."""
FOUND = np.dtype(
    [
        *((name, "i8") for name in ("position", "began", "pace")),
        *((name, "f8") for name in ("strength", "sudden", "value", "low", "high")),
        *((name, "i1") for name in ("kind", "by", "way")),
        ("marked", "?"),
    ]
)

_AHEAD = 4  # points, for which state is prefetched
_QUIET, _SETTLED, _ECHO = 12, 108, 27  # points
_GROWTH = 1.15
_FAINTEST = 0.3  # the strength of a mature series' least sign. The young give many below it
_PACE_MEMORY, _LONGEST_GAP = 32, 7 * 86_400e6
_SINGLE = 1e30


class Rules(NamedTuple):
    binary: bool
    """The values are 0 and 1."""
    means: bool
    way: int
    """The only side that gives signs, or 0."""
    least: LeastChange


@step
def watch(
    rules: Rules, watches: Array, pasts: Array, points: Points, marks: Array, out: Array
) -> int:
    """Returns how many rows of `out` it filled, which is at most one for each point."""
    taken = found = 0
    for i in range(len(points.slots)):
        slot, following = points.slots[i], points.slots[min(i + _AHEAD, len(points.slots) - 1)]
        if following != slot:
            prefetch(watches, following)
        state, row = watches[slot], out[found]
        fresh = _take(state, rules, points.values[i], points.times[i])
        undone, marked = _leaps_back(state), False
        grew = _look(state, rules, fresh, points.floors[i], row)
        while taken < len(marks) and marks[taken].position == i:
            undone |= marks[taken].grade == spells.NO_EVENT
            marked |= _mark(state, marks[taken])
            taken += 1
        if (
            (undone and _may_be_home(state) and _come_back(state, pasts[slot], row))
            or ((grew or marked) and _tell(state, marked, row))
            or _go_on(state, pasts[slot], row)
        ):
            row.position, row.pace = i, state.pace
            found += 1
        state.usual.left -= 1
        if not state.usual.left:
            usuals.close_epoch(state.usual, pasts[slot], state.pace)
            usuals.learn(state.usual, pasts[slot], state.count, state.origin)
    return found


@step
def _take(state: Record, rules: Rules, value: float, time: int) -> int:
    usual, views = state.usual, state.views
    if state.count:
        gap = clip(time - state.time, 0.0, _LONGEST_GAP)
        if state.count > _PACE_MEMORY:  # so that an outage is no change of pace
            gap = min(gap, _PACE_MEMORY * state.pace + 1e6)
        state.pace += (gap - state.pace) / min(state.count, _PACE_MEMORY)
    else:
        state.origin = value
        usuals.begin(usual, 1.0 if rules.binary else 0.0)
    state.count, state.time = state.count + 1, time
    single: Any = np.float32(clip(value - state.origin, -_SINGLE, _SINGLE))
    margin = usual.unit[V1] / 2
    low, high = (usual.low[V1] - margin, usual.high[V1] + margin) if margin else (-np.inf, np.inf)
    fresh = ladder.take(views, state.count, single, low, high, rules.means)
    if views.a1[0] and not 0 < usual.grain <= views.a1[0]:
        usual.grain = views.a1[0]
    return fresh


@step
def _leaps_back(state: Record) -> bool:
    """Whether a jump ends a departure that only an event told of. Any way back is no sign."""
    usual, views = state.usual, state.views
    least = 0.0 if leaps.is_under_way(state.leap, state.count) else NOTICED
    if _echoes(state, 0) or abs(usuals.excess(usual, D3, views.now[D3])) <= least:
        return False
    back = leaps.take(state.leap, views, state.count, 2 * usuals.epoch_length(usual))
    beyond = usuals.excess(usual, V1, views.v3[0]) * np.sign(views.now[D3])
    if not back or beyond > NOTICED:  # which is past where it was
        return False
    state.back_at = state.count
    return not state.away.by


@step
def _echoes(state: Record, points: int) -> bool:
    """Whether a view of so many points still shows what the series is back from."""
    return bool(state.back_at and state.count < state.back_at + max(points, _ECHO))


@step
def _look(state: Record, rules: Rules, fresh: int, floor: float, row: Record) -> bool:
    """Whether a view has gone further out than before in this spell. `row` describes that view."""
    usual, now, spell, most = state.usual, state.views.now, state.spell, 0.0
    for view in range(fresh):
        if state.count < POINTS[view]:
            break
        excess = usuals.note(usual, view, now[view])
        if abs(excess) <= NOTICED / 2 or _echoes(state, POINTS[view]):
            continue
        way, size = 1 if excess > 0 else -1, abs(excess)
        # Any move is vast to a view that has never moved.
        size = min(size, VAST[1] if usual.low[view] < usual.high[view] else VAST[0])
        edge = usual.high[view] if way > 0 else usual.low[view]
        if KINDS[view] == LEVEL and view >= V27:  # it lags, and the series may be back already
            middle = (usual.low[view] + usual.high[view]) / 2
            if view == V27:
                size = min(size, way * usuals.excess(usual, view, now[V9]))
            elif (now[V9] - middle) * way < 0:
                continue
        if size <= NOTICED / 2 or way == -rules.way or not _is_large(state, rules, view, floor):
            continue
        faded = spell.told < WORTH_A_PAGE and state.count > spell.told_at + _QUIET
        if size > NOTICED and (
            not spell.quiet_from or (faded and not SCALES[view] and size > 2 * spell.peaks[0])
        ):
            _begin(state, state.time - np.int64(state.pace * (2 * POINTS[view] // 3)))
        if spell.quiet_from:
            spell.quiet_from = max(spell.quiet_from, state.count + POINTS[view] // 3)
        if size > max(NOTICED, spell.peaks[SCALES[view]]):
            spell.peaks[SCALES[view]] = size
            if view:
                spells.leave(state.away, spell.began, view, way, edge)
            if size > most:
                most, row.by, row.way = size, view, way
                row.value = state.origin + now[min(view, V27) if KINDS[view] == LEVEL else V1]
                row.low, row.high = state.origin + usual.low[view], state.origin + usual.high[view]
    return most > 0


@step
def _is_large(state: Record, rules: Rules, view: int, floor: float) -> bool:
    """Whether the view has moved by `min_change`, and by more than conditioning may be wrong."""
    usual, least = state.usual, rules.least
    middle = (np.float64(usual.low[view]) + usual.high[view]) / 2
    move = abs(state.views.now[view] - middle)
    level = state.origin + (np.float64(usual.low[V1]) + usual.high[V1]) / 2
    if KINDS[view] == LEVEL:
        level = state.origin + middle
    if KINDS[view] != UNREST and move < floor:
        return False
    if least.logged:
        move, level = abs(np.exp(level) * np.expm1(state.views.now[view] - middle)), np.exp(level)
    return bool(move >= max(least.absolute, least.of_level * abs(level)))


@step
def _mark(state: Record, mark: Record) -> bool:
    """Whether the event is a sign. One that leads back towards where the series was is none."""
    spell, away = state.spell, state.away
    homeward = away.on and away.by > 0 and mark.way * away.way < 0
    if mark.grade == spells.NO_EVENT or _echoes(state, 0) or homeward:
        return False
    if not spell.quiet_from:
        _begin(state, mark.began)
    spell.event, spell.quiet_from = max(spell.event, mark.grade), max(spell.quiet_from, state.count)
    spells.leave(away, spell.began, 0, mark.way, 0.0)
    return True


@step
def _begin(state: Record, began: int) -> None:
    """Spells begin in order, so that one's end is never taken for that of an earlier one."""
    if state.count > 1 and state.spell.began < state.time:
        began = max(began, state.spell.began + 1)
    spells.begin(state.spell, began, state.count)


@step
def _tell(state: Record, marked: bool, row: Record) -> bool:
    spell = state.spell
    strength, row.sudden = spells.strength(spell, state.count)
    worthy = spell.told < WORTH_A_PAGE <= strength
    if not (marked or worthy or strength > max(_GROWTH * spell.told, _FAINTEST)):
        return False
    spell.told, spell.told_at, state.away.told = strength, state.count, True
    row.kind, row.began, row.strength, row.marked = ODD, spell.began, strength, marked
    return True


@step
def _go_on(state: Record, past: Array, row: Record) -> bool:
    """Whether a spell or a departure is over."""
    spell, away, leap = state.spell, state.away, state.leap
    if not spell.quiet_from:
        if leap.held and not away.on and not _has_leapt(state):
            leap.held, row.kind, row.began = False, BACK, leap.began
            return True
        if away.on and away.by and not state.usual.held:  # where it is has become its home
            away.on, away.by = False, 0
        return bool(away.on and spells.is_home(away, state.views) and _come_back(state, past, row))
    quiet = state.count > spell.quiet_from + _QUIET
    if quiet and away.on and spells.is_home(away, state.views):
        return _come_back(state, past, row)
    if quiet and not (away.on and away.began == spell.began and away.by):
        spell.quiet_from, row.kind, row.began = 0, BACK, spell.began
        over = bool(spell.told and not spell.event)
        if over and not leap.held and _has_leapt(state):
            leap.held, leap.began = True, spell.began
            return False
        return over
    if state.count > spell.told_at + _SETTLED:
        spell.quiet_from = 0
        usuals.settle(state.usual, state.views.now, state.count, state.origin)
    return False


@step
def _may_be_home(state: Record) -> bool:
    """An event can undo a burst that came on top of the departure."""
    away = state.away
    return bool(not away.by or (state.views.v3[0] - away.edge) * away.way <= 0)


@step
def _has_leapt(state: Record) -> bool:
    usual = state.usual
    least = (usual.high[D3] - usual.low[D3]) / 2 + NOTICED * usual.unit[D3]
    return leaps.stands(state.leap, state.views, least)


@step
def _come_back(state: Record, past: Array, row: Record) -> bool:
    if not state.away.on:
        return False
    if state.usual.held or state.spell.quiet_from + _QUIET >= state.count:
        state.back_at = state.count
    state.away.on, state.away.by, state.spell.quiet_from = False, 0, 0
    usuals.release(state.usual, past, state.views.now, state.count, state.origin)
    row.kind, row.began = BACK, state.away.began
    told, state.away.told = bool(state.away.told), False
    return told
