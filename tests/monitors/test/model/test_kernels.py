"""Each kernel of the model against a slow, obvious version."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cpmstream.detectors.kernels.hypergeometric import upper_tail
from cpmstream.monitors.test import timeline
from cpmstream.monitors.test.model import confirm, past, split, trend, views
from cpmstream.monitors.test.model.constants import SCALES, Constants
from cpmstream.monitors.test.model.state import MODEL, Series
from tests.monitors.feed import monitor

[C] = Constants().record()
SEEDS = st.integers(0, 2**32)


def naive_view(values, view):
    statistic, span = views.STATISTIC[view], int(views.SPAN[views.SCALE[view]])
    newest = values[-span:]
    if statistic == views.LEVEL:
        return newest.mean()
    if statistic == views.JUMP and span == 1:
        return min(values[-1] - values[-3:-1], key=abs)
    if statistic == views.JUMP:
        return newest.mean() - values[-2 * span : -span].mean()
    if statistic == views.NOISE:
        return np.abs(np.diff(values[-span - 1 :])).mean()
    if statistic == views.SWING:
        blocks = np.sort(values[-2 * span :].reshape(6, -1).mean(axis=1))
        return np.log(blocks[4] - blocks[1] + 1 / np.sqrt(span / 3))
    if statistic == views.REPEAT:
        return np.log(1 + 5 / 6)
    extreme = np.min if statistic == views.FLOOR else np.max
    edges = extreme(np.median(newest.reshape(-1, 9, 3), axis=2), axis=1)
    return np.median(np.median(edges.reshape(-1, 3), axis=1))


def test_the_views_are_what_they_say():
    values = np.random.default_rng(0).standard_t(2, 2 * 729).astype("f4").astype(float)
    ladder = np.zeros(1, views.LADDER)[0]
    for count, value in enumerate(values, 1):
        views.add(ladder, count == 1, value, count > len(values) - 5, np.inf)
        for rung in range(1, SCALES - 1):
            if count % 3**rung == 0:
                views.close_block(ladder, views.METRIC, rung)
    found = [views.value_of(ladder, views.METRIC, view, 1.0) for view in range(views.VIEWS)]
    assert found == pytest.approx([naive_view(values, v) for v in range(views.VIEWS)], abs=1e-4)


def test_a_lone_outlier_does_not_reach_the_means_but_two_do():
    for run, mean in (([900], 5 / 3), ([900, 900], 905 / 3)):
        ladder = np.zeros(1, views.LADDER)[0]
        for count, value in enumerate([0, 0, 0, *run]):
            views.add(ladder, count == 0, float(value), False, 5.0)
        level = views.value_of(ladder, views.METRIC, views.LEVELS[1], 1.0)
        assert level == pytest.approx(mean)


@given(SEEDS, st.integers(5, 8))
def test_a_past_has_the_moments_and_the_third_highest_peaks_of_its_epochs(seed, epochs):
    values = np.random.default_rng(seed).standard_t(3, (epochs, 50)).astype("f4").astype(float)
    state, peaks = np.zeros(1, past.PAST)[0], []
    past.open_epoch(state)
    for number, epoch in enumerate(values):
        for value in epoch:
            past.note(state, value, C, True, False)
        centre = values[: max(number, 1)].mean()
        peaks.append([centre - epoch.min(), epoch.max() - centre])
        past.close_epoch(state, C, 3, 15, False)
    assert (state["mean"], state["deviation"]) == pytest.approx(
        (values.mean(), values.std()), abs=1e-4
    )
    assert state["edges"] == pytest.approx(np.sort(peaks, axis=0)[-3], rel=0.005)


def test_peaks_fade_after_two_weeks_until_they_are_forgotten():
    state, edges = np.zeros(1, past.PAST)[0], []
    for peak in [50.0] * 3 + [1.0] * 80:
        past.file_peak(state, C, 3, 15, 1, peak)
        edges.append(state["edges"][1])
    assert edges[:15] == [50] * 15
    assert edges[15:40] == pytest.approx(50 * (14 / 15) ** np.arange(1, 26), rel=0.03)
    assert edges[-1] == 1


@given(SEEDS)
def test_the_line_is_that_of_least_squares(seed):
    rng, line = np.random.default_rng(seed), np.zeros(1, trend.LINE)[0]
    times = np.cumsum(rng.uniform(1, 9, 40))
    values = rng.normal(1e6 + times)
    for time, value in zip(times, values, strict=True):
        trend.add(line, time, value)
    fit = np.polynomial.Polynomial.fit(times, values, 1)
    slope = trend.slope(line, 0.8)
    assert slope == pytest.approx(fit(1) - fit(0))
    assert trend.at(line, slope, 500.0) == pytest.approx((fit(500), (values - fit(times)).std()))


def holding(values, kind="metric"):
    """A series whose window has just these values."""
    rules, model = monitor(kind=kind)._tracker.rules, np.zeros(1, MODEL)[0]
    line, marks, ring = (
        np.zeros(1, timeline.TIMELINE)[0],
        np.zeros(128, timeline.MARK),
        np.zeros(128),
    )
    model["unit"] = 1
    for i, value in enumerate(values):
        ring[i] = value
        timeline.note(line, marks, i * 10**6, i)
    return Series(model, ring, line, marks, rules, C, 0.0, split.room_for(128))


@given(SEEDS, st.booleans(), st.booleans())
def test_the_split_is_the_generalised_least_squares_step_or_turn(seed, turns, walks):
    rng, ages = np.random.default_rng(seed), np.arange(60)[::-1] + 0.5
    values = rng.normal(np.maximum(20 - ages, 0) / 3 if turns else 3.0 * (ages < 20))
    clipped = values.clip(*np.sort(values)[[3, -4]])
    shapes = {(m, False): 1.0 * (ages < m) for m in range(1, 58)}
    shapes |= {(m, True): (m + 0.5 - ages) * (ages < m) for m in range(3, 58)}
    at = holding(values)
    at.model["pasts"]["weight"][views.LEVEL] = 1 if walks else 1e9
    rho, variance = split.dependence(at, clipped[29::-1].copy())

    def news(column):
        return column - rho * np.r_[column[0], column[:-1]]

    def explained(shape):
        correlation = np.corrcoef(news(shapes[shape]), news(clipped))[0, 1]
        return max(correlation, 0) ** 2 * 60 * news(clipped).var() - 3 * variance * shape[1]

    found = split.best(at, views.LEVEL, 1, 60)
    assert (found.points, found.sloped) == max(shapes, key=explained)


@given(SEEDS, st.sampled_from(["events", "arrivals"]))
def test_the_split_of_a_rate_has_the_highest_likelihood(seed, kind):
    rng, late = np.random.default_rng(seed), np.arange(90) >= 60
    if kind == "events":
        values, law = 1.0 * (rng.random(90) < np.where(late, 0.8, 0.2)), stats.bernoulli.logpmf
    else:
        values = rng.exponential(np.where(late, 0.1, 1))

        def law(gaps, mean):
            return stats.expon.logpdf(gaps, scale=mean)

    def likelihood(count):
        return sum(law(side, side.mean()).sum() for side in (values[:-count], values[-count:]))

    found = split.best(holding(values, kind), views.LEVEL, 1, 90)
    assert likelihood(found.points) == pytest.approx(max(map(likelihood, range(1, 88))))


@given(SEEDS)
def test_a_split_is_confirmed_by_the_rank_test(seed):
    values = np.round(np.random.default_rng(seed).normal(1.0 * (np.arange(80) >= 60)))
    at = holding(values)
    found = split.best(at, views.LEVEL, 1, 80)._replace(points=20)
    clipped = values.clip(*np.sort(values)[[3, -4]])
    test = stats.mannwhitneyu(clipped[60:], clipped[:60], False, "greater", method="asymptotic")
    ranks = stats.rankdata(clipped)
    wider = max(ranks[60:].std() / ranks.std(), 1)
    passed = stats.norm.isf(test.pvalue) >= 3.5 * wider
    assert confirm.passes_ranks(at, found, 1, views.LEVEL) == passed


@pytest.mark.parametrize("case", [(100, 10, 20, 8), (2000, 5, 27, 5), (50, 40, 9, 9)])
def test_the_tail_is_fishers(case):
    total, ones, drawn, seen = case
    assert upper_tail(*case) == pytest.approx(stats.hypergeom.sf(seen - 1, total, ones, drawn))
