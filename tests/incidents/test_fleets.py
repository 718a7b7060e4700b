"""From values to pages, through real monitors."""

import numpy as np
import pytest

from benchmarks import fleets
from cpmstream.config import IncidentsConfig, MonitorConfig, build
from cpmstream.errors import UserError
from cpmstream.incidents import records_of
from cpmstream.monitors import Monitor, SeriesSet
from tests.incidents.made import config, pages, run, seconds, stories
from tests.monitors.feed import batch


def records(values, seconds=None, **settings):
    series = SeriesSet(Monitor(build(MonitorConfig, {"name": "m", **settings}), signs=True))
    series.apply(batch(values, seconds))
    return run(series.take_signs(), pages_per_day=10)


def noise(count, *moves, seed=0):
    values = np.random.default_rng(seed).normal(100, 1, count)
    for start, stop, size in moves:
        values[start:stop] += size
    return values


@pytest.mark.parametrize("pace", [0, 0.001, 60, 86_400])
@pytest.mark.parametrize("spread", [0, 0.5])
def test_a_step_in_a_new_series_pages(pace, spread):
    values = np.repeat([20, 30], [100, 20]) + spread * (noise(120) - 100)
    [page] = pages(records(values, np.arange(120) * pace))
    assert page.summary.startswith("m of a ")


@pytest.mark.parametrize("start", [30, 55, 70, 150, 700])
@pytest.mark.parametrize("size", [15, -400])
def test_a_lasting_step_is_one_page_at_any_age(start, size):
    assert len(pages(records(noise(start + 3000, (start, None, size))))) == 1


@pytest.mark.parametrize("start", [300, 3000])
@pytest.mark.parametrize("length", [30, 100, 400])
def test_a_return_recovers_and_is_no_page(start, length):
    found = records(noise(start + 2000, (start, start + length, 20)))
    assert [story[-1].status for story in stories(found) if story[-1].page] == ["recovered"]


@pytest.mark.parametrize("length", [20, 60, 235])
@pytest.mark.parametrize("start", [3000, 3100, 3200])
def test_a_fault_inside_the_daily_range_is_one_page(start, length):
    """Eight series of one host drop, and come back, at times of day when neither level is new."""
    series, points = SeriesSet(Monitor(MonitorConfig(name="m", key=["host", "of"]), True)), 4000
    for n in range(8):
        day = 50 * np.sin(2 * np.pi * np.arange(points) / 288)
        values = day + noise(points, (start, start + length, -15), seed=n)
        series.apply(batch(values, np.arange(points) * 300, b"web|%d" % n))
    told = stories(run(series.take_signs(), pages_per_day=10))
    [story] = [each for each in told if each[-1].page and seconds(each[-1]) > 300 * start]
    assert story[-1].status == "recovered"


def test_a_return_after_weeks_is_no_page():
    assert len(pages(records(noise(9000, (3000, 4500, 20)), np.arange(9000) * 300))) == 1


def test_a_second_outage_and_a_further_step_page_again():
    assert len(pages(records(noise(6000, (3000, 3200, 20), (4500, 4700, 20))))) == 2
    assert len(pages(records(noise(6000, (3000, None, 20), (3600, None, 60))))) == 2


def test_a_fall_far_past_where_it_was_is_no_return():
    found = records(noise(6000, (3000, None, 20), (3300, None, -45)))
    _, fall = pages(found)
    assert seconds(fall) <= 60 * 3310
    assert all(record.status != "recovered" for record in found if record.page)


def test_the_end_of_a_burst_on_top_of_a_step_is_no_recovery():
    story, *_ = stories(records(noise(4000, (3000, None, 5000), (3150, 3200, 30))))
    assert (story[-1].page, story[-1].status) == (True, "ended")


def test_a_vast_step_pages_when_lesser_ones_have_spent_the_budget():
    series = SeriesSet(Monitor(MonitorConfig(name="m"), signs=True))
    for n, size in enumerate([7, 7, 7, 7, 1000]):
        series.apply(batch(noise(900, (400 + 50 * n, None, size), seed=n), keys=b"%d" % n))
    *_, last = pages(run(series.take_signs(), pages_per_day=1))
    assert (last.groups, last.budget.left) == ([{"key": "4"}], -1)


def test_a_lone_spike_does_not_page():
    [story] = stories(records(noise(4000, (3000, 3001, 1e6))))
    assert (story[-1].page, story[-1].status) == (False, "recovered")


@pytest.mark.parametrize(
    "settings",
    [
        {"direction": "down"},
        {"min_change": "30%"},
        {"min_change": 30},
        {"min_change": 30, "transform": "log"},
    ],
)
def test_what_a_monitor_is_not_to_report_does_not_page(settings):
    assert not pages(records(noise(4000, (3000, None, 20)), **settings))
    assert pages(records(noise(4000, (3000, None, -60)), **settings))


def test_rates_of_events_and_of_arrivals_page():
    chance, later = np.random.default_rng(2), np.arange(5000) >= 4000
    failed = chance.random(5000) < np.where(later, 0.3, 0.02)
    assert len(pages(records(failed, kind="events"))) == 1
    times = np.cumsum(chance.exponential(np.where(later, 50, 10)))
    assert len(pages(records(np.ones(5000), times, kind="arrivals"))) == 1


def test_a_sensor_that_sticks_and_a_leak_page():
    stuck = noise(5000)
    stuck[3000:] = 100.3
    assert len(pages(records(stuck))) == 1
    assert len(pages(records(noise(5000) + np.maximum(np.arange(5000) - 3000, 0) / 100))) == 1


def test_a_quiet_fleet_keeps_its_pages():
    hosts = fleets.quiet("normal", 300, 1, 300, 1500)
    assert fleets.score(hosts, records_of(config(), fleets.signs_of(hosts))).pages <= 1


def test_the_steps_of_a_mixed_fleet_get_its_pages():
    hosts = fleets.mixed(7, each=10, stepped=1)
    score = fleets.score(hosts, records_of(config(pages_per_day=1.5), fleets.signs_of(hosts)))
    assert score.found >= 9
    assert score.pages <= 1.5 * score.days


@pytest.mark.parametrize(
    "settings",
    [{"pages_per_day": 0}, {"pages_per_day": float("inf")}, {"group_by": []}, {"window": "30d"}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(UserError, match=next(iter(settings))):
        build(IncidentsConfig, settings)
