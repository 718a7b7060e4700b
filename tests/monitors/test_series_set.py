"""State: batching, saving, eviction, edits and damage."""

import json
import logging

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import signals
from cpmstream.detectors.registry import METHODS
from cpmstream.errors import UserError
from cpmstream.monitors import SeriesSet, UnreadableState
from cpmstream.monitors.observations import NO_TIME
from tests.monitors.feed import batch, events, monitor, part, restore, save
from tests.released import FORMAT_1

MONITORS = {
    "default": {},
    "season": {"season": "1h", "transform": "log", "silence": "3m", "expire_after": "40m"},
    "budget": {"transform": "diff", "false_alarms_per_day": 50, "fleet_size": 3},
    "plain": {"learn_dependence": False, "transform": "rate", "arl0": 200},
    "events": {"kind": "events", "arl0": 200},
    "arrivals": {"kind": "arrivals", "arl0": 200},
}
VERSION_1 = FORMAT_1 / "bursty-series.msgpack"


def fleet(name, count=3000):
    """Four series with bursts, steps and disorder, one of which pauses twice."""
    rng = np.random.default_rng(3)
    keys = rng.integers(4, size=count)
    keys[count // 6 : count // 5] %= 3
    keys[count // 2 : 3 * count // 4] %= 3
    values = 50 + signals.on_off(rng, count, 300, 300) + 20 * (np.arange(count) > 0.8 * count)
    seconds = np.cumsum(rng.exponential(np.where(values > 60, 2, 8))) + rng.normal(0, 3, count)
    if name == "events":
        values = rng.random(count) < np.where(values > 60, 0.7, 0.1)
    return batch(values, seconds, [b"%d" % key for key in keys])


@pytest.mark.parametrize("name", MONITORS)
@settings(max_examples=10)
@given(
    cuts=st.lists(st.tuples(st.integers(0, 3000), st.sampled_from(["keep", "evict", "restart"])))
)
def test_batches_evictions_and_restarts_change_nothing(name, cuts):
    rule, observations = monitor(**MONITORS[name]), fleet(name)
    whole, expected_store = restore(rule, {}), {}
    expected = whole.apply(observations)
    save(whole, expected_store)
    assert expected

    store, found, start = {}, [], 0
    series = restore(rule, store)
    for stop, action in [*sorted(cuts), (3000, "restart")]:
        found += series.apply(part(observations, start, stop))
        start = stop
        if action != "keep":
            save(series, store)
            series.evict(rule.state_bytes * 2)
        if action == "restart":
            series = restore(rule, store, series.clock())
    assert found == expected
    assert store == expected_store


def cramped(rule, store, room):
    series = restore(rule, store)
    series.put_aside = store.update
    series.may_grow = lambda _: series.hot_count < room
    return series


@pytest.mark.parametrize("name", MONITORS)
def test_series_that_replace_each_other_change_nothing(name):
    rule, observations = monitor(**MONITORS[name]), fleet(name)
    whole, expected_store, store, found = restore(rule, {}), {}, {}, []
    expected = whole.apply(observations)
    save(whole, expected_store)
    series = cramped(rule, store, room=2)
    for start in range(0, 3000, 2):
        found += series.apply(part(observations, start, start + 2))
        if start % 500 == 100:
            series.evict(0)
            assert series.hot_count == 0
    assert series.hot_count < 4
    save(series, store)
    assert (found, store) == (expected, expected_store)


def test_a_fleet_just_past_the_limit_is_mostly_found_in_memory():
    series, written = cramped(monitor(), store := {}, room=850), []
    series.put_aside = lambda envelopes: store.update(written.append(e) or e for e in envelopes)
    for turn in range(10):
        for first in range(0, 1000, 20):
            keys = [b"%d" % key for key in range(first, first + 20)]
            series.apply(batch(np.ones(20), np.full(20, turn), keys))
    assert series.hot_count < 1000
    assert 0 < len(written) < 3000  # by least recent use, all 10,000 would be


@pytest.mark.parametrize("name", ["default", "events", "arrivals"])
def test_a_series_is_not_affected_by_its_neighbours(name):
    observations = fleet(name)
    together = SeriesSet(monitor(**MONITORS[name])).apply(observations)
    alone = SeriesSet(monitor(**MONITORS[name]))
    own = [part(observations, i, i + 1) for i, key in enumerate(observations.keys) if key == b"1"]
    found = [event for one in own for event in alone.apply(one)]
    assert found
    assert found == [event for event in together if event.key == "1"]


@pytest.mark.parametrize("name", MONITORS)
def test_state_of_version_1_opens_and_goes_on(name):
    """The fixture holds each monitor's state, what it showed, and the observations that follow."""
    stored = msgpack.unpackb(VERSION_1.read_bytes())[name]
    series = restore(monitor(**MONITORS[name]), dict(stored["store"]), stored["clock"])
    assert len(stored["views"]) == 4
    for key, *shown in stored["views"]:
        view = series.inspect(key)
        assert [view.observations, view.values, view.times] == shown
    found = series.apply(batch(stored["values"], stored["seconds"], stored["keys"]))
    assert series.counts.restarted == series.counts.created == 0
    assert any((event.detection_index or 0) > 400 for event in found)


def test_state_is_at_most_7_kb_with_every_method_and_setting():
    for name, method in METHODS.items():
        if method.data == "vector":
            continue
        kind = "events" if method.data == "binary" else "metric"
        options = {"bernoulli-cusum": {"p0": 0.1}, "bayesian": {"prior": [1, 1]}}.get(name, {})
        assert monitor(kind=kind, method=name, options=options).state_bytes <= 7000, name
    assert monitor(kind="arrivals").state_bytes <= 7000
    rule, store = monitor(season="7d", transform="diff", silence="1h"), {}
    series = SeriesSet(rule)
    series.apply(batch(np.random.default_rng(0).normal(size=50_000)))
    save(series, store)
    assert max(rule.state_bytes, len(store[b"a"])) <= 7000


def saved(values, **settings):
    series, store = SeriesSet(monitor(**settings)), {}
    series.apply(batch(values))
    save(series, store)
    return store


@pytest.mark.parametrize(
    ("edit", "kept"),
    [
        ({"arl0": 500}, True),
        ({"false_alarms_per_day": 1, "fleet_size": 10}, True),
        ({"direction": "up", "min_change": "1%", "silence": "1h", "method": "Lepage"}, True),
        ({"value": "other"}, False),
        ({"method": "mood"}, False),
        ({"window": 64}, False),
        ({"transform": "log"}, False),
    ],
)
def test_an_edit_keeps_state_only_while_it_is_valid(edit, kept, caplog):
    series = restore(monitor(**edit), saved(np.ones(100)))
    with caplog.at_level(logging.WARNING):
        series.apply(batch([1.0], [6000]))
    assert series.inspect(b"a").observations == (101 if kept else 1)
    assert series.counts.restarted == (not kept)
    assert ("start afresh" in caplog.text) == (not kept)


def test_damaged_state_is_refused_and_left_alone():
    good = saved(np.arange(200.0))[b"a"]
    flipped = [good[:i] + bytes([good[i] ^ 4]) + good[i + 1 :] for i in range(0, len(good), 37)]
    for damaged in [b"", b"junk", good[:-1], msgpack.packb({"a": 1}), *flipped]:
        series = restore(monitor(), {b"b": damaged})
        with pytest.raises(UnreadableState, match="'b'"):
            series.apply(batch([1.0, 2.0], keys=[b"a", b"b"]))
        assert list(series.changes()) == []


def test_state_from_a_newer_release_names_its_version_and_can_be_reset():
    store = {b"a": msgpack.packb([4, "anything"])}
    series = restore(monitor(), store)
    with pytest.raises(UnreadableState, match="format version 4"):
        series.apply(batch([1.0]))
    series.reset(b"a")
    assert list(series.changes()) == [(b"a", None)]
    series.apply(batch([1.0]))
    assert series.inspect(b"a").observations == 1


def test_eviction_spares_changed_and_recent_series():
    rule, store = monitor(), {}
    series = restore(rule, store)
    for key in range(10):
        series.apply(batch([1.0], keys=b"%d" % key))
    series.evict(0)
    assert series.hot_count == 10
    save(series, store)
    series.apply(batch([2.0], keys=b"0"))
    series.evict(int(3.5 * rule.state_bytes))
    assert series.hot_count == 3
    assert series.hot_bytes < 3.5 * rule.state_bytes
    store.clear()
    assert [key for key in range(10) if series.inspect(b"%d" % key)] == [0, 8, 9]


def test_warm_up_of_a_slow_series_can_be_seen():
    series = SeriesSet(monitor())
    series.apply(batch([3.0, 1.0, 4.0, 1.0, 5.0], np.arange(5) * 17_280.0))
    view = series.inspect(b"a")
    assert (view.warm_up, view.warming_up_on, view.nearness) == (0.25, "15 more observations", 0)
    assert view.values == [3, 1, 4, 1, 5]
    assert view.times[-1] == "2026-01-01T19:12:00Z"


def test_nearness_rises_towards_an_event():
    series, rng = SeriesSet(monitor()), np.random.default_rng(0)
    series.apply(batch(rng.normal(size=500)))
    calm = series.inspect(b"a").nearness
    assert series.apply(batch(rng.normal(2.5, 0.1, size=5), np.arange(500, 505) * 60)) == []
    assert 0 < calm < 0.5 < series.inspect(b"a").nearness


@pytest.mark.parametrize(
    "settings", [{}, {"transform": "diff"}, {"season": "1h"}, {"method": "glr"}]
)
def test_extreme_values_leave_a_series_working(settings):
    rng = np.random.default_rng(0)
    wild = rng.choice([1e308, -1e308, 1e74, -1e74, 5e-324, 0.0], 60)
    values = np.r_[rng.normal(size=300), wild, rng.normal(size=3000), rng.normal(0, 30, 100)]
    found = events(values, **settings)
    assert abs(found[-1].detection_index - len(values) + 100) < 60
    for event in found:
        assert b"null" not in event.to_json({})
        json.loads(event.to_json())


def test_times_are_needed_only_by_settings_that_use_them():
    untimed = batch(np.repeat([1.0, 2.0], 100))
    untimed.times[:] = NO_TIME
    [event] = SeriesSet(monitor()).apply(untimed)
    assert (event.change_index, event.changed_at) == (100, None)
    with pytest.raises(UserError, match="needs the time of every record, for season"):
        SeriesSet(monitor(season="1d")).apply(untimed)
