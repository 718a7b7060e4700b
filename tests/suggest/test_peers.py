"""`init` proposes `peers` where series move together."""

import numpy as np

from tests.monitors.expect.fleets import pool
from tests.monitors.feed import START
from tests.suggest.conftest import proposed


def rows(table, sites):
    return [
        (f"host-{n}", {"host": f"host-{n}", "site": site, "cpu": round(value, 2), "ts": time}, time)
        for time, values in zip(
            range(START, START + 300 * len(table), 300), table.tolist(), strict=True
        )
        for n, (site, value) in enumerate(zip(sites, values, strict=True))
    ]


def test_the_label_under_which_series_move_together_is_found_and_its_worth_is_shown(of_records):
    table = np.hstack([pool(seed, 6, 500, noise=0.01) for seed in range(3)])
    table[400:, 2] *= 1.3
    found = of_records(rows(table, np.repeat(["leeds", "york", "hull"], 6).tolist()))
    assert found.monitors["cpu"]["peers"] == ["site"]
    assert "those of one site explain" in found.said
    assert "where its 5 peers suggest" in found.said
    assert "the same without peers would have raised" in found.said


def test_a_label_that_explains_nothing_more_is_not_used():
    found = proposed(rows(pool(0, 12, 300, noise=0.01), ["leeds", "york"] * 6))
    assert found.monitors["cpu"]["peers"] is True


def test_series_that_wander_apart_or_are_too_few_get_none():
    walks = 100 + np.random.default_rng(0).normal(size=(300, 12)).cumsum(axis=0)
    for table in walks, pool(0, 4, 300, noise=0.01):
        assert "peers" not in proposed(rows(table, ["leeds"] * table.shape[1])).monitors["cpu"]
