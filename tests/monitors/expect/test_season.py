import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import signals
from cpmstream.monitors import SeriesSet
from tests.monitors.feed import batch, events, monitor

DAY = 86_400


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def daily(rng, seconds, height=10):
    return height * np.sin(2 * np.pi * seconds / DAY) + rng.normal(size=len(seconds))


def test_the_first_cycle_is_a_warm_up(rng):
    series, seconds = SeriesSet(monitor(season="1d")), np.arange(0, DAY / 2, 300)
    series.apply(batch(daily(rng, seconds), seconds))
    view = series.inspect(b"a")
    assert view.warm_up == pytest.approx(0.5, abs=0.02)
    assert "first season" in view.warming_up_on


def test_a_step_that_the_cycle_would_hide_is_found(rng):
    seconds = np.arange(0, 12 * DAY, 300)
    values = daily(rng, seconds, 50) - 2 * (np.arange(len(seconds)) >= 2600)
    [event] = events(values, seconds, season="1d")
    assert abs(event.change_index - 2600) <= 5
    assert all(abs(event.change_index - 2600) > 5 for event in events(values, seconds))


def assert_only_the_steps(runs):
    """Each run is (events, index of the step, observations). The rest is at most 3 budgets."""
    for found, at, _ in runs:
        assert sum(abs(event.change_index - at) <= 5 for event in found) == 1
    assert sum(len(found) - 1 for found, _, _ in runs) <= 3 * sum(n for *_, n in runs) / 100_000


def test_gaps_irregular_times_and_a_wild_time_are_tolerated(rng):
    def run():
        seconds = np.sort(rng.uniform(0, 30 * DAY, 9000))
        seconds = seconds[(abs(seconds - 0.5 * DAY) > 9000) & (abs(seconds - 9 * DAY) > 2.3 * DAY)]
        at = np.searchsorted(seconds, 25 * DAY)
        values = daily(rng, seconds) + 4 * (np.arange(len(seconds)) >= at)
        seconds[3000] += 2e9
        return events(values, seconds, season="1d"), at, len(values)

    assert_only_the_steps([run() for _ in range(40)])


def test_sharp_edges_keep_the_budget_and_shift_no_index(rng):
    def run():
        values = signals.square_wave(rng, 1440 * 12, 1440, height=30)
        at = np.flatnonzero(np.abs(np.diff(values)) > 15)[-4] + 100
        values[at:] += 4
        return events(values, season="1d"), at, len(values)

    assert_only_the_steps([run() for _ in range(20)])


