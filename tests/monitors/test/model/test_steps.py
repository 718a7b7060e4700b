"""Steps, bursts and habits."""

import numpy as np
import pytest

from benchmarks import signals
from tests.monitors.feed import events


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


def test_the_windows_own_correlation_protects_a_series_too_young_to_have_learned():
    rng = np.random.default_rng(0)
    young = [signals.ar_strong(rng, 120) for _ in range(100)]
    assert sum(len(events(values, arl0=5000)) for values in young) <= 3
    assert sum(len(events(values, arl0=5000, learn_dependence=False)) for values in young) > 100


def test_tie_noise_alone_raises_nothing():
    assert events(np.r_[np.zeros(30), 1, np.zeros(20_000)], arl0=100, min_change=0) == []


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


def test_the_first_move_of_a_constant_is_found_at_once():
    for length in range(22, 60):
        [event] = events([1.0] * length + [2.0] * 100)
        assert (event.change_index, event.detection_index) == (length, length + 6)


@pytest.mark.parametrize("stay", [50, 500])
def test_a_rounded_ramp_becomes_a_habit_that_hides_no_larger_step(stay):
    ramp = np.arange(20_000) // stay
    learning = events(ramp)
    assert 1 <= len(learning) <= 4
    stepped = events(ramp + 5 * (np.arange(20_000) >= 15_025))
    assert stepped[len(learning)].change_index == 15_025


def test_a_step_in_a_dependent_series_is_placed():
    rng = np.random.default_rng(0)
    runs = [
        events(signals.step(rng, 1030, signals.ar_strong, 1000, 4), arl0=5000) for _ in range(30)
    ]
    assert sum(any(abs(e.change_index - 1000) <= 5 for e in found) for found in runs) >= 27
