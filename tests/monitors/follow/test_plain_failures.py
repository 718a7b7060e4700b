"""What anyone would see on a chart is gross, and is over when the chart says so."""

import numpy as np
import pytest

from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.finding import BACK
from tests.monitors.feed import START, batch

DAY = 86_400


def wave(day):
    return np.sin(2 * np.pi * day)


def ratio(rng, day):
    requests = (1010 + 1000 * wave(day)).astype(int)
    return rng.binomial(requests, 0.02) / requests


SHAPES = {
    "noise": lambda rng, day: rng.normal(50, 1, len(day)),
    "cycle": lambda rng, day: rng.normal(50 + 10 * wave(day)),
    "counts": lambda rng, day: rng.poisson(110 + 100 * wave(day)).astype(float),
    "ratio": ratio,
}


def healthy(shape, pace, points, seed):
    rng = np.random.default_rng(seed)
    return SHAPES[shape](rng, np.arange(points) * pace / DAY + rng.random())


def findings(values, pace, **settings):
    """Each with its row."""
    series = SeriesSet(Monitor(MonitorConfig(name="m", **settings), findings=True))
    series.apply(batch(values, np.arange(len(values)) * pace))
    return [((each.time // 10**6 - START) // pace, each) for each in series.take_findings()]


def gross_and_back(values, pace, start, season=None, kind="metric"):
    """The first row from `start` at which the series is gross, and the first after that is back."""
    told = findings(values, pace, season=season, kind=kind)
    gross = min(row for row, each in told if row >= start and each.gross)
    return gross, min(row for row, each in told if row > gross and each.kind == BACK)


@pytest.mark.parametrize("season", [None, "1d"])
@pytest.mark.parametrize(("pace", "days", "points"), [(300, 14, 288), (3600, 30, 48)])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_frozen_sensor_is_gross_at_any_pace(shape, pace, days, points, season):
    for seed in range(3):
        start = days * DAY // pace
        values = healthy(shape, pace, start + 2 * points, seed)
        values[start : start + points] = values[:start].mean() * 1.01
        gross, back = gross_and_back(values, pace, start, season)
        assert gross < start + points <= back <= start + points + 27


@pytest.mark.parametrize("shape", ["noise", "cycle", "counts"])
def test_a_frozen_sensor_that_moves_again_at_a_wrong_level_is_not_back(shape):
    for seed in range(3):
        values = healthy(shape, 300, 5000, seed)
        values[4300:4700] += 2 * np.ptp(values)
        values[4200:4300] = values[4199]
        gross, back = gross_and_back(values, 300, 4200)
        assert gross < 4300
        assert 4700 <= back <= 4730


@pytest.mark.parametrize("shape", ["counts", "ratio"])
def test_a_fault_does_not_end_when_the_loud_hours_of_a_season_begin(shape):
    for seed in range(10):
        values = healthy(shape, 300, 4700, seed)
        values[4100:4400] += 2 * np.ptp(np.quantile(values, [0.002, 0.998]))
        gross, back = gross_and_back(values, 300, 4100, "1d")
        assert gross < 4130
        assert 4400 <= back <= 4430


@pytest.mark.parametrize(("usual", "failing"), [(0, 0.3), (0.01, 0.3), (0.05, 0.5)])
def test_a_share_of_failures_is_back_soon_after_the_repair(usual, failing):
    shares = np.repeat([usual, failing, usual], [12_000, 240, 600])
    for seed in range(5):
        values = np.random.default_rng(seed).random(len(shares)) < shares
        gross, back = gross_and_back(values, 60, 12_000, kind="events")
        assert gross < 12_240 <= back <= 12_240 + 120


@pytest.mark.parametrize("shape", ["cycle", "counts"])
def test_a_step_far_out_of_a_cycle_that_is_three_days_old_is_gross(shape):
    """Its first morning was a drift, and was accepted. That must leave no wide blind band."""
    for seed in range(8):
        values = healthy(shape, 60, 4800, seed)
        values[4320:4560] += 2 * np.ptp(values)
        gross, back = gross_and_back(values, 60, 4320)
        assert gross < 4560 <= back <= 4600


@pytest.mark.parametrize("days", [2, 4, 6])
def test_a_drift_that_levels_off_is_no_second_fault_but_an_outage_after_it_is(days):
    day = np.arange(28 * 288) / 288
    for seed in range(3):
        values = healthy("noise", 300, len(day), seed) + 5 * np.clip(day - 14, 0, days)
        outage = (16 + days) * 288 + 400
        values[outage : outage + 100] -= 200
        gross = [row for row, each in findings(values, 300) if each.gross]
        assert 14 * 288 < gross[0] < 15 * 288
        assert outage <= min(row for row in gross if row > 16 * 288) < outage + 27
