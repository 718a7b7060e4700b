"""What is too slow or too still for a window is reported, once, and in its own words."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

from benchmarks import signals
from benchmarks import telemetry_cases as cases
from cpmstream.monitors import SeriesSet
from tests.monitors.feed import START, batch, events, monitor, part, restore, save


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def leak(rng, n=7000):
    return 500 + 5 * signals.bend(rng, n, 2000, (0, 0.02), signals.ar_slow)


def since(index, found):
    return [event for event in found if event.detection_index >= index]


@pytest.mark.parametrize("arl0", [1e5, 1e10])
@pytest.mark.parametrize("name", cases.LASTING)
def test_a_lasting_change_is_found_however_strict_the_budget(name, arl0):
    watch, change = cases.watcher(arl0=arl0), cases.LASTING[name]
    waits = cases.waits(lambda x: [event.detection_index for event in watch(x)], change, 20)
    assert sum(bool(wait) and wait[0] < change.within for wait in waits) >= 15
    assert np.mean([len(wait) for wait in waits]) <= (2.5 if "Leak" in name else 1.2)


def test_a_leak_is_one_drift(rng):
    values = leak(rng)
    [first] = since(2000, events(values))
    assert (first.shape, first.aspect, first.direction) == ("drift", "level", "up")
    assert first.summary.startswith("m of a drifted up from ")
    assert abs(first.change_index - 2000) <= 220
    assert first.before.level == pytest.approx(500, abs=10)
    assert first.after.level == pytest.approx(values[first.detection_index], abs=15)


def test_a_drift_is_followed_until_it_passes_min_change(rng):
    [event] = events(leak(rng), min_change="40%")
    assert 690 < event.after.level < 730


def test_a_sharp_step_in_a_drift_is_a_change_of_its_own(rng):
    found = events(leak(rng) + 40 * (np.arange(7000) >= 3500))
    assert [event.shape for event in found if abs(event.change_index - 3500) <= 2] == ["step"]


def test_a_restart_undoes_a_leak_and_the_next_leak_is_found(rng):
    first, *_, restart, again = since(2000, events(np.r_[leak(rng, 5000), leak(rng, 9000)[:3200]]))
    assert (restart.change_index, restart.undoes) == (5000, first.id)
    assert (again.shape, again.direction, again.undoes) == ("drift", "up", None)


@pytest.mark.parametrize(("size", "rho"), [(10, 0.95), (10, 0), (100, 0.5)])
@pytest.mark.parametrize("over", [3, 10, 25, 50])
def test_a_soft_step_is_one_event(size, rho, over):
    smooth = partial(signals.autoregressive, rho=rho)
    signal = partial(signals.soft_step, signal=smooth, at=300, size=size, over=over)
    found = [[event.direction for event in events(x)] for x in cases.sample(signal, 20, 1000)]
    assert found.count(["up"]) >= 17


def test_a_load_on_real_memory_is_reported_and_undone(data_folder):
    seconds, values = np.loadtxt(data_folder / "memory-load.csv", delimiter=",", skiprows=1).T
    rise, fall, *_ = since(200, events(values, seconds - seconds[0]))
    assert (rise.direction, rise.shape) == ("up", "step")
    assert 260 <= rise.change_index < rise.detection_index < 285
    assert (rise.before.level, rise.after.level) == pytest.approx((6.5, 20), abs=1.5)
    assert fall.undoes == rise.id


@pytest.mark.parametrize("settings", [{}, {"season": "1d"}, {"min_change": 1}])
def test_a_frozen_sensor_is_stuck_until_it_moves_again(rng, settings):
    values = np.round(21 + signals.cycle(rng, 2280, 288, 10) * 0.3, 1)
    values[2000:2200] = values[1999]
    stuck, freed = since(2000, events(values, np.arange(2280) * 300, **settings))
    assert (stuck.shape, stuck.summary) == ("stuck", f"m of a is stuck at {values[1999]:g}")
    assert stuck.detection_index < 2030
    assert (stuck.after.level, stuck.after.spread) == (values[1999], 0)
    assert (freed.undoes, freed.change_index) == (stuck.id, pytest.approx(2200, abs=10))


def test_one_freeze_does_not_hide_the_next(rng):
    values = signals.ar_slow(rng, 3000)
    values[1000:1300], values[2000:2100] = values[999], values[1999]
    assert [event.change_index for event in events(values) if event.shape == "stuck"] == [999, 1999]


def test_a_cycle_that_goes_flat_says_so(rng):
    values = 50 + signals.switch(rng, 5000, partial(signals.cycle, period=288), 3000, signals.noise)
    [event] = since(3000, events(values))
    assert (event.aspect, event.direction) == ("spread", "down")
    assert "has gone flat at" in event.summary
    assert event.after.level == pytest.approx(50, abs=1)


def test_no_trend_leads_below_zero_in_a_series_that_has_not_been_there(rng):
    [event] = events(np.maximum(np.arange(500, -500, -1.0), 0) + rng.uniform(0, 2, 1000))
    assert min(event.before.level, event.after.level) >= 0


def test_quiet_nights_are_not_stuck_under_a_season(rng):
    days = np.arange(1440 * 5) / 1440
    for _ in range(5):
        counts = rng.poisson(5 * (0.01 + np.sin(np.pi * days) ** 4))
        assert "stuck" not in {event.shape for event in events(counts, season="1d")}


def test_a_weekly_rest_is_a_habit_after_three(rng):
    days = np.arange(288 * 7 * 10) / 288
    values = rng.normal(5 * (1 - np.cos(2 * np.pi * days)) * (days % 7 < 5))
    assert since(288 * 22, events(values, days * 86_400)) == []


@pytest.mark.parametrize(("at", "pace"), [(3000, 60), (3000, 600), (1000, 300)])
def test_a_gap_or_a_slower_pace_is_no_move_of_a_ramp(rng, at, pace):
    seconds = np.r_[np.arange(at) * 60, at * 60 + 86_400 + np.arange(3000) * pace]
    assert events(rng.normal(seconds / 600), seconds) == []


@pytest.mark.parametrize(("offset", "unit"), [(1e9, 0.01), (0, 1e-20), (-1e30, 1e25)])
def test_offset_and_unit_change_nothing(rng, offset, unit):
    values = leak(rng)
    expected = [event.detection_index for event in events(values)]
    assert [event.detection_index for event in events(offset + unit * values)] == expected


def test_values_beyond_single_precision_are_not_taken_for_still(rng):
    assert events(rng.normal(size=3000) * 1e70) == []


def test_a_share_that_creeps_up_is_found(rng):
    failed = rng.random(20_000) < np.interp(np.arange(20_000), [10_000, 20_000], [0.02, 0.5])
    found = since(10_000, events(failed, kind="events", arl0=1e12))
    assert 1 <= len(found) <= 4
    assert {event.direction for event in found} == {"up"}
    assert all(0 <= event.before.level < event.after.level < 0.7 for event in found)


def test_arrivals_that_stay_as_fast_as_their_swarms_are_found(rng):
    means = np.r_[np.tile(np.repeat([3600, 36], [70, 30]), 30), np.full(1000, 36)]
    found = events(np.zeros(4000), np.cumsum(rng.exponential(means)), kind="arrivals", arl0=1e12)
    [event] = since(3000, found)
    assert event.direction == "up"
    assert event.after.level == pytest.approx(1 / 36, rel=0.3)


def test_the_plain_method_has_no_model():
    assert "model" not in monitor(learn_dependence=False).layout


def test_batches_and_restarts_change_nothing(rng):
    values = leak(rng, 6000)
    values[5000:5300] = values[4999]
    whole, store, found = batch(values), {}, []
    for start in range(0, 6000, 173):
        series = restore(monitor(), store)
        found += series.apply(part(whole, start, start + 173))
        save(series, store)
    assert {event.shape for event in found} == {"drift", "stuck", "step"}
    assert found == SeriesSet(monitor()).apply(whole)


def test_earlier_incidents_do_not_hide_a_real_outage_under_a_season(data_folder):
    """The traffic of this server lies flat for 20 hours, after three weeks with lesser faults."""
    folder = data_folder / "servers" / "asd"
    table = pd.read_csv(folder / "omi-1.csv.xz")
    spans = json.loads((folder / "labels.json").read_text())["omi-1"]["incidents"]
    start = int(table.time.searchsorted(max(spans, key=lambda span: span[1] - span[0])[0]))
    found = [events(table[name], table.time - START, season="1d") for name in table.columns[1:]]
    within_8_hours = [any(0 <= e.detection_index - start < 96 for e in each) for each in found]
    assert sum(within_8_hours) >= 10

    # Its days differ, and that is no news. On some, most of its metrics plainly leave their cycle.
    days = table.to_numpy()[: len(table) // 288 * 288, 1:].reshape(-1, 288, len(found))
    off = np.abs(days - np.median(days, axis=0)) > 0.15 * np.ptp(np.median(days, axis=0), axis=0)
    disturbed = (np.median(off, axis=2) > 0.5).sum(axis=1) >= 12
    rows = np.array([event.row for each in found for event in each])
    assert disturbed.mean() < 0.25
    assert np.sum(~disturbed[np.minimum(rows // 288, len(days) - 1)]) <= 100


@pytest.mark.parametrize("since", [50, 400, 1200])
def test_how_soon_a_sensor_is_stuck_does_not_depend_on_when_it_last_repeated(since):
    values = np.cumsum(np.random.default_rng(0).normal(size=5100)) / 20
    values += 30 * np.sin(np.arange(5100) / 288 * 2 * np.pi)
    for at in range(5000 - since, 0, -1300):
        values[at] = values[at - 1]
    values[5000:] = values[4999]
    [event] = (each for each in events(values, np.arange(5100) * 300) if each.row >= 5000)
    assert event.shape == "stuck"
    assert event.row < 5030
