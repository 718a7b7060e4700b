"""The cycle, as a profile of evenly spaced knots joined by straight lines.

The first cycle only draws it. Later, each knot remembers how far the series lay from it one cycle
ago, and the median of those offsets is the series' level. A knot then learns in one of two ways:

- It lay far off the level twice running, on the same side. The pattern has changed, and the knot
  moves there at once.
- Otherwise it takes a small, clipped step. A step in the level or one odd day barely moves it.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip, median

SEASON = np.dtype(
    [
        ("origin", "f8"),  # knots are single precision, so they are kept relative to this
        ("bin", "i8"),  # the knot, counted from the epoch, that points are being gathered for
        ("last_mean", "f8"),  # of the bin before
        ("sum", "f4"),
        ("sum_of_places", "f4"),  # where in the bin the points lay, from -0.5 to 0.5
        ("last_place", "f4"),
        ("centre", "f4"),  # the mean of the first profile
        ("swing", "f4"),  # from the profile's lowest to its highest
        ("level", "f4"),
        ("offset_spread", "f4"),
        ("noise", "f4"),  # the typical difference between one point and the next
        ("last_value", "f4"),
        ("gathered", "i4"),
        ("last_gathered", "i4"),
        ("behind", "i4"),  # points in a row from before `bin`
        ("passed", "i4"),  # knots passed since the first point
    ],
    align=True,
)
KNOT = np.dtype([("height", "f4"), ("offset", "u2")])

_UNKNOWN = 0  # the offset of a knot that has had no points
_WEEK = 7 * 86_400
CYCLES = 8  # how many the profile averages over, at most
_FAR = 3.0  # in spreads of the offsets
_ALIKE = 0.25  # the least ratio of two offsets that count as the same one twice
_REBASE = 16.0  # spreads of the offsets
_CLIP = 2.0
_OF_TWO = 1.2  # an offset has the error of its knot as well as that of its bin
_EDGE = 4.0  # a bend in the profile, in units of noise, that straight lines cannot follow


def knot_count(period: float) -> int:
    """Whole hours for a week, and quarters of an hour for a day."""
    return 168 if period % _WEEK == 0 else 96


@step
def gather(state: Record, knot: Record, value: float, expected: float, place: float) -> None:
    drawn = knot.offset != _UNKNOWN and not np.isnan(expected)
    state.sum += (value - expected + knot.height if drawn else value) - state.level * (not drawn)
    state.sum_of_places += 0.0 if drawn else place
    state.gathered += 1
    if state.gathered > 1:
        jump = abs(value - state.last_value)
        weight = 1 / min(state.passed + state.gathered, 256)
        state.noise += (min(jump, 4 * state.noise) - state.noise) * weight if state.noise else jump
    state.last_value = value


@step
def close_bin(state: Record, knots: Array, next_bin: int, deviation: float, room: Array) -> bool:
    """Returns whether the bin's knot was drawn or moved at once.

    `deviation` is that of the noise in this bin. A bin with few points is no reason to move far.
    """
    count, afresh = len(knots), False
    knot = knots[state.bin % count]
    mean, place = state.sum / state.gathered, state.sum_of_places / state.gathered
    if knot.offset == _UNKNOWN:
        # The points' mean belongs to their mean place, so slide it along to the knot.
        distance = place - state.last_place
        slope = (mean - state.last_mean) / distance if state.last_gathered and distance else 0.0
        knot.height, knot.offset = mean - slope * place, _pack(state.level)
        afresh = True
    elif state.passed > count:
        cycles = min(state.passed // count + 1, CYCLES)
        afresh = _learn(state, knot, mean - knot.height, cycles, deviation)
    moved = next_bin - state.bin
    state.last_mean, state.last_place, state.last_gathered = mean, place - moved, state.gathered
    state.sum = state.sum_of_places = state.gathered = state.behind = 0

    was = state.passed
    # A gap, or a wild time, counts for little towards the first cycle.
    state.passed += min(max(moved, 0), count // 4)
    state.bin = next_bin
    if was <= count < state.passed:
        state.centre, state.swing = _mean_and_swing(knots)
    elif state.passed > count and was // 4 != state.passed // 4:
        _measure_level(state, knots, room)
        state.swing = _mean_and_swing(knots)[1]
    if state.passed > 2 * CYCLES * count:
        state.passed -= CYCLES * count
    return afresh


@step
def erase(state: Record, knot: Record, total: float, places: float) -> None:
    """Have the bin draw its knot afresh, from the sums of its values and of their places."""
    knot.offset = _UNKNOWN
    state.sum, state.sum_of_places = total, places


@step
def _learn(state: Record, knot: Record, offset: float, cycles: int, deviation: float) -> bool:
    noise = max(state.noise, deviation)
    spread = max(state.offset_spread, _OF_TWO * deviation / np.sqrt(state.gathered))
    now, before = offset - state.level, _unpack(knot.offset) - state.level
    repeated = (
        min(abs(now), abs(before)) * np.sign(now) if _ALIKE < now / before < 1 / _ALIKE else 0.0
    )
    at_once = cycles > 2 and abs(repeated) > _FAR * spread
    if cycles <= 2:  # the second cycle shows how large offsets usually are
        move = now / cycles if abs(now) < _FAR * noise else 0.0
    elif at_once:
        move = repeated
    else:
        move = clip(now, -_CLIP * spread, _CLIP * spread) / cycles
    knot.height += move
    knot.offset = _pack(offset - move)
    return bool(at_once)


@step
def _measure_level(state: Record, knots: Array, room: Array) -> None:
    known = 0
    for k in range(len(knots)):
        if knots[k].offset != _UNKNOWN:
            room[known] = _unpack(knots[k].offset)
            known += 1
    offsets, spare = room[:known], room[known:]
    state.level = median(offsets, spare)
    # From neighbours' differences, which a step part of the way round does not inflate.
    for k in range(known - 1):
        offsets[k] = abs(offsets[k] - offsets[k + 1])
    if known > 1:
        state.offset_spread = 1.4826 * median(offsets[:-1], spare) / np.sqrt(2)
    if abs(state.level) > _REBASE * state.offset_spread:  # offsets keep only eight bits
        for k in range(len(knots)):
            if knots[k].offset != _UNKNOWN:
                knots[k].offset = _pack(_unpack(knots[k].offset) - state.level)
        state.origin += state.level
        state.last_value -= state.level
        state.level = 0.0


@step
def height(knots: Array, phase: float) -> float:
    """The profile between the known knots on either side, or NaN if they are too far apart."""
    count, left = len(knots), int(phase)
    right = left + 1
    while knots[left % count].offset == _UNKNOWN and phase - left <= count / 4:
        left -= 1
    while knots[right % count].offset == _UNKNOWN and right - phase <= count / 4:
        right += 1
    low, high = knots[left % count], knots[right % count]
    if low.offset != _UNKNOWN and high.offset != _UNKNOWN and right - left <= count // 12:
        return low.height + (high.height - low.height) * (phase - left) / (right - left)
    nearest = knots[int(phase + 0.5) % count]
    return nearest.height if nearest.offset != _UNKNOWN else np.nan


@step
def is_edge(knots: Array, phase: float, noise: float) -> bool:
    count = len(knots)
    for k in range(int(phase), int(phase) + 2):
        before, here, after = knots[(k - 1) % count], knots[k % count], knots[(k + 1) % count]
        known = min(before.offset, here.offset, after.offset) != _UNKNOWN
        if known and abs(before.height - 2 * here.height + after.height) > _EDGE * noise:
            return True
    return False


@step
def _mean_and_swing(knots: Array) -> tuple[float, float]:
    total, known, low, high = 0.0, 0, np.inf, -np.inf
    for k in range(len(knots)):
        if knots[k].offset != _UNKNOWN:
            total += knots[k].height
            known += 1
            low, high = min(low, knots[k].height), max(high, knots[k].height)
    return total / known, high - low


@step
def _pack(offset: float) -> int:
    """The upper half of a float32, plus one so that zero can mean unknown."""
    return int((np.float32(offset).view(np.uint32) + 0x8000) >> 16) + 1


@step
def _unpack(packed: int) -> float:
    return float(np.uint32((packed - 1) << 16).view(np.float32))
