"""Tells a change from what a gap, or a new sampling rate, makes of a series that moves.

The tests count points, not time. So when more or less time has passed than the points account
for, a trend seems to step or bend. The series has not changed if it is where its drift leads in
that time, give or take how far it usually wanders. A flat series has neither, so any step counts.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip, median
from cpmstream.monitors.observations import NO_TIME
from cpmstream.monitors.points import SPREAD
from cpmstream.monitors.trackers.timeline import look_back

_BLOCK, _RATIO, _LAGS = 8, 6, 3  # means of 8 points are compared 8, 48 and 288 points apart
UNEVEN = np.dtype(
    [
        ("first", "f8"),  # the segment's first mean
        ("last", "f4", _LAGS),  # relative to that
        ("moves", "f4", _LAGS),  # the usual distance from the segment's drift, over each lag
        ("lowest", "f4"),  # of all means, in any segment
        ("highest", "f4"),
        ("counts", "u1", _LAGS),
    ],
    align=True,
)

_MEMORY = 32  # moves
_FAR = 3.0  # usual moves
_NOISE = 0.5  # of the mean step: what white noise makes a usual move, with a margin
_FEW = 7  # points for a level, and stretches for a pace
_MIDDLE = 4  # the age of the middle one of the newest few
_NEW_PACE = 1.4
_WRONG_CLOCK = 1e6  # points' worth of time, which no outage lasts
_MARGIN = 0.25  # of its range, by which a series that does not drift may leave it
_SINGLE = 1e36


@step
def learn(state: Record, values: Array, t: int) -> None:
    """`values` end with the segment's `t`th. The newest are left out, as they may be a change."""
    if t % _BLOCK or len(values) < 2 * _BLOCK:
        return
    span, mean = t - 2 * _BLOCK, values[-2 * _BLOCK : -_BLOCK].mean()
    if not span:
        shift = clip(state.first - mean, -_SINGLE, _SINGLE) if state.counts[0] else 0.0
        state.first, state.lowest, state.highest = mean, state.lowest + shift, state.highest + shift
    here, lag = clip(mean - state.first, -_SINGLE, _SINGLE), _BLOCK
    state.lowest, state.highest = min(state.lowest, here), max(state.highest, here)
    for j in range(_LAGS):
        if span % lag:
            break
        if span > lag:
            move = abs(here - state.last[j] - here * lag / span) / np.sqrt(1 - lag / span)
            state.counts[j] = min(state.counts[j] + 1, _MEMORY)
            state.moves[j] += (move - state.moves[j]) / state.counts[j]
        state.last[j], lag = here, lag * _RATIO


