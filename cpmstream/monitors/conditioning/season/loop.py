"""What happens to each point of a series that has a season."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record, clip
from cpmstream.monitors.conditioning.scramble import bits, jitter
from cpmstream.monitors.conditioning.season import doubts, noise, profile
from cpmstream.monitors.series.slots import Parts

_BEHIND = 64
_DENSE = 4  # points a bin, from which the error at an edge lasts long enough to look like a change
_ACCURACY = 0.005  # of the swing
_SCALED_ACCURACY = 0.6  # of the deviation. Scaling evens out the size of noise, but not its shape
_CAUTION = 7.0
_ZERO_NOISE = 0.35  # in logarithms: half the step from a zero's stand-in to the least value
_SINGLE = 1e36


class Series(NamedTuple):
    season: Record
    knots: Array
    noise: Record
    cells: Array
    doubts: Record


class Removed(NamedTuple):
    """What was done to each point."""

    cycles: Array
    """How far the cycle lay above its average."""
    gains: Array
    levels: Array
    """What the gain was applied about."""
    signed: Array
    """Whether the series has ever been below zero."""
    floors: Array
    """The least change that the profile is accurate enough to show."""
    cautions: Array
    """What to add to the log of `arl0`, while the profile and its noise rest on few cycles."""


def layout(period: int) -> dict[str, np.dtype]:
    return {
        "season": profile.SEASON,
        "profile": np.dtype((profile.KNOT, profile.knot_count(period))),
        "noise": noise.NOISE,
        "doubts": doubts.DOUBTS,
    }


def remove_season(
    parts: Parts, slots: Array, values: Array, times: Array, zeros: Array, period: int
) -> Removed:
    """`zeros` marks the stand-ins for zeros under a logarithm."""
    cells = noise.cells_of(parts["profile"])
    states = parts["season"], parts["profile"], parts["noise"], cells, parts["doubts"]
    return _remove(states, slots, values, times, zeros, period)


@kernel
def _remove(
    states: tuple[Array, ...], slots: Array, values: Array, times: Array, zeros: Array, period: int
) -> Removed:
    seasons, profiles, noises, cells, doubted = states
    n = len(slots)
    removed = Removed(
        np.zeros(n), np.ones(n), np.zeros(n), np.zeros(n, np.bool_), np.zeros(n), np.zeros(n)
    )
    room = np.empty(2 * profiles.shape[1])
    for i, slot in enumerate(slots):
        if np.isnan(values[i]):
            doubts.pass_over(doubted[slot], times[i])
            continue
        series = Series(seasons[slot], profiles[slot], noises[slot], cells[slot], doubted[slot])
        state, heard = series.season, series.noise
        seed = times[i] + state.gathered ^ bits(heard.usual)
        reading = values[i] + _ZERO_NOISE * jitter(seed) if zeros[i] else values[i]
        expected = _take(series, reading, times[i], period, room)

        cycle, gain = expected - state.centre, noise.gain(heard)
        values[i] = reading - cycle
        floor = max(_ACCURACY * state.swing, noise.height_error(expected)) * gain
        level = state.origin + state.centre + state.level
        if heard.loudest:
            values[i] = level + (values[i] - level + heard.added * jitter(~seed)) * gain
            floor = max(floor, _SCALED_ACCURACY * heard.loudest * (1 + 1 / heard.cycles))
            removed.cautions[i] = _CAUTION * (1 / heard.cycles - 1 / (profile.CYCLES - 1))
        removed.cycles[i], removed.gains[i], removed.floors[i] = cycle, gain, floor
        heard.signed |= reading < 0
        removed.levels[i], removed.signed[i] = level, heard.signed
    return removed


@step
def _take(series: Series, reading: float, time: int, period: int, room: Array) -> float:
    """Learn from a point. Returns the profile's height there, or NaN if it is not to be tested."""
    state, knots, heard, count = series.season, series.knots, series.noise, len(series.knots)
    if not state.passed:
        state.origin = reading
    deviation = max(heard.here, noise.lately(heard), _ACCURACY * state.swing)
    known = deviation if state.passed > count else 0.0
    time = doubts.true_time(series.doubts, knots, time, reading - state.origin, period, known)
    phase = time % period * count / period
    nearest = int(phase + 0.5)
    this_bin = time // period * count + nearest
    if not state.passed:
        state.bin, state.passed = this_bin, 1
    state.behind = state.behind + 1 if this_bin < state.bin else 0
    if this_bin > state.bin or state.behind >= _BEHIND:
        _close_bin(series, this_bin, room)

    value = clip(reading - state.origin, -_SINGLE, _SINGLE)
    expected = profile.height(knots, phase) if state.passed > count else np.nan
    misdrawn = False
    # A little longer, for an outage that lasted into the second cycle.
    if count < state.passed <= 2.25 * count and not np.isnan(expected):
        edge = profile.is_edge(knots, phase, deviation / 2)
        alive = noise.has_come_alive(heard, series.cells, nearest % count)
        misdrawn = doubts.is_misdrawn(series.doubts, value, expected, deviation, edge, alive)
    else:
        series.doubts.widest = 0.0
    if this_bin == state.bin:
        profile.gather(state, knots[nearest % count], value, expected, phase - nearest)
        noise.note(heard, value)
        doubts.gather(series.doubts, value, phase - nearest, state.level, deviation)
    usual = heard.here / 2 if heard.loudest else state.noise
    at_edge = state.last_gathered >= _DENSE and profile.is_edge(knots, phase, usual)
    expected = np.nan if at_edge or misdrawn else expected
    doubts.follow(series.doubts, value, expected)
    return expected


@step
def _close_bin(series: Series, next_bin: int, room: Array) -> None:
    state, heard, doubted, count = series.season, series.noise, series.doubts, len(series.knots)
    if doubted.redraw:
        profile.erase(state, series.knots[state.bin % count], doubted.sum, doubted.sum_of_places)
    doubted.sum, doubted.sum_of_places, doubted.redraw = 0.0, 0.0, False

    origin, cell = state.origin, state.bin % count
    code = series.cells[cell]
    heard.passed += clip(next_bin - state.bin, 0, count // 4)
    afresh = profile.close_bin(state, series.knots, next_bin, heard.here, room)
    series.cells[cell] = code  # a new height overwrites it
    noise.close_cell(heard, series.cells, cell, afresh)
    moved = state.origin - origin
    if moved:
        doubted.value -= moved
        doubted.residual -= moved
        heard.last[0], heard.last[1] = heard.last[0] - moved, heard.last[1] - moved

    if heard.passed >= count:
        heard.passed -= count
        noise.review(heard, series.cells, _ACCURACY * state.swing, room)
    heard.here = np.hypot(noise.deviation_at(heard, series.cells, next_bin % count), heard.added)
