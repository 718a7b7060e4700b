"""What an interval gives."""

import dataclasses

import numpy as np
import pytest

from cpmstream.errors import UserError
from cpmstream.monitors.read.windows.aggregates import AGGREGATES, Percentile
from tests.monitors.feed import batch, monitor
from tests.monitors.read.windows import naive


@pytest.mark.parametrize("lateness", [0, 25, 150])
@pytest.mark.parametrize("name", [*AGGREGATES, "p50", "p95"])
def test_each_aggregate_agrees_with_the_obvious_version(name, lateness):
    rng = np.random.default_rng(lateness)
    seconds = np.arange(0, 12_000, 3.0)
    seconds = seconds[(seconds // 600 % 5 != 3) | (seconds % 600 > 330)]
    settled = (seconds % 3000 < 1700) | (seconds % 3000 > 2400)
    seconds -= rng.integers(0, 50, len(seconds)) * (settled & (seconds > 300) & (seconds < 11_700))
    values = np.ones(len(seconds)) if name == "count" else rng.integers(-99, 99, len(seconds)) / 4
    waits = {"lateness": f"{lateness}s"} if lateness else {}
    seen, _, counts = naive.run(batch(values, seconds), every="1m", aggregate=name, **waits)
    expected, late = naive.intervals(zip(seconds, values, strict=True), name, 60, lateness)
    np.testing.assert_allclose(seen[b"a"], expected, atol=1e-9)
    assert counts.late == late
    assert bool(late) == (lateness < 50)


def percentile(values, percent):
    kind = Percentile(percent)
    cells = np.zeros((1, kind.width))
    kind.add(cells, np.zeros(len(values), np.int64), values, values)
    return kind.result(cells, np.array([len(values)]))[0]


@pytest.mark.parametrize("percent", [1, 50, 95, 99.9])
@pytest.mark.parametrize(
    ("span", "bound"), [(1.01, 2**-13), (10, 1 / 64), (200, 1 / 32), (5e4, 1 / 16)]
)
def test_a_percentile_keeps_to_its_stated_error_in_any_order(span, bound, percent):
    values = 37 * span ** np.random.default_rng(1).random(20_000)
    for signed in (values, -values):
        found = percentile(signed, percent)
        assert found == pytest.approx(naive.aggregate(f"p{percent}", signed), rel=bound)
        assert found == percentile(np.sort(signed), percent)


@pytest.mark.parametrize(
    ("span", "bound"), [(1.01, 1.3e-4), (10, 0.016), (200, 0.032), (5e4, 0.063)]
)
def test_the_stated_error_holds_at_any_scale_with_zeros_and_with_gaps(span, bound):
    rng = np.random.default_rng(2)
    for _ in range(300):
        least, percent = 10 ** rng.uniform(-9, 9), round(rng.uniform(1, 99.9), 1)
        heap = np.full(rng.integers(3000), rng.random())  # The worst for a guess within a bin
        values = np.r_[0, least * span ** np.r_[np.linspace(0, 1, 2000), heap]]
        true = naive.aggregate(f"p{percent}", values)
        assert percentile(values, percent) == pytest.approx(true, rel=bound, abs=0)


def test_a_percentile_of_few_different_values_is_all_but_exact():
    values = np.random.default_rng(3).normal(size=254) * 10.0 ** np.arange(-200, 54)
    for percent in range(1, 100):
        true = naive.aggregate(f"p{percent}", values)
        assert percentile(np.tile(values, 3), percent) == pytest.approx(true, rel=1e-6, abs=0)


def test_a_percentile_of_zeros_and_extremes_is_finite():
    values = np.r_[np.zeros(5000), 10.0 ** np.linspace(-300, 75, 2000), -np.arange(1000.0)]
    assert percentile(values, 50) == 0
    assert 1e75 / 256 < percentile(values, 99.999) < 1e75 * 256  # a bin is eight octaves


def test_equal_values_have_just_that_mean():
    seconds = np.cumsum(np.random.default_rng(0).exponential(5, 2000))
    seen, _, _ = naive.run(batch(np.full(2000, 0.1), seconds), every="1m")
    assert {value for _, value in seen[b"a"]} == {0.1}


def test_per_divides_sums_and_gives_nothing_where_there_is_no_divisor():
    records = batch([1, 3, 0, 2, np.nan], [0, 30, 60, 180, 190])
    records = dataclasses.replace(records, divisors=np.array([10, 30, 0, np.nan, 4]))
    seen, _, _ = naive.run(records, every="1m", aggregate="sum", value="errors", per="requests")
    assert seen[b"a"] == [(0, 0.1), (180, 0.5)]


def test_a_rate_is_taken_of_records_and_a_reset_is_no_dip():
    totals = np.r_[np.arange(30) * 50, np.arange(30) * 50]
    seen, _, _ = naive.run(batch(totals, np.arange(60) * 10), every="1m", transform="rate")
    assert seen[b"a"] == [(60 * minute, 5) for minute in range(10)]


def test_a_log_is_taken_of_the_aggregate():
    records = batch([-1, 5] * 20, np.arange(40) * 30)
    seen, _, counts = naive.run(records, every="1m", transform="log")
    assert ({value for _, value in seen[b"a"]}, counts.skipped) == ({2}, 0)


def test_the_mean_of_angles_goes_the_short_way_round():
    seen, _, _ = naive.run(batch([350, 20], [0, 1]), every="1m", transform="angle")
    assert seen[b"a"] == [(0, 5)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lateness": "3h"}, "up to 120 times every"),
        ({"expire_after": "90s"}, "expire_after must be over 2 minutes"),
        ({"transform": "angle", "aggregate": "max"}, "Angles wrap"),
        ({"kind": "events", "method": "fet"}, "not aggregates"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(UserError, match=message):
        monitor(every="1m", **settings)
