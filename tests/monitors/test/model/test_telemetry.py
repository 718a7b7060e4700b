"""The default monitor keeps its budget on awkward series, and still finds changes."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks import telemetry_cases as cases
from cpmstream.cli import app


def times_the_budget(signal, **settings):
    watch = cases.watcher(arl0=5000, **settings)
    return np.mean([len(watch(values)) for values in cases.sample(signal, 80, 5000)])


@pytest.mark.parametrize("name", cases.STATIONARY)
def test_stationary_series(name):
    assert times_the_budget(cases.STATIONARY[name]) <= 1.5


def test_bursts_that_happen_to_come_close_are_no_rise_of_a_sparse_series():
    watch, series = cases.watcher(), cases.sample(cases.STATIONARY["90% zeros"], 300, 5000)
    grown_up = [event for values in series for event in watch(values) if event.row > 1000]
    assert len(grown_up) <= 12  # the budget of these 1.2 million points


@pytest.mark.parametrize("name", cases.TRENDING)
def test_trending_series(name):
    assert times_the_budget(cases.TRENDING[name]) <= 3


@pytest.mark.parametrize("name", cases.SEASONAL)
def test_seasonal_series(name):
    assert times_the_budget(cases.SEASONAL[name], season="1d") <= 3


@pytest.mark.parametrize(
    ("name", "most"), [("Bursts of mean length 10", 3.6), ("On and off, mean stay 200", 8)]
)
def test_recurring_excursions_are_learned_in_a_few_events(name, most):
    assert times_the_budget(cases.RECURRING[name]) <= most


def share_found(name, arl0):
    watch = cases.watcher(arl0=arl0)
    return cases.share_found(
        lambda x: [e.detection_index for e in watch(x)], cases.CHANGES[name], 200
    )


@pytest.mark.parametrize("name", cases.CHANGES)
def test_power(name):
    assert share_found(name, 5000) >= 0.9


def test_power_at_a_large_fleets_budget():
    assert share_found("Step of 6, AR(0.9)", 1e9) >= 0.8


@pytest.mark.parametrize("name", cases.CLEAR_BENDS)
def test_a_change_of_slope_is_one_event(name):
    assert cases.share_with_one_event(cases.watcher(), cases.CLEAR_BENDS[name], 200) >= 0.9


def test_cloudwatch(data_folder):
    files = sorted(map(str, (data_folder / "cloudwatch").glob("*.csv")))
    output = CliRunner().invoke(app, ["replay", "--arl0", "10000", *files]).stdout
    events = [json.loads(line) for line in output.splitlines()]
    assert len(events) <= 55
    delays = [
        event["detection_index"] - at
        for key, steps in json.loads((data_folder / "cloudwatch-steps.json").read_text()).items()
        for at in steps
        for event in events
        if event["key"] == key and abs(event["change_index"] - at) <= 5
    ]
    assert len(delays) == 10
    assert np.median(delays) <= 10
