"""From values to pages, through real monitors."""

import numpy as np
import pytest

from benchmarks import fleets
from cpmstream.config import IncidentsConfig, MonitorConfig, build
from cpmstream.errors import UserError
from cpmstream.incidents import records_of
from cpmstream.monitors import Monitor, SeriesSet
from tests.incidents.made import config, histories, pages, run, seconds
from tests.monitors.feed import batch


def records(values, seconds=None, **settings):
    series = SeriesSet(Monitor(build(MonitorConfig, {"name": "m", **settings}), findings=True))
    series.apply(batch(values, seconds))
    return run(series.take_findings(), pages_per_day=10)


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
    assert [history[-1].status for history in histories(found) if history[-1].page] == ["recovered"]


@pytest.mark.parametrize("length", [20, 60, 235])
@pytest.mark.parametrize("start", [3000, 3100, 3200])
def test_a_fault_inside_the_daily_range_is_one_page(start, length):
    """Eight series of one host drop, and come back, at times of day when neither level is new."""
    series, points = SeriesSet(Monitor(MonitorConfig(name="m", key=["host", "of"]), True)), 4000
    for n in range(8):
        day = 50 * np.sin(2 * np.pi * np.arange(points) / 288)
        values = day + noise(points, (start, start + length, -15), seed=n)
        series.apply(batch(values, np.arange(points) * 300, b"web|%d" % n))
    told = histories(run(series.take_findings(), pages_per_day=10))
    [history] = [each for each in told if each[-1].page and seconds(each[-1]) > 300 * start]
    assert history[-1].status == "recovered"


def test_a_return_after_weeks_is_no_page():
    assert len(pages(records(noise(9000, (3000, 4500, 20)), np.arange(9000) * 300))) == 1


def test_the_end_of_a_burst_on_top_of_a_step_is_no_recovery():
    history, *_ = histories(records(noise(4000, (3000, None, 5000), (3150, 3200, 30))))
    assert (history[-1].page, history[-1].status) == (True, "ended")


def test_a_lone_spike_does_not_page():
    [history] = histories(every_five_minutes(noise(4000, (3000, 3001, 1e6))))
    assert (history[-1].page, history[-1].status) == (False, "recovered")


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
    assert fleets.score(hosts, records_of(config(), fleets.findings_of(hosts))).pages <= 1


def test_the_steps_of_a_mixed_fleet_get_its_pages():
    hosts = fleets.mixed(7, each=10, stepped=1)
    score = fleets.score(hosts, records_of(config(pages_per_day=1.5), fleets.findings_of(hosts)))
    assert score.found >= 9
    assert score.pages <= 1.5 * score.days


@pytest.mark.parametrize(
    "settings",
    [{"pages_per_day": 0}, {"pages_per_day": float("inf")}, {"group_by": []}, {"window": "30d"}],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(UserError, match=next(iter(settings))):
        build(IncidentsConfig, settings)


DAY = 288


def every_five_minutes(values, **settings):
    return records(values, np.arange(len(values)) * 300, **settings)


def paged(found, since=0):
    """The histories of the incidents that paged from that point on."""
    return [s for s in histories(found) if s[-1].page and seconds(s[0]) >= 300 * since]


def test_a_second_outage_pages_again_and_so_does_a_third():
    outages = [(start, start + 40, 20) for start in (3000, 3500, 4500)]
    found = paged(every_five_minutes(noise(6000, *outages)))
    assert [history[-1].status for history in found] == ["recovered"] * 3


@pytest.mark.parametrize("then", [60, -45])
def test_a_further_step_stays_in_its_page_which_never_recovers(then):
    [history] = paged(every_five_minutes(noise(6000, (3000, None, 20), (3300, None, then))))
    assert history[-1].status == "ended"
    assert seconds(history[-1]) >= 300 * (3000 + 3 * DAY)


def test_a_page_is_open_while_its_fault_lasts_and_recovers_soon_after():
    [history] = paged(every_five_minutes(noise(5000, (3000, 3000 + 2 * DAY, 20))))
    assert history[-1].decision.rule in ("gross", "rare")
    assert history[-1].status == "recovered"
    assert 0 < seconds(history[-1]) - 300 * (3000 + 2 * DAY) <= 3600


def test_a_fault_does_not_make_a_series_forget_its_nightly_job():
    job = 20.0 * (np.arange(30 * DAY) % DAY // 15 == 5)
    values = noise(30 * DAY, (12 * DAY, 14 * DAY, 100)) + job
    [history] = paged(every_five_minutes(values), since=4 * DAY)
    assert seconds(history[0]) == pytest.approx(300 * 12 * DAY, abs=3600)


def test_two_hours_at_thirty_times_the_level_page_though_they_are_two_points():
    assert len(pages(records(noise(400, (300, 302, 3000)), np.arange(400) * 3600))) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_small_leak_under_a_households_use_pages(seed):
    rng, minutes = np.random.default_rng(seed), np.arange(12 * 1440)
    taps = rng.random(len(minutes)) < 0.02 * (minutes % 1440 > 360)
    use = np.convolve(taps * rng.uniform(2, 12, len(minutes)), np.ones(4))[: len(minutes)]
    leak = (minutes >= 10 * 1440) * rng.normal(0.3, 0.02, len(minutes))
    [page] = [p for p in pages(records((use + leak).round(2))) if seconds(p) > 4 * 86_400]
    assert 0 < seconds(page) - 10 * 86_400 < 12 * 3600


@pytest.mark.parametrize("seed", range(3))
def test_more_clusters_of_arrivals_page(seed):
    rng = np.random.default_rng(seed)
    starts = np.cumsum(rng.exponential(np.repeat([1800, 180], [500, 600])))
    times = np.sort(np.concatenate([t + rng.uniform(0, 20, rng.integers(3, 12)) for t in starts]))
    found = pages(records(np.ones(len(times)), times, kind="arrivals"))
    [page] = [each for each in found if seconds(each) > 4 * 86_400]
    assert 0 < seconds(page) - starts[499] < 12 * 3600


def test_two_series_that_swap_roles_for_good_are_one_page():
    series, points = SeriesSet(Monitor(MonitorConfig(name="m", key=["host", "of"]), True)), 6000
    load = 40 + 20 * np.sin(2 * np.pi * np.arange(points) / DAY)
    for n in range(2):
        active = (np.arange(points) < 3000) == n
        values = np.where(active, load, 2) + noise(points, seed=n) - 100
        series.apply(batch(values, np.arange(points) * 300, b"db|%d" % n))
    [history] = paged(run(series.take_findings(), pages_per_day=10), since=4 * DAY)
    assert (history[-1].series_count, history[-1].status) == (2, "ended")
