"""Every method in a monitor, and the options that monitors treat specially."""

import numpy as np
import pytest

from cpmstream.detectors.registry import METHODS
from cpmstream.monitors import SeriesSet
from cpmstream.monitors.test.method import advice
from tests.monitors.feed import batch, events, monitor, part, restore, save

OPTIONS = {
    "bernoulli-cusum": {"p0": 0.1, "p1": 0.5},
    "shiryaev-roberts-gamma": {"shape": 9},
    "bayesian": {"prior": [1, 10], "hazard": 1e-5},
}
OF_NUMBERS = [name for name, method in METHODS.items() if method.data != "vector"]


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def rising(rng, name):
    """A monitor's settings, and values that rise after the 500th."""
    settings = {"method": name, "options": OPTIONS.get(name, {})}
    if METHODS[name].data == "binary":
        return settings | {"kind": "events"}, rng.random(560) < np.repeat([0.1, 0.7], [500, 60])
    return settings, np.r_[rng.gamma(9, 1, 500), rng.gamma(9, 6, 60)]


@pytest.mark.parametrize("name", OF_NUMBERS)
def test_every_method_finds_a_change_in_a_monitor(rng, name):
    settings, values = rising(rng, name)
    found = events(values, **settings)
    assert found[0].method == name
    assert found[0].direction == "up"
    assert abs(found[0].change_index - 500) <= 10


@pytest.mark.parametrize("name", [name for name in OF_NUMBERS if not METHODS[name].is_cpm])
def test_a_stored_series_goes_on(rng, name):
    settings, values = rising(rng, name)
    series, store, observations = SeriesSet(monitor(**settings)), {}, batch(values)
    found = series.apply(part(observations, 0, 490))
    save(series, store)
    series = restore(monitor(**settings), store)
    view = series.inspect(b"a")
    assert 0 <= view.statistic < view.threshold
    assert found + series.apply(part(observations, 490, 560)) == events(values, **settings)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("bayesian", {"prior": [1, 60], "hazard": 1e-5}),
        ("shiryaev-roberts-gamma", {}),
        ("npsri", {}),
    ],
)
def test_faster_arrivals_are_a_rise(rng, method, options):
    seconds = np.cumsum(rng.exponential(np.repeat([60, 6], [500, 60])))
    options = options | {"direction": "up"} if METHODS[method].two_sided else options
    event = events(seconds, seconds, kind="arrivals", method=method, options=options)[0]
    assert event.direction == "up"
    assert abs(event.change_index - 500) <= 10


def test_a_one_sided_test_is_sooner(rng):
    flags = rng.random((400, 450)) < np.repeat([0.3, 0.5], [50, 400])
    keys = np.repeat([b"%d" % i for i in range(400)], 450).tolist()

    def median_delay(**options):
        settings = {"kind": "events", "arl0": 500, "learn_dependence": False, "direction": "up"}
        first = dict.fromkeys(keys, 450)
        for event in reversed(events(flags.ravel(), keys=keys, options=options, **settings)):
            first[event.series] = event.detection_index
        return np.median(list(first.values())) - 49

    assert median_delay(direction="up") < 0.85 * median_delay()


def test_a_one_sided_test_is_advised_only_where_it_helps():
    [line] = advice(monitor(kind="events", direction="up").config)
    assert 'options = { direction = "up" }' in line
    assert not advice(monitor(kind="events").config)
    assert not advice(monitor(direction="up").config)
    assert not advice(monitor(kind="events", direction="up", options={"direction": "up"}).config)


def test_a_threshold_sets_the_budget_and_editing_it_keeps_state(rng):
    low, high = (
        monitor(method="cusum", options={"threshold": threshold}, learn_dependence=False)
        for threshold in (5.0707, 9)
    )
    series = SeriesSet(low)
    found = series.apply(batch(rng.normal(size=100_000)))
    assert series.expected_false_events() == pytest.approx(200, rel=0.01)
    assert 160 < len(found) < 240
    assert {event.threshold for event in found} == {5.0707}
    assert low.fingerprint == high.fingerprint


@pytest.mark.parametrize("settings", [{"learn_dependence": False}, {"method": "cusum"}, {}])
def test_nothing_is_tested_before_the_startup(rng, settings):
    values = rng.normal(size=120) + np.repeat([0, 3], [50, 70])
    assert events(values, arl0=5000, **settings)[0].detection_index < 70
    values[105:] += 30
    assert events(values, arl0=5000, startup=100, **settings)[0].detection_index >= 99


@pytest.mark.parametrize("method", ["variance-cusum", "lorden", "shiryaev-roberts"])
def test_a_lasting_change_from_a_known_baseline_is_one_event(rng, method):
    spread = method == "variance-cusum"
    values = np.r_[rng.normal(size=500), rng.normal(0 if spread else 3, 3 if spread else 1, 1000)]
    [event] = events(values, method=method, options={"mean": 0, "sd": 1})
    assert (event.aspect, event.direction) == ("spread" if spread else "level", "up")
    assert abs(event.change_index - 500) <= 10


def test_a_rise_in_spread_that_alarms_at_its_first_point_is_reported():
    values = np.r_[np.random.default_rng(0).normal(size=300), 40, -30, 55]
    [event] = events(values, method="variance-cusum")
    assert (event.change_index, event.aspect, event.direction) == (300, "spread", "up")
    assert event.after.spread == pytest.approx(40, rel=0.02)
