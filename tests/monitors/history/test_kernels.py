"""The history's kernels against slow, obvious versions."""

import numpy as np
import pytest

from benchmarks import signals
from cpmstream.monitors.history import dates, outline, runs, scales
from cpmstream.monitors.history.scales import BLOCKS, CALM, METRIC, TURN
from cpmstream.monitors.observations import NO_TIME


def climbed(values, kind=METRIC, epoch=lambda i: 0):
    ladder = np.zeros(1, scales.LADDER)[0]
    for i, value in enumerate(values):
        scales.take(ladder, kind, value, epoch(i))
    return ladder


def all_blocks(values):
    blocks, below = values, 1
    for j, size in enumerate(BLOCKS):
        count = size // below
        rows = blocks[: len(blocks) // count * count].reshape(-1, count)
        robust = np.array([j < 2 and len(set(row)) == 3 for row in rows])
        blocks, below = np.where(robust, np.median(rows, axis=1), rows.mean(axis=1)), size
        yield blocks


@pytest.mark.parametrize("signal", [signals.walk, signals.mostly_zeros])
def test_each_scale_keeps_its_newest_blocks_and_its_most_extreme_turns(signal):
    values = signal(np.random.default_rng(0), 14_000)
    ladder = climbed(values)
    for scale, blocks in zip(ladder["scales"], all_blocks(values - values[0]), strict=True):
        assert scale["means"] == pytest.approx(blocks[: -TURN - 1 : -1], abs=1e-4)
        for name, span, sign in (("wide", TURN, -1), ("narrow", CALM, 1)):
            ranges = {n: np.ptp(blocks[n - span : n]) for n in range(span, len(blocks) + 1)}
            turns = [
                min(sign * ranges[n] for n in range(end - TURN + 1, end + 1) if n in ranges)
                for end in range(TURN, len(blocks) + 1, TURN)
            ]
            expected = sign * np.sort(turns)[: len(scale[name])]
            assert scale[name][: len(expected)] == pytest.approx(expected, abs=1e-4)


def test_one_extreme_turn_is_forgotten_in_each_epoch():
    values = np.random.default_rng(0).normal(size=20_000)
    values[1000:1100] += 100
    assert scales.usual_range(climbed(values), METRIC, 1) > 50
    assert scales.usual_range(climbed(values, epoch=lambda i: i // 5000), METRIC, 1) < 4


def dated(times, indices):
    state = np.zeros(1, dates.DATES)[0]
    epochs = [
        dates.note(state, *point) for point in zip(range(len(times)), times, indices, strict=True)
    ]
    return state, np.flatnonzero(epochs).tolist()


def test_the_dates_of_a_regular_series_are_exact():
    times, indices = 17 * 10**14 + 60 * 10**6 * np.arange(20_000), 288 + 2 * np.arange(20_000)
    state, epochs = dated(times, indices)
    assert epochs == [12_288]  # the first multiple of 4,096 points after a week
    for position in range(7000, 20_000, 7):
        assert dates.time_of(state, 19_999, times[-1], position) == times[position]
        assert dates.index_of(state, 19_999, indices[-1], position) == indices[position]
    assert [dates.stretch(state, 19_999, times[-1], j) for j in range(6)] == pytest.approx([1] * 6)


def test_irregular_times_are_right_at_each_mark_and_a_gap_stretches_a_turn():
    gaps = np.random.default_rng(0).integers(50, 70, 3000) + 86_400 * (np.arange(3000) == 2960)
    times = np.cumsum(gaps) * 10**6
    state, _ = dated(times, range(3000))
    for position in (*range(2160, 2917, 108), *range(2934, 3000, 9)):
        assert dates.time_of(state, 2999, times[-1], position) == pytest.approx(
            times[position], abs=10**4
        )
    assert dates.stretch(state, 2999, times[-1], 1) == pytest.approx(21, rel=0.05)


def test_a_series_without_times_has_no_dates():
    state, epochs = dated([NO_TIME] * 5000, range(5000))
    assert (epochs, dates.time_of(state, 4999, NO_TIME, 4000)) == ([4096], NO_TIME)
    assert dates.stretch(state, 4999, NO_TIME, 2) == 1


@pytest.mark.parametrize("length", [900, 955, 1079])
def test_the_outline_is_a_turn_of_block_means_and_the_ramp_is_its_least_squares(length):
    values = signals.soft_step(np.random.default_rng(0), length, signals.noise, 500, 9, 300)
    room = np.zeros(outline.OUTLINE)
    n = outline.outline(climbed(np.arange(length, dtype=float)), 3, room)
    assert room[0, 1:n].tolist() == room[1, : n - 1].tolist()
    assert (room[0, 0], room[1, n - 1]) == ((length // 108 - 8) * 108, length // 27 * 27)
    assert room[2, :n] == pytest.approx((room[0, :n] + room[1, :n] - 1) / 2)

    outline.outline(climbed(values), 3, room)
    (starts, ends, means), fits = room[:, :n], []
    for start in starts[1:]:
        for end in ends[ends >= start]:
            x = np.clip(((starts + ends) / 2 - start) / max(end - start, 1), 0, 1)
            line, [error], *_ = np.polyfit(x, means, 1, w=np.sqrt(ends - starts), full=True)
            fits.append(
                (error, start, *np.clip(np.polyval(line, [0, x[-1]]), min(means), max(means)))
            )
    assert outline.fit(room, n)[:3] == pytest.approx(min(fits)[1:])


def test_runs_are_those_of_equal_values():
    values = signals.rounded(np.random.default_rng(0), 2000)
    state = np.zeros(1, runs.REPEATS)[0]
    for value in values:
        runs.note_value(state, value, 1.0)
    lengths = np.diff(np.r_[0, np.flatnonzero(np.diff(values)) + 1, len(values)])
    assert (state["runs"]["length"], state["runs"]["count"]) == (lengths[-1], len(lengths))
    assert runs.longest(state["runs"]) == max(lengths[:-1])
