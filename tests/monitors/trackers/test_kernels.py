"""The monitors' kernels against slow, obvious versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import signals
from cpmstream.monitors import arrays
from cpmstream.monitors.observations import NO_TIME
from cpmstream.monitors.trackers import dependence, timeline
from cpmstream.monitors.trackers.guarded import baseline, jumps, shape, trend

seeds = st.integers(0, 2**32)


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=130))
def test_median_and_spread(values):
    values, room = np.array(values), np.empty(130)
    centre = arrays.median(values, room)
    assert centre == np.median(values)
    away = np.abs(values - centre)
    expected = 1.4826 * np.median(away) or np.sqrt(np.pi / 2) * away.mean()
    assert arrays.spread_about(centre, values, room) == pytest.approx(expected)


@given(seeds, st.sampled_from([(1, 4 * 10**8), (10**3, 4 * 10**8), (10**6, 4 * 10**8)]))
def test_the_timeline_gives_back_each_time_and_index(seed, scale):
    rng, (unit, reach) = np.random.default_rng(seed), scale
    times = np.cumsum(rng.integers(-reach, reach, 60) // 10 ** rng.integers(0, 9, 60)) * unit
    times[rng.integers(1, 60)] = NO_TIME if unit == 1 and seed % 2 else times[0]
    indices = np.cumsum(rng.integers(1, 3000, 60))
    line, marks = np.zeros(1, timeline.TIMELINE)[0], np.zeros(20, timeline.MARK)
    known = 0
    for i, (time, index) in enumerate(zip(times, indices, strict=True)):
        if time != NO_TIME:
            known = times[i] = known + np.clip(time - known, -reach * unit, reach * unit)
        timeline.note(line, marks, times[i], index)
        for count in range(1, min(i + 1, 20) + 1):
            assert timeline.look_back(line, marks, count) == (
                times[i + 1 - count],
                indices[i + 1 - count],
            )


@given(seeds)
def test_the_shape_is_the_least_squares_step_or_bend(seed):
    rng, x = np.random.default_rng(seed), np.arange(60)
    values = rng.normal(size=60) + rng.normal() * np.maximum(x - 45, 0) * (seed % 2) + 3 * (x > 45)
    fits = []
    for m in range(4, 31):
        for bend in (False, True):
            after = np.maximum(x - (59 - m), 0)
            design = np.c_[np.ones(60), x, after if bend else after > 0]
            coefficients, [error], *_ = np.linalg.lstsq(design, values)
            fits.append((error, m, bend, coefficients[2]))
    error, m, bend, size = min(fits)
    line_error = np.linalg.lstsq(np.c_[np.ones(60), x], values)[1][0]
    found = shape.fit_shape(values, 30, 0.0, np.empty((2, 60)))
    assert tuple(found) == pytest.approx((m, bend, size, 1 - error / line_error))


def test_the_line_is_fading_least_squares_and_guides_a_noisy_ramp():
    values = np.arange(400) * 0.5 + np.random.default_rng(0).uniform(-1, 1, 400)
    line = np.zeros(1, trend.LINE)[0]
    found = [trend.increment(line, t + 1, values[t - 1], values[t]) for t in range(400)]
    fit = np.polyfit(np.arange(399), values[:399], 1, w=(1 - 1 / 1024) ** (-np.arange(399) / 2))
    assert found[5] == values[5] - values[4]
    assert found[-1] == pytest.approx(values[399] - np.polyval(fit, 398), abs=0.01)


def test_a_jump_is_compared_with_the_third_largest_before_it():
    values = signals.ar_strong(np.random.default_rng(0), 1500) + 5 * (np.arange(1500) >= 1400)
    state, work, sizes = np.zeros(1, jumps.JUMPS)[0], np.empty((2, 128)), []
    for t in range(14, 1501):
        x, k = values[:t], t - 7
        before = np.median(x[k - 7 : k])
        terms = [np.median(x[k:]) - before, np.median(x[-3:]) - before]
        terms += [x[k] - x[k - 1], x[k + 1] - x[k - 2]]
        sizes.append(max(0, min(np.sign(terms[0]) * np.array(terms))))
        found = jumps.record_jump(state, x[-128:], np.log(5000), work)
        assert found == (sizes[-1] if k == 1400 else 0)
    assert state["largest"][0] == pytest.approx(sorted(sizes[:-4])[:-4:-1])


@given(seeds)
def test_the_widest_gaps_are_those_between_the_edges_of_sorted_blocks(seed):
    values = signals.on_off(np.random.default_rng(seed), 128, 60, 60)
    state = np.zeros(1, baseline.BASELINE)[0]
    assert baseline.record_block(state, values, np.log(5000), np.empty(128)) == (0, 0)
    blocks = np.sort(values.reshape(4, 32))
    for side, (a, b, c, d) in enumerate([blocks[:, 3], blocks[:, -4]]):
        moves = [new - old for old in (a, b) for new in (c, d)]
        assert state["widest"][side] == max(0, min(moves), -max(moves))
        assert state["usual"][side] == abs(a - b)


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_learned_inflation_is_twice_the_excess_variance_of_averaged_ranks(rho):
    values = signals.autoregressive(np.random.default_rng(0), 4096, rho)
    shares = (values.argsort().argsort() + 0.5) / 4096
    state = np.zeros(1, dependence.DEPENDENCE)[0]
    for share in shares:
        dependence.learn(state, share)
    expected = [1.0]
    for scale in dependence.SCALES:
        kept = (scale - 1) / (scale + 1)
        weights = np.sqrt(1 - kept**2) * kept ** np.arange(4096)
        variance = np.mean(np.convolve(np.sqrt(12) * (shares - 0.5), weights)[:4096] ** 2)
        expected.append(max(expected[-1], 1 + 2 * (variance - 1 - np.sqrt(scale / 4096))))
    assert dependence.inflations(state, dependence.U) == pytest.approx(expected[1:], rel=1e-3)