def test_a_pattern_that_moves_is_learned_again_within_days(rng):
    seconds = np.arange(0, 30 * DAY, 300)
    values = daily(rng, seconds + 3600 * (seconds > 10 * DAY), 30)
    values[288 * 25 :] += 3
    found = [event.row // 288 for event in events(values, seconds, season="1d")]
    assert found[0] == 10
    assert [day for day in found if day > 13] == [25]


def test_a_week_of_hours_keeps_its_weekend(rng):
    hours = np.arange(168 * 12)
    values = daily(rng, hours * 3600, 10 * (hours % 168 < 120)) + 5 * (hours >= 1700)
    [event] = events(values, hours * 3600, season="7d")
    assert abs(event.change_index - 1700) <= 3


@pytest.mark.parametrize("height", [0, 1])
def test_without_noise_the_profiles_own_errors_are_no_events(height):
    seconds = np.arange(0, 30 * DAY, 300)
    values = height * np.sin(2 * np.pi * seconds / DAY) + 1.1 * (np.arange(len(seconds)) >= 2800)
    assert [event.change_index for event in events(values, seconds, season="1d")] == [2800]


def test_a_huge_step_leaves_the_profile_as_sharp_as_it_was(rng):
    seconds = np.arange(0, 40 * DAY, 300)
    values = daily(rng, seconds) + np.repeat([0, 1e5, 1e5 + 2], [2800, 7000, len(seconds) - 9800])
    assert [round(e.change_index, -1) for e in events(values, seconds, season="1d")] == [2800, 9800]


def traffic(seconds):
    """From a hundredth at midnight to 1 at noon."""
    return 0.01 + np.sin(np.pi * seconds / DAY) ** 4


@pytest.mark.parametrize("season", ["1d", "7d"])
def test_summer_time_raises_nothing_in_a_zone(rng, season):
    seconds = np.arange(60 * DAY, 110 * DAY, 900)
    local = seconds + 3600 * (1 + (seconds >= 87 * DAY + 3600))  # from 29 March
    values = daily(rng, local, 30)
    assert events(values, seconds, season=season, timezone="Europe/Berlin") == []
    assert events(values, seconds, season=season) != []


@pytest.mark.parametrize(
    ("days", "start", "hours", "gap"),
    [(1, 10, 3, 300), (1, 0, 3, 60), (1, 22, 4, 300), (1, 5, 14, 900), (7, 48, 24, 900)],
)
def test_an_outage_in_the_first_cycle_has_no_echo(rng, days, start, hours, gap):
    seconds = np.arange(0, 6 * days * DAY, gap)
    out = (seconds >= start * 3600) & (seconds < (start + hours) * 3600)
    runs = [np.where(out, 0, 40 + daily(rng, seconds)) for _ in range(5)]
    assert sum(len(events(values, seconds, season=f"{days}d")) for values in runs) <= 1


def test_an_outage_in_the_second_cycle_is_reported_and_has_no_echo(rng):
    seconds = np.arange(0, 7 * DAY, 300)
    values = 40 + daily(rng, seconds)
    values[400:440] = rng.normal(5, 1, 40)
    assert [event.change_index for event in events(values, seconds, season="1d")] == [400, 440]


@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize("peak", [20, 3000])
def test_counts_keep_the_budget_and_a_halving_has_the_levels_of_its_hour(rng, transform, peak):
    seconds = np.arange(0, 10.6 * DAY, 120)
    means = peak * traffic(seconds) * np.where(seconds >= 10.5 * DAY, 0.5, 1)
    false = 0
    for _ in range(10):
        found = events(rng.poisson(means), seconds, season="1d", transform=transform)
        fall = next(event for event in found if seconds[event.row] >= 10.5 * DAY)
        assert (fall.before.level, fall.after.level) == pytest.approx((peak, peak / 2), rel=0.4)
        false += found.index(fall)
    assert false <= 3  # the budget allows 0.8


def test_a_ratio_that_is_noisy_at_night_shows_a_small_rise_by_day(rng):
    seconds = np.arange(0, 8.6 * DAY, 300)
    requests = 20 + rng.poisson(5000 * traffic(seconds))
    ratio = rng.binomial(requests, np.where(seconds >= 8.5 * DAY, 0.065, 0.05)) / requests
    [event] = events(ratio, seconds, season="1d", min_change=0.01)
    assert event.after.level == pytest.approx(0.065, abs=0.005)
    assert events(ratio, seconds, season="1d", min_change=0.03) == []


@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize("hour", [1, 12])
def test_traffic_that_stops_falls_to_zero_and_no_further(rng, transform, hour):
    seconds, stop = np.arange(0, 7 * DAY, 300), 6 * DAY + hour * 3600
    values = rng.poisson(300 * traffic(seconds)) * (seconds < stop)
    found = events(values, seconds, season="1d", transform=transform)
    assert found[0].direction == "down"
    assert stop <= seconds[found[0].row] < stop + 8 * 3600
    assert all(min(event.before.level, event.after.level) >= 0 for event in found)
    assert all(event.direction == "down" for event in found)


@pytest.mark.parametrize("wrong_by", [-7 * 3600, 5 * 3600, -1.7e9])
def test_a_wrong_clock_teaches_the_profile_nothing(rng, wrong_by):
    seconds = np.arange(0, 7 * DAY, 300)
    stamps = seconds + wrong_by * (abs(seconds - 4.3 * DAY) < DAY / 4)
    found = events(daily(rng, seconds), stamps, season="1d")
    assert all(4 * DAY < seconds[event.row] < 4.75 * DAY for event in found)


@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize(("days", "gap"), [(1, 300), (7, 900)])
def test_an_outage_of_counts_in_the_second_cycle_is_a_fall(rng, transform, days, gap):
    seconds = np.arange(0, 2 * days * DAY, gap)
    start = (days + days // 2) * DAY + 10 * 3600
    out = (seconds >= start) & (seconds < start + 5 * 3600)
    values = rng.poisson(1000 * traffic(seconds) * np.where(out, 0.2, 1))
    found = events(values, seconds, season=f"{days}d", transform=transform)
    fall = next(event for event in found if out[event.row])
    assert fall.direction == "down"
    assert abs(seconds[fall.change_index] - start) <= 2 * gap


def test_two_odd_cycles_do_not_become_usual(rng):
    seconds = np.arange(0, 12 * DAY, 300)
    values = 40 + daily(rng, seconds)
    for day in (8, 9):
        values[288 * day + 100 : 288 * day + 140] -= 20
    days = {event.change_index // 288 for event in events(values, seconds, season="1d")}
    assert days == {8, 9}


def solar(rng, days):
    """Each day has a sky of its own, and clouds that pass."""
    sun = np.maximum(-np.cos(2 * np.pi * np.arange(288 * days) / 288), 0)
    clouds = lfilter([0.05], [1, -0.9], rng.normal(size=len(sun)))
    sky = np.repeat(rng.uniform(0.4, 1, days), 288) + clouds
    return np.maximum(300 * sun * sky * rng.normal(1, 0.02, len(sun)), 0).round()


def test_the_weather_over_a_solar_panel_is_seldom_an_event_but_its_death_is(rng):
    false = 0
    for _ in range(20):
        values = solar(rng, 16)
        values[14 * 288 :] = 0
        found = events(values, np.arange(len(values)) * 300, season="1d")
        false += sum(event.row < 14 * 288 for event in found)
        assert any(e.direction == "down" and 14 < e.row / 288 < 15 for e in found)
    assert false <= 40
