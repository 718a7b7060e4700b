"""Why each guard exists: the same data with the guard's memory wiped every few points."""

from functools import partial

import numpy as np
import pytest

from benchmarks import signals
from cpmstream.monitors.series.slots import Slots
from cpmstream.monitors.views import Counts
from tests.monitors.feed import batch, events, monitor


def run(signal, length, wipe=None, count=30, arl0=5000):
    """The events of `count` series. `wipe` picks the arrays to zero, given all the state."""
    rng, rule = np.random.default_rng(0), monitor(arl0=arl0)
    values = np.stack([signal(rng, length) for _ in range(count)], axis=1)
    state, keys, found = Slots(rule.layout), [b"%d" % i for i in range(count)], []
    slots = np.array([state.add(key) for key in keys] * 10)
    for start in range(0, length, 10):
        seconds = 60 * np.arange(start, start + 10).repeat(count)
        observations = batch(values[start : start + 10].ravel(), seconds, keys * 10)
        found += [event for _, event in rule.advance(state.parts, slots, observations, Counts())[0]]
        for array in wipe(state.parts) if wipe else ():
            array[...] = np.zeros_like(array)
    return found


def guard(*names):
    def pick(parts):
        array = parts["guards"]
        for name in names:
            array = array[name]
        return [array]

    return pick


def found_at(found, index, within=5):
    return len({event.key for event in found if abs(event.change_index - index) <= within})


@pytest.mark.parametrize(
    ("wipe", "signal"),
    [
        (guard("of_values", "dependence"), partial(signals.cycle, period=288)),
        (guard("of_values", "kendall"), lambda rng, n: rng.normal(np.arange(n) * 0.003)),
        (guard("debt"), partial(signals.square_wave, period=288, height=2)),
        (guard("episodes"), partial(signals.square_wave, period=288)),
    ],
    ids=["dependence", "ramp check", "debt", "episodes"],
)
def test_without_it_stable_series_raise_more_events(wipe, signal):
    assert len(run(signal, 5000, wipe)) > 1.5 * len(run(signal, 5000))


def test_without_jumps_a_step_in_a_dependent_series_is_missed():
    signal = partial(signals.step, signal=signals.ar_strong, at=1000, size=4)
    assert found_at(run(signal, 1030), 1000) >= 27
    assert found_at(run(signal, 1030, guard("jumps")), 1000) <= 15


def test_without_the_baseline_bursts_hide_a_step_in_the_idle_level():
    signal = partial(signals.step, signal=signals.busy, at=2000, size=12)
    assert found_at(run(signal, 2130, arl0=100_000), 2000, within=30) >= 15
    assert found_at(run(signal, 2130, guard("baseline"), arl0=100_000), 2000, within=30) <= 6


@pytest.mark.parametrize("way", [1, -1], ids=["bursts", "dips"])
def test_a_step_of_the_baseline_is_one_event_with_the_idle_levels(way):
    rng = np.random.default_rng(0)
    values = rng.normal(size=2500) + 8 * (np.arange(2500) >= 2010)
    for start in range(20, 2500, 50):
        values[start : start + rng.integers(7, 20)] += rng.uniform(30, 60)
    [event] = [each for each in events(way * values) if each.change_index > 1000]
    assert (event.change_index, event.aspect) == (2010, "level")
    assert event.direction == ("up" if way > 0 else "down")
    assert (event.before.level, event.after.level) == pytest.approx((0, way * 8), abs=1.5)
    assert event.statistic > event.threshold


@pytest.mark.parametrize("window", [20, 128])
@pytest.mark.parametrize("distance", range(7, 42, 2))
def test_a_far_larger_step_just_after_an_event_is_found(distance, window):
    levels = np.repeat([0, 6, 56], [500, distance, 200])
    first, second = events(np.random.default_rng(0).normal(levels), window=window)
    assert (first.change_index, second.change_index) == (500, 500 + distance)
    assert (second.before.count, second.after.count) == (distance, 7)
    assert (second.before.level, second.after.level) == pytest.approx((6, 56), abs=1.5)
    assert second.statistic > second.threshold


def test_the_points_that_lead_in_raise_no_event_of_their_own():
    for length in range(7, 12):
        levels = np.repeat([0, 8, 0], [500, length, 200])
        [event] = events(np.random.default_rng(length).normal(levels))
        assert event.change_index == 500


def test_without_increments_a_change_of_slope_is_found_late():
    signal = partial(signals.bend, at=500, slopes=(0.3, 0.8), signal=signals.noise)
    assert found_at(run(signal, 530), 500) >= 27
    assert found_at(run(signal, 530, lambda parts: [parts["increments"]]), 500) <= 3


def test_without_refunds_real_steps_make_a_series_deaf():
    def signal(rng, n):
        return rng.normal(np.repeat([0, 5, 0, 5, 0, 5, 0, 1.5], 400)[:n])

    assert found_at(run(signal, 2830), 2800, within=15) >= 27
    assert found_at(run(signal, 2830, guard("debt", "direction")), 2800, within=15) <= 15


def test_the_windows_own_correlation_protects_a_series_too_young_to_have_learned():
    rng = np.random.default_rng(0)
    young = [signals.ar_strong(rng, 120) for _ in range(100)]
    assert sum(len(events(values, arl0=5000)) for values in young) <= 3
    assert sum(len(events(values, arl0=5000, learn_dependence=False)) for values in young) > 100


def test_tie_noise_alone_raises_nothing():
    assert events(np.r_[np.zeros(30), 1, np.zeros(20_000)], arl0=100, min_change=0) == []


def test_a_run_of_obvious_steps_is_reported_in_full():
    rng = np.random.default_rng(0)
    found = events(rng.normal(np.repeat(np.arange(14) * 6, 70)), arl0=5000)
    assert [round(event.change_index / 70) for event in found] == list(range(1, 14))


def test_a_burst_that_stays_is_reported_late_and_a_new_level_at_once():
    rng = np.random.default_rng(0)
    bursts = np.tile(np.r_[np.zeros(150), np.full(12, 6.0)], 12)[:-12]
    for level, least, most in [(6, 20, 60), (-6, 6, 30), (30, 6, 12)]:
        found = events(rng.normal(np.r_[bursts, np.full(200, level)]))
        assert found[-2].change_index < 2 * 162  # only the first two bursts are reported
        assert abs(found[-1].change_index - len(bursts)) <= 2
        assert least <= found[-1].detection_index - len(bursts) <= most
        assert found[-1].after.level == pytest.approx(level, abs=1)


def test_a_fall_from_the_idle_level_is_not_taken_for_a_change_in_the_bursts():
    bursts = np.tile(np.r_[np.zeros(150), np.full(12, 60.0)], 12)
    levels = np.r_[bursts, np.zeros(60), np.full(200, -12.0)]
    last = events(np.random.default_rng(0).normal(levels))[-1]
    assert abs(last.change_index - len(bursts) - 60) <= 2
    assert last.after.level == pytest.approx(-12, abs=2)


@pytest.mark.parametrize("stay", [50, 500])
def test_a_rounded_ramp_is_no_stream_of_events(stay):
    ramp = np.arange(20_000) // stay
    assert len(events(ramp)) == 3
    stepped = events(ramp + 5 * (np.arange(20_000) >= 15_025))
    assert stepped[3].change_index == 15_025
    assert len(stepped) <= 7


def test_the_first_move_of_a_constant_is_found_at_once():
    for length in range(22, 60):
        [event] = events([1.0] * length + [2.0] * 100)
        assert (event.change_index, event.detection_index) == (length, length + 6)
