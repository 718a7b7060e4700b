import numpy as np
import pytest

from benchmarks import signals
from benchmarks import telemetry_cases as cases
from cpmstream.monitors import SeriesSet
from tests.monitors.feed import batch, events, monitor, part

GAPS = {
    "poisson": lambda rng, n: rng.exponential(1, n),
    "exact heartbeat": lambda rng, n: np.full(n, 10.0),
    "missed beats": lambda rng, n: 10.0 * rng.geometric(0.97, n) + rng.normal(0, 0.05, n),
    "heavy-tailed": lambda rng, n: rng.lognormal(0, 2, n),
    "batches": lambda rng, n: np.where(np.arange(n) % 50, 0.0, rng.exponential(60, n)),
}


def arrivals(seconds, **settings):
    return events(np.zeros(len(seconds)), seconds, kind="arrivals", **settings)


@pytest.mark.parametrize("name", GAPS)
def test_gaps_of_any_shape_keep_the_budget(name):
    seconds = np.cumsum(GAPS[name](np.random.default_rng(0), 100_000))
    assert len(arrivals(seconds, arl0=1000)) <= 100


@pytest.mark.parametrize("name", ["Correlated, AR(0.5)", "Frequent bursts", "A daily cycle"])
def test_dependent_gaps_keep_the_budget(name):
    seconds = np.cumsum(cases.GAPS[name](np.random.default_rng(0), 200_000))
    assert len(arrivals(seconds, arl0=5000)) <= 40
    assert len(arrivals(seconds, arl0=5000, learn_dependence=False)) > 400


@pytest.mark.parametrize("factor", [10, 1 / 10])
def test_a_change_of_pace_is_found_anywhere_in_a_daily_cycle(factor):
    watch, change = cases.watcher(kind="arrivals"), cases.slowing(signals.cyclic_gaps, factor, 5000)
    assert cases.share_found(lambda x: [e.detection_index for e in watch(x)], change, 50) >= 0.95


def test_a_pace_that_keeps_switching_becomes_a_habit():
    gaps = np.random.default_rng(5).normal(np.repeat([10, 20] * 8, 100), 0.1)
    found = arrivals(np.cumsum(gaps))
    assert [round(event.change_index / 100) for event in found] == [1, 2, 3, 4]


def test_a_bursty_series_is_shown_below_its_threshold():
    seconds = np.cumsum(cases.GAPS["Frequent bursts"](np.random.default_rng(6), 8000))
    series, observations = SeriesSet(monitor(kind="arrivals")), batch(np.zeros(8000), seconds)
    for start in range(0, 8000, 20):
        series.apply(part(observations, start, start + 20))
        assert series.inspect(b"a").statistic <= series.inspect(b"a").threshold


def test_the_plain_test_would_not():
    seconds = np.cumsum(GAPS["heavy-tailed"](np.random.default_rng(0), 100_000))
    assert len(arrivals(seconds, arl0=1000, learn_dependence=False)) > 1000


@pytest.mark.parametrize("factor", [4, 1 / 4, 1 / 500])
def test_a_change_of_rate_is_found(factor):
    gaps = np.random.default_rng(1).exponential(np.repeat([1, 1 / factor], [1000, 300]))
    [event] = arrivals(np.cumsum(gaps))
    assert event.direction == ("up" if factor > 1 else "down")
    assert abs(event.change_index - 1000) <= 10
    assert event.detection_index < 1060
    assert event.before.level == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(
    ("name", "before", "slower"),
    [("poisson", 50, 10), ("poisson", 100, 3), ("poisson", 100, 1 / 3), ("missed beats", 30, 2)],
)
def test_a_change_in_a_young_series_is_found(name, before, slower):
    rng, found = np.random.default_rng(3), 0
    for _ in range(100):
        gaps = GAPS[name](rng, before + 200) * np.repeat([1, slower], [before, 200])
        directions = [event.direction for event in arrivals(np.cumsum(gaps))]
        found += directions == ["down" if slower > 1 else "up"]
    assert found >= 90


def test_a_rate_far_above_the_clocks_resolution_is_still_watched():
    gaps = np.random.default_rng(2).exponential(np.repeat([1 / 200, 1 / 300], [60_000, 9000]))
    [event] = arrivals(np.floor(np.cumsum(gaps)))
    assert (event.before.level, event.after.level) == pytest.approx((200, 300), rel=0.06)
    assert abs(event.change_index - 60_000) < 600


@pytest.mark.parametrize(("wild", "late"), [(2e9, 0), (-1e9, 1)])
def test_one_wild_time_makes_nothing_else_late(wild, late):
    seconds = np.r_[np.arange(100.0), wild, np.arange(100.0, 200)]
    series = SeriesSet(monitor(kind="arrivals"))
    assert series.apply(batch(np.zeros(201), seconds)) == []
    assert series.counts.late == late


def test_a_clock_that_is_set_back_is_followed():
    series = SeriesSet(monitor(kind="arrivals"))
    assert series.apply(batch(np.zeros(1500), np.r_[1e6 + np.arange(500), np.arange(1000)])) == []
    assert series.counts.late == 63


def test_statistics_stay_finite_with_equal_and_late_times():
    series = SeriesSet(monitor(kind="arrivals"))
    series.apply(batch(np.zeros(200), np.add.outer(np.arange(40) * 6, [1, 2, 2, 5, 3]).ravel()))
    assert (series.counts.late, series.counts.observations) == (40, 160)
    assert 0 <= series.inspect(b"a").statistic < series.inspect(b"a").threshold
