import os
from pathlib import Path

import numpy as np
import pytest

from benchmarks import rates, signals
from benchmarks import telemetry_cases as cases

CLUSTERS = rates.flags(0.02, 0.5, 0.3, rates.even(10, 40), 400)
SWARMS = rates.gaps(1, 20, 5, rates.geometric(10), 200)


def flags(rng, *stretches):
    return np.concatenate([1.0 * (rng.random(length) < share) for share, length in stretches])


def moves(events):
    return [event.direction for event in events]


@pytest.mark.parametrize("signal", [CLUSTERS, SWARMS], ids=["events", "arrivals"])
def test_bursts_are_learned_and_a_lasting_rise_is_found(signal):
    series = cases.sample(signal, 20, rates.STABLE + rates.WITHIN)
    found = list(map(cases.watcher(kind=signal.kind), series))
    late = [e for es in found for e in es if rates.LEARNING <= e.detection_index < rates.STABLE]
    rises = [e for es in found for e in es if e.detection_index >= rates.STABLE]
    assert len(late) <= 20
    assert 18 <= moves(rises).count("up") <= 22


@pytest.mark.parametrize("arl0", [1e5, 1e12])
def test_a_held_rise_is_reported_with_its_own_date_and_so_is_its_end(rng, arl0):
    learned = [(0.02, 400), (0.9, 30)] * 20
    values = flags(rng, *learned, (0.02, 400), (0.5, 1500), (0.02, 400))
    found = cases.watcher(kind="events", arl0=arl0)(values)
    rise, fall = (event for event in found if event.detection_index > 5000)
    assert moves([rise, fall]) == ["up", "down"]
    assert rise.detection_index - rise.change_index > 128
    assert (rise.change_index, fall.change_index) == pytest.approx((9000, 10_500), abs=15)
    assert rise.after.level == pytest.approx(0.5, abs=0.15)
    assert rise.statistic > rise.threshold


def test_a_burst_far_taller_than_the_usual_ones_is_reported(rng):
    values = flags(rng, *[(0.01, 500), (0.3, 40)] * 20, (0.01, 500), (1, 40), (0.01, 300))
    found = [e for e in cases.watcher(kind="events")(values) if e.detection_index > 11_000]
    assert moves(found) == ["up", "down"]


@pytest.mark.parametrize(("quiet", "outage"), [(12_000, 60), (3000, 400)], ids=["rare", "long"])
def test_outages_are_each_reported_at_once_until_they_are_a_habit(rng, quiet, outage):
    values = flags(rng, *[(0.01, quiet), (0.9, outage)] * 3, (0.01, 300))
    found = cases.watcher(kind="events", arl0=1e7)(values)
    assert moves(found) == ["up", "down"] * 3
    assert all(event.detection_index - event.change_index < 20 for event in found[::2])


def test_independent_events_keep_the_budget_with_their_returns(rng):
    values = flags(rng, (0.2, 400_000))
    followed, plain = (
        cases.watcher(kind="events", arl0=10_000, learn_dependence=on)(values)
        for on in (True, False)
    )
    assert len(followed) <= len(plain)
    assert len(followed) <= 40  # the budget


def test_rare_bursts_of_arrivals_keep_the_budget_once_learned(rng):
    gaps = signals.bursty_gaps(rng, 200_000, on=10, off=200, faster=20)
    assert len(cases.watcher(kind="arrivals", arl0=5000)(gaps)) <= 40


@pytest.mark.skipif("CPMSTREAM_DATA" not in os.environ, reason="CPMSTREAM_DATA is not set")
def test_cancelled_flights_show_every_storm_and_half_as_much_else():
    folder = Path(os.environ["CPMSTREAM_DATA"])
    outside, rises = rates.flight_events(folder)
    assert outside <= rates.flight_events(folder, learn_dependence=False)[0] / 2
    assert min(rises) >= 1


@pytest.mark.parametrize("pause", range(20, 220, 20))
def test_a_rise_is_found_however_soon_it_follows_a_burst(rng, pause):
    """The method restarts at each alarm, and would take the new share for the usual one."""
    values = flags(rng, *[(0.02, 400), (0.6, 25)] * 12, (0.02, pause), (0.3, 600))
    last = cases.watcher(kind="events")(values)[-1]
    assert last.direction == "up"
    assert last.detection_index > len(values) - 600


@pytest.mark.parametrize("arl0", [1e5, 1e12])
@pytest.mark.parametrize(
    "length", [rates.even(30, 30), rates.geometric(30)], ids=["even", "varied"]
)
def test_swarms_leave_a_young_series_able_to_report_a_lasting_rise_and_its_end(rng, length, arl0):
    watch, right = cases.watcher(kind="arrivals", arl0=arl0), 0
    for _ in range(10):
        on = rates.in_burst(rng, 7000, length, 70)
        on[3000:5000] = 1
        found = watch(rng.exponential(np.where(on, 0.01, 1)))
        late = [(e.direction, e.detection_index // 1000) for e in found if e.detection_index > 3000]
        right += late[:2] == [("up", 3), ("down", 5)]
    assert right >= 9


def test_a_second_gross_rise_is_reported_too(rng):
    rate = np.where(rates.in_burst(rng, 6000, rates.even(30, 30), 70), 100.0, 1.0)
    rate[3000:], rate[4500:] = 100, 3000
    found = cases.watcher(kind="arrivals")(rng.exponential(1 / rate))
    late = [(e.direction, e.detection_index // 500) for e in found if e.detection_index > 3000]
    assert late == [("up", 6), ("up", 9)]
