"""Readings that come twice, late, or with a wrong time."""

import numpy as np
import pytest

from cpmstream.monitors import SeriesSet
from tests.monitors.feed import batch, events, monitor, part

ROWS = np.arange(2400)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def interleaved(live, old, length):
    """After row 1,000, an outage of `length` rows whose backlog comes among the live ones."""
    order, now = list(range(1000)), 1000 + length
    for start in range(1000, 1000 + length, old):
        order += [*range(now, now + live), *range(start, start + old)]
        now += live
    return np.r_[order, ROWS[now:]]


ORDERS = {
    "newest first": np.r_[:1000, 1599:999:-1, 1600:2400],
    "in turns": interleaved(1, 1, 300),
    "in blocks": interleaved(20, 100, 600),
    "sent again": np.r_[:1200, 1000:2400],
    "shuffled": np.r_[:1000, ROWS[1000:1400].reshape(-1, 4)[:, [2, 0, 3, 1]].ravel(), 1400:2400],
}


@pytest.mark.parametrize("copies", [2, 9])
def test_a_repeated_reading_counts_once(rng, copies):
    values = rng.normal(size=600) + 30 * (ROWS[:600] == 100) + 4 * (ROWS[:600] >= 400)
    once = events(values, time="t")
    series = SeriesSet(monitor(time="t"))
    found = series.apply(batch(values.repeat(copies), ROWS[:600].repeat(copies) * 60))
    assert [event.id for event in found] == [event.id for event in once]
    assert len(once) == 1
    assert (series.counts.observations, series.counts.late) == (600, 600 * (copies - 1))


@pytest.mark.parametrize(
    ("settings", "values"), [({}, [5, 5, 5, 5]), ({"time": "t"}, [5, 6, 7, 8])]
)
def test_a_shared_time_alone_is_no_repeat(settings, values):
    series = SeriesSet(monitor(**settings))
    series.apply(batch(values, [0, 0, 0, 0]))
    assert series.counts.observations == 4


@pytest.mark.parametrize("name", ORDERS)
def test_disorder_gives_the_events_of_the_same_readings_in_order(rng, name):
    order, noise = ORDERS[name], rng.normal(size=len(ROWS))
    assert events((noise + 0.05 * ROWS)[order], order * 60) == []
    [event] = events((noise + 10 * (ROWS >= 1100))[order], order * 60)
    assert event.after.level == pytest.approx(10, abs=1.5)


@pytest.mark.parametrize("wrong_by", [-3600, -86_400, -1.7e9, 7200, 3e8])
@pytest.mark.parametrize("length", [1, 300])
def test_a_clock_that_is_wrong_for_a_while_raises_and_hides_nothing(rng, wrong_by, length):
    seconds = ROWS * 60 + wrong_by * ((ROWS >= 1000) & (1000 + length > ROWS))
    noise = rng.normal(size=len(ROWS))
    assert events(noise + 0.02 * ROWS, seconds) == []
    [event] = events(noise + 10 * (ROWS >= 1020), seconds)
    assert event.row < 1035


def test_frequent_wild_times_do_not_blind_a_series(rng):
    seconds = ROWS * 60 + 1e8 * ((ROWS % 5 == 0) & (ROWS > 50))
    [event] = events(rng.normal(size=len(ROWS)) + 10 * (ROWS >= 1000), seconds)
    assert event.row < 1015


@pytest.mark.parametrize("gap", [0.01, 2])
def test_slow_requests_are_not_lost_for_being_logged_late(rng, gap):
    started = np.cumsum(rng.exponential(gap, len(ROWS)))
    took = rng.uniform(0.01, 0.02, len(ROWS)) + 10 * ((ROWS >= 1000) & (ROWS % 2 == 0))
    order = np.argsort(started + took)
    assert events(took[order], started[order])[0].direction == "up"


@pytest.mark.parametrize("settings", [{}, {"transform": "rate"}, {"season": "4h"}])
def test_batch_boundaries_change_nothing(rng, settings):
    order = ORDERS["in blocks"].repeat(2)
    values = rng.poisson((6 + 5 * np.sin(ROWS * np.pi / 120)) * (1 + 4 * (ROWS >= 2000)))
    values = np.cumsum(values) if "transform" in settings else values
    whole, series = batch(values[order], order * 60), SeriesSet(monitor(time="t", **settings))
    found = [e for i in range(0, len(whole), 37) for e in series.apply(part(whole, i, i + 37))]
    assert found == events(values[order], order * 60, time="t", **settings) != []