@step
def explains(
    state: Record, line: Record, marks: Array, values: Array, t: int, finding: Record, m: int,
    room: Array,
) -> bool:  # fmt: skip
    """Whether uneven times account for the change in the newest `m` of `values`."""
    held = min(line.points, len(marks))
    since = min(m + 3 + m // 4, min(len(values), held - 1) - _FEW)  # it may be misplaced
    if since < _FEW or look_back(line, marks, 1)[0] == NO_TIME:
        return False
    pace, scatter = _pace(line, marks, since + 1, held, room)
    # In points, between the middles of the two levels.
    extra = _elapsed(line, marks, since + _MIDDLE, _MIDDLE) / pace - since
    least = max(0.5, _FAR * scatter * np.sqrt(since * (1 + since / held)))
    if not least < abs(extra) < _WRONG_CLOCK:
        return False
    if finding.aspect == SPREAD:
        ratio = _elapsed(line, marks, m // 2 + 1, 1) / (m // 2) / pace
        ratio, change = max(ratio, 1 / ratio), finding.after_spread / finding.before_spread
        return bool(ratio > _NEW_PACE and max(change, 1 / change) < _NEW_PACE * ratio)
    return _is_within_reach(state, values, t, since, extra, room)


@step
def has_new_pace(state: Record, line: Record, marks: Array, values: Array, room: Array) -> bool:
    """Whether a series that moves has a new sampling rate in the newest quarter of a full window.

    Its steps then differ for good from the segment's earlier ones, so it needs a new segment.
    """
    held, half = len(marks), len(marks) // 2
    if len(values) < held or half <= _FEW or look_back(line, marks, 1)[0] == NO_TIME:
        return False
    rough = _elapsed(line, marks, half, 1) / _elapsed(line, marks, 2 * half, half + 1)
    if _NEW_PACE * rough > 1 and rough < _NEW_PACE:
        return False
    old, old_scatter = _pace(line, marks, half, held, room)
    new, new_scatter = _pace(line, marks, 1, half, room)
    chance = _FAR * max(old_scatter, new_scatter) / np.sqrt(half / 4)
    moves = max(_usual_move(state, held), abs(state.last[0]) / _FAR) > 2 * _noise(values)
    return bool(moves and abs(np.log(new / old)) > max(np.log(_NEW_PACE), chance))


@step
def _noise(values: Array) -> float:
    total = 0.0
    for i in range(1, len(values)):
        total += abs(values[i] - values[i - 1])
    return _NOISE * total / (len(values) - 1)


@step
def _is_within_reach(
    state: Record, values: Array, t: int, since: int, extra: float, room: Array
) -> bool:
    before = values[: len(values) - since]
    noise = _noise(before)
    start, end = median(before[-_FEW:], room), median(values[-_FEW:], room)
    back = min(len(before) - _FEW, 4 * _FEW)
    slope = (start - median(before[-_FEW - back :][:_FEW], room)) / back if back else 0.0

    span, drift, doubt = t - since - _BLOCK, 0.0, 0.0
    chance = _FAR * max(_usual_move(state, span), noise)
    if span >= _BLOCK and abs(start - state.first) > chance:
        drift, doubt = (start - state.first) / span, chance / span
    margin = _MARGIN * (state.highest - state.lowest) + _FAR * noise
    if not (drift or state.lowest - margin < end - state.first < state.highest + margin):
        return False
    wander = np.sqrt(max(_usual_move(state, abs(extra)) ** 2 - noise**2, 0.0))
    reach = _FAR * wander + doubt * abs(extra)
    reach += min(2 * _FAR * noise, reach + abs(drift * extra))  # for the error of the two levels
    # The points themselves went by at the segment's drift, or at the slope of the moment.
    left, slow, fast = end - start - drift * extra, drift * since, slope * since
    return bool(abs(left - clip(left, min(slow, fast), max(slow, fast))) < reach)


@step
def _usual_move(state: Record, points: float) -> float:
    """A power law between the lags, which goes on past the longest that is known."""
    move, lag, power = state.moves[0], _BLOCK, 0.5
    for j in range(1, _LAGS):
        if points <= lag or not (state.counts[j] and move):
            break
        power = clip(np.log(state.moves[j] / move) / np.log(_RATIO), 0.0, 1.0)
        move, lag = move * _RATIO**power, lag * _RATIO
    return float(move * (points / lag) ** power)


@step
def _pace(line: Record, marks: Array, newest: int, oldest: int, room: Array) -> tuple[float, float]:
    """The usual gap between those ages, and its deviation as a share. Other gaps move neither."""
    size, gaps = (oldest - newest) // _FEW, room[-_FEW:]
    for k in range(_FEW):
        gaps[k] = _elapsed(line, marks, newest + (k + 1) * size, newest + k * size) / size
    pace = median(gaps, room)
    for k in range(_FEW):
        gaps[k] = abs(gaps[k] - pace)
    return pace, 1.4826 * median(gaps, room) * np.sqrt(size) / pace


@step
def _elapsed(line: Record, marks: Array, older: int, newer: int) -> float:
    return float(look_back(line, marks, newer)[0]) - float(look_back(line, marks, older)[0])
