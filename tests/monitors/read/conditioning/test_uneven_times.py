"""Gaps and new sampling rates."""

import numpy as np
import pytest

from benchmarks import signals
from tests.monitors.feed import events

ROWS = np.arange(6000)
KEPT = {
    "one missed": np.r_[:2000, 2001:3000],
    "a gap": np.r_[:2000, 2240:3000],
    "many gaps": ROWS[(ROWS < 2000) | (ROWS % 200 >= 50)],
    "slower": np.r_[:2000, 2000:6000:5],
    "faster": np.r_[:2000:5, 2000:3000],
}
SERIES = {
    "flat": lambda rng: signals.noise(rng, len(ROWS)),
    "a trend": lambda rng: signals.noise(rng, len(ROWS)) + 0.5 * ROWS,
    "a line": lambda rng: 0.1 * ROWS,
    "dependent": lambda rng: signals.ar_strong(rng, len(ROWS)),
}


@pytest.mark.parametrize("kept", KEPT)
@pytest.mark.parametrize("series", SERIES)
def test_uneven_times_raise_no_change_and_hide_no_step(series, kept):
    rng, rows = np.random.default_rng(3), KEPT[kept]
    runs = [SERIES[series](rng) for _ in range(10)]
    assert sum(len(events(values[rows], rows * 60)) for values in runs) <= 2
    at = np.searchsorted(rows, 2000)
    for values in runs:
        found = events((values + 15 * (ROWS >= 2000))[rows], rows * 60)
        assert any(abs(event.change_index - at) <= 5 for event in found)


def test_a_swing_may_go_on_during_a_gap():
    rng, rows = np.random.default_rng(3), np.r_[:4000, 4240:4400]
    runs = [signals.cycle(rng, len(ROWS), 1440, height=20)[rows] for _ in range(20)]
    assert sum(event.row >= 4000 for values in runs for event in events(values, rows * 60)) <= 2
