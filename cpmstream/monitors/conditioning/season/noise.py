"""Learns how a series' noise rises and falls with its cycle, as that of counts and ratios does.

Where it plainly does, each point is scaled up to the noisiest part of the cycle. Scaling cannot
make noise of none, as in counts at night, so a little is added first. Other series are left alone.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip, sort
from cpmstream.monitors.conditioning.season.profile import CYCLES, KNOT

NOISE = np.dtype(
    [
        ("scale", "f4"),  # of a cell that holds `_TOP`
        ("last", "f4", 2),  # values, newest first
        ("bends", "f4", 3),  # the last second differences, newest first
        ("usual", "f4"),  # their recent mean
        ("sum", "f4"),  # of those in this cell
        ("per_cell", "f4"),  # how many a cell usually gets in a cycle
        ("unit", "f4"),  # the least step of the values
        ("added", "f4"),  # the deviation of the noise that is added
        ("loudest", "f4"),  # what points are scaled to. Zero while they are left alone
        ("here", "f4"),  # the deviation in this bin, with what is added
        ("count", "u2"),
        ("passed", "u1"),  # knots, since the last review
        ("cycles", "u1"),  # that the cells have seen whole
        ("signed", "?"),  # whether any value was below zero
        ("seen", "u1"),  # values, up to `_PRIMED`
    ],
    align=True,
)

# A cell is one byte: 0 while unknown, and otherwise the logarithm of a deviation.
_TOP, _STEPS = 255, 16.0  # steps to a doubling
_BEND = 1.954  # the mean size of a second difference of unit noise
_PRIMED = 5  # values, which fill `last` and `bends`
_SPIKE = 3.0  # times the second differences around it
_POOLED = 48  # points that a deviation should rest on, taken from the cells around if need be
_CONTRAST = 4.2  # over the root of that number: the log ratio that chance does not give
_LEAST_CONTRAST = 0.1
_MOST_GAIN = 16.0
_BLUR = 0.6  # of the unit, which is enough to hide the steps of whole numbers
_CHANGE = 2.0  # the most that one later cycle may count as, in times the known deviation


def cells_of(profiles: Array) -> Array:
    """A view of one cell for each knot: the lowest byte of its height, which has bits to spare."""
    lowest = 0 if np.little_endian else 3
    return profiles.view(np.uint8)[:, lowest :: KNOT.itemsize]


@step
def height_error(height: float) -> float:
    """The most that two heights can differ by for holding cells. It is not zero even at zero."""
    return max(abs(height), 2.0**-120) * 2.0**-14


@step
def note(noise: Record, value: float) -> None:
    """Second differences leave out the cycle's slope, and any change of level."""
    move = abs(np.float32(value) - noise.last[0])
    if noise.seen and move:
        noise.unit = min(noise.unit, move) if noise.unit else move
    if noise.seen >= 2:
        bend = abs(value - 2 * noise.last[0] + noise.last[1])
        if noise.seen == _PRIMED and noise.count < 0xFFFF:
            # One spike or step is in at most three of them.
            kept = min(bend, _SPIKE * max(noise.usual, noise.bends[2]))
            noise.usual += (kept - noise.usual) / 8
            noise.sum += kept
            noise.count += 1
        noise.bends[2], noise.bends[1], noise.bends[0] = noise.bends[1], noise.bends[0], bend
    noise.last[1], noise.last[0], noise.seen = noise.last[0], value, min(noise.seen + 1, _PRIMED)


@step
def close_cell(noise: Record, cells: Array, cell: int, afresh: bool) -> None:
    """Average what was noted into the cell."""
    if not noise.count:
        return
    deviation = noise.sum / noise.count / _BEND
    if cells[cell] and not afresh:
        known = _deviation(noise, cells[cell])
        most = _CHANGE * max(known, noise.scale / _MOST_GAIN) * (1 + 2 / noise.count)
        deviation = known + (min(deviation, most) - known) / (noise.cycles + 1)
    if deviation > noise.scale:
        steps = np.ceil(_STEPS * np.log2(deviation / noise.scale)) if noise.scale else _TOP
        for k in range(len(cells)):
            cells[k] = max(cells[k] - steps, 1) if cells[k] else 0
        noise.scale = noise.scale * 2 ** (steps / _STEPS) if noise.scale else deviation
    code = _TOP + _STEPS * np.log2(deviation / noise.scale) if deviation else 1
    cells[cell] = clip(code + 0.5, 1, _TOP)
    noise.per_cell += (noise.count - noise.per_cell) / 16 if noise.per_cell else noise.count
    noise.sum = noise.count = 0


@step
def deviation_at(noise: Record, cells: Array, cell: int) -> float:
    width, total, weights = _width(noise, cells), 0.0, 0.0
    for k in range(1 - width, width):
        code = cells[(cell + k) % len(cells)]
        if code:
            total += (width - abs(k)) * _deviation(noise, code)
            weights += width - abs(k)
    return total / weights if weights else lately(noise)


@step
def review(noise: Record, cells: Array, accuracy: float, room: Array) -> None:
    """Decide, once in each cycle, whether points are scaled."""
    noise.cycles, known = min(noise.cycles + 1, CYCLES - 1), 0
    for cell in range(len(cells)):
        if cells[cell]:
            room[known] = np.hypot(deviation_at(noise, cells, cell), accuracy)
            known += 1
    if not known:
        return
    sort(room[:known])
    quiet, loud = room[known // 20], room[known - 1 - known // 20]
    pooled = _width(noise, cells) * noise.per_cell * noise.cycles * known / len(cells)
    bar = _LEAST_CONTRAST + _CONTRAST / np.sqrt(pooled)
    if loud > quiet * np.exp(0.75 * bar if noise.loudest else bar):
        noise.added = max(_BLUR * min(noise.unit, 2 * loud), loud / _MOST_GAIN, accuracy)
        noise.loudest = np.hypot(loud, noise.added)
    else:
        noise.added = noise.loudest = 0.0


@step
def gain(noise: Record) -> float:
    return float(noise.loudest / noise.here) if noise.loudest else 1.0


@step
def lately(noise: Record) -> float:
    """The deviation of the last few points."""
    return float(noise.usual / _BEND)


@step
def has_come_alive(noise: Record, cells: Array, cell: int) -> bool:
    """Whether there is noise where the cycle had next to none."""
    least = max(_deviation(noise, cells[cell]) * _MOST_GAIN, noise.unit)
    return bool(cells[cell] and lately(noise) > least)


@step
def _width(noise: Record, cells: Array) -> int:
    return int(
        clip(np.ceil(_POOLED / max(noise.per_cell * noise.cycles, 1.0)), 1, len(cells) // 12)
    )


@step
def _deviation(noise: Record, code: int) -> float:
    return float(noise.scale * 2 ** ((code - _TOP) / _STEPS))
