import numpy as np
import pytest

from benchmarks import rates
from benchmarks import telemetry_cases as cases
from tests.monitors.feed import batch, events, monitor, part, restore, save

CUSUM = {"method": "cusum", "options": {"mean": 50, "sd": 2}, "arl0": 1e7}


def levels(rng, *stretches, sd=2):
    return np.concatenate([rng.normal(level, sd, length) for level, length in stretches])


@pytest.mark.parametrize("name", rates.KNOWN)
def test_a_lasting_change_is_one_event_and_its_return_another(name):
    case = rates.KNOWN[name]
    watch = cases.watcher(**case.settings)
    found = [watch(values) for values in cases.sample(case, 40, 3 * case.length)]
    thirds = [[event.detection_index // case.length for event in each] for each in found]
    assert thirds.count([1, 2]) >= 34  # the budget allows false events in the rest


@pytest.mark.parametrize("sd", [0.5, 2])
def test_both_events_are_placed_and_sized(rng, sd):
    rise, fall = events(levels(rng, (50, 300), (60, 500), (50, 300), sd=sd), **CUSUM)
    assert (rise.direction, fall.direction) == ("up", "down")
    assert (rise.change_index, fall.change_index) == pytest.approx((300, 800), abs=1)
    assert (rise.before.level, rise.after.level) == pytest.approx((50, 60), abs=3)
    assert (fall.before.level, fall.after.level) == pytest.approx((60, 50), abs=2)


@pytest.mark.parametrize("path", [(56, 66, 50), (70, 56, 50), (58, 42, 50), (58, 50, 58, 50)])
def test_each_further_move_is_one_event(rng, path):
    found = events(levels(rng, (50, 300), *((level, 300) for level in path)), **CUSUM)
    places = [300 * (i + 1) for i in range(len(path))]
    assert [event.change_index for event in found] == pytest.approx(places, abs=4)
    assert [event.after.level for event in found] == pytest.approx(path, abs=4)


def test_a_drift_gives_more_events_only_as_it_grows_markedly(rng):
    found = events(levels(rng, (50, 5000)) + np.linspace(0, 100, 5000), **CUSUM)
    assert 2 <= len(found) <= 8
    assert {event.direction for event in found} == {"up"}


def test_a_series_that_is_off_from_its_first_point_is_reported(rng):
    [event] = events(levels(rng, (90, 500)), **CUSUM)
    assert (event.change_index, event.before.level) == (0, 50)


def test_an_outlier_is_one_event_and_hides_no_change(rng):
    values = levels(rng, (50, 300), (1e70, 1), (50, 100), (56, 300))
    assert [e.change_index for e in events(values, **CUSUM)] == pytest.approx([300, 401], abs=2)


def test_min_change_is_measured_from_the_baseline(rng):
    [event] = events(levels(rng, (50, 300), (56, 300), (66, 300)), min_change=13, **CUSUM)
    assert (event.change_index, event.before.level) == pytest.approx((600, 50), abs=2)


def test_false_alarms_keep_the_budget(rng):
    assert 70 <= len(events(levels(rng, (50, 200_000)), **CUSUM | {"arl0": 2000})) <= 120


def test_gaps_with_a_known_mean_are_reported_as_rates(rng):
    seconds = np.cumsum(levels(rng, (50, 300), (100, 300), (50, 300)))
    fall, rise = events(np.zeros(900), seconds, kind="arrivals", **CUSUM)
    assert (fall.direction, rise.direction) == ("down", "up")
    assert (fall.after.level, rise.after.level) == pytest.approx((1 / 100, 1 / 50), rel=0.1)


def test_the_plain_method_alarms_again_and_again(rng):
    assert len(events(levels(rng, (56, 300)), learn_dependence=False, **CUSUM)) > 20


def test_restarts_change_nothing(rng):
    values = levels(rng, (50, 100), (56, 100), (70, 100), (50, 100))
    store, found = {}, []
    for start in range(0, 400, 7):
        series = restore(monitor(**CUSUM), store)
        found += series.apply(part(batch(values), start, start + 7))
        save(series, store)
    assert len(found) == 3
    assert found == events(values, **CUSUM)
