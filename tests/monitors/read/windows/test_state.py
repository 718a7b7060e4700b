"""Batches, evictions, restarts and edits."""

import numpy as np
import pytest

from cpmstream.errors import UserError
from cpmstream.monitors.sets import processor
from tests.monitors.feed import batch, monitor, restore, save
from tests.monitors.read.windows.naive import watch

MONITORS = [
    {"every": "1m", "aggregate": "sum", "silence": "5m", "expire_after": "40m"},
    {"every": "1m", "aggregate": "p90", "lateness": "90s"},
    {"every": "30s", "aggregate": "last", "lateness": "10s"},
    {"every": "2m", "transform": "rate"},
    {"lateness": "1m", "expire_after": "30m"},
]


def unruly(seed, count=6000):
    """Series that pause, with disorder, wild times, and a fleet that jumps ahead and back."""
    rng, place = np.random.default_rng(seed), np.arange(count)
    keys = rng.integers(6, size=count) % np.array([6, 6, 4, 1, 6, 5])[place // 700 % 6]
    seconds = (
        place * 6.0 + rng.normal(0, 15, count) + 9000 * (place > 2900) - 30_000 * (place > 4400)
    )
    seconds += rng.choice([0, 500, 1e8, -1e8], count, p=[0.985, 0.005, 0.005, 0.005])
    values = rng.normal(50 + 40 * (place // 1100 % 2) + 4000 * (place > 2000))
    return batch(values, seconds, [b"%d" % key for key in keys])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("settings", MONITORS, ids=str)
def test_batches_evictions_and_restarts_change_nothing(settings, seed, monkeypatch):
    rule, records, rng = monitor(**settings), unruly(seed), np.random.default_rng(seed)
    if settings.get("transform") == "rate":
        records.values[:] = records.values.cumsum()
    whole, expected_store = restore(rule, {}), {}
    expected_seen = watch(whole)
    expected = whole.apply(records) + whole.move_on(600)
    save(whole, expected_store)
    assert any(event.type == "change" for event in expected)

    def make_room():
        save(series, store)
        series.evict(0)

    monkeypatch.setattr(processor, "_WAKING_BYTES", 2 * rule.state_bytes)
    store, found, start = {}, [], 0
    series = restore(rule, store)
    seen = watch(series)
    for stop in [*np.sort(rng.integers(len(records), size=150)), len(records)]:
        found += series.apply(records.piece(start, stop))
        start = stop
        if rng.random() < 0.5:
            make_room()
            shown, series = series.on_tested, restore(rule, store, series.clock())
            series.on_tested, series.make_room = shown, make_room
    found += series.move_on(600)
    save(series, store)
    assert {k: sorted(seen[k]) for k in seen} == {k: sorted(v) for k, v in expected_seen.items()}
    assert found == expected
    assert store == expected_store
    assert series.clock() == whole.clock()


@pytest.mark.parametrize(
    ("edit", "kept"),
    [
        ({"every": "1m", "lateness": "50s", "silence": "1h"}, True),
        ({"every": "1m", "lateness": "2m"}, False),
        ({"every": "2m", "lateness": "30s"}, False),
        ({"every": "1m", "lateness": "30s", "aggregate": "last"}, False),
        ({"silence": "1h"}, False),
    ],
)
def test_an_edit_keeps_state_only_while_it_is_valid(edit, kept):
    series, store = restore(monitor(every="1m", lateness="30s"), {}), {}
    series.apply(batch(np.ones(50)))
    save(series, store)
    series = restore(monitor(**edit), store, series.clock())
    series.apply(batch(np.ones(10), np.arange(50, 60) * 60))
    assert series.counts.restarted == (not kept)
    assert (series.inspect(b"a").observations > 50) == kept


def test_a_series_that_is_reset_is_not_woken():
    series = restore(monitor(every="1m", aggregate="count"), {})
    series.apply(batch(np.ones(50)))
    series.reset(b"a")
    assert series.idle(3600) == []
    assert list(series.changes()) == [(b"a", None)]


@pytest.mark.parametrize("every", [None, "1m"])
@pytest.mark.parametrize("zero", ["0s", "0", 0, "0.0m"])
def test_a_lateness_of_zero_is_none(every, zero):
    assert monitor(every=every, lateness=zero).config == monitor(every=every).config


@pytest.mark.parametrize(
    "settings", [*({"lateness": each} for each in ("", "soon", "0x", -1)), {"every": "0s"}]
)
def test_what_is_no_duration_is_not_taken_for_zero(settings):
    with pytest.raises(UserError, match="is not a duration"):
        monitor(**settings)
