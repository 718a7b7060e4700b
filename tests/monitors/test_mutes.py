"""What monitors make of muted readings and muted silences."""

import dataclasses

import numpy as np
import pytest

from cpmstream.monitors import SeriesSet
from cpmstream.monitors.identity import packed_labels
from tests.monitors.feed import batch, monitor, restore, save
from tests.monitors.follow.test_limits import FRIDGE, minute, told
from tests.oncall.made import mutes

SECOND_HOUR = {"start": minute(60), "for": "1h"}
ANY_BREACH = {"method": "none", "limit": {"above": 8}}


def run(settings, whole, given, size=None):
    """With `size`, through a restart after each so many observations."""
    watching, store, clock, found = monitor(**settings), {}, None, []
    for start in range(0, len(whole), size or len(whole)):
        series = restore(watching, store, clock)
        series.follow(given)
        found += series.apply(whole.piece(start, start + (size or len(whole))))
        save(series, store)
        clock = series.clock()
    return found


def test_muted_readings_raise_nothing_and_teach_nothing():
    noise = np.random.default_rng(1).normal(size=200)
    loud = noise + 50 * ((np.arange(200) >= 60) & (np.arange(200) < 120))
    settings, states = {"learn_dependence": False}, []
    assert run(settings, batch(loud), mutes())
    for values in noise, loud:
        series = SeriesSet(monitor(**settings))
        series.follow(mutes(SECOND_HOUR))
        assert not series.apply(batch(values))
        states.append(series.inspect(b"a"))
    assert states[0] == states[1]


def test_a_breach_that_outlasts_the_mute_is_told_at_its_end():
    values = [4] * 70 + [9] * 60
    assert told(run(FRIDGE, batch(values), mutes(SECOND_HOUR))) == [
        ("breach", minute(70), minute(120))
    ]
    assert not run(FRIDGE, batch(values[:115] + [4] * 15), mutes(SECOND_HOUR))


def test_an_interval_is_muted_if_any_of_it_is():
    settings, given = ANY_BREACH | {"every": "10m"}, mutes({"start": minute(15), "for": "1m"})
    assert run(settings, batch([4] * 15 + [99] + [4] * 30), mutes())
    assert not run(settings, batch([4] * 15 + [99] + [4] * 30), given)


def test_where_and_monitors_choose_the_series():
    whole = batch([9] * 3, [3600] * 3, [b"a", b"b", b"7"])
    for chosen, left in [
        ({"where": {"key": "a"}}, "b7"),
        ({"where": {"key": {"not_equals": ["a", 7]}}}, "a7"),
        ({"where": {"key": {"above": 5}}}, "ab"),
        ({"where": {"site": "leeds"}}, "ab7"),
        ({"monitors": ["other"]}, "ab7"),
        ({"monitors": ["m"]}, ""),
    ]:
        found = run(ANY_BREACH, whole, mutes(SECOND_HOUR | chosen))
        assert "".join(event.key for event in found) == left


@pytest.mark.parametrize("size", [None, 1, 3])
def test_a_series_is_muted_by_the_labels_that_it_has_at_the_time(size):
    sites = packed_labels({"site": [b"york"] * 2 + [b"leeds"] * 3 + [b"york"]})
    whole = dataclasses.replace(batch([9, 4, 9, 4, 9, 9], 3600 + np.arange(6)), labels=sites)
    given = mutes(SECOND_HOUR | {"where": {"site": "leeds"}})
    found = run(ANY_BREACH | {"labels": {"site": "site"}}, whole, given, size)
    assert [event.row for event in found] == [0, 1, 5]


@pytest.mark.parametrize("size", [None, 11])
def test_only_a_silence_that_outlasts_the_mutes_is_told_and_then(size):
    gone = {b"rebooted": range(65, 100), b"dead": range(65, 170), b"early": range(20, 100)}
    keys = [*gone, *(b"%d" % n for n in range(6))]
    rows = [(60 * t, key) for t in range(180) for key in keys if t not in gone.get(key, ())]
    whole = batch([1] * len(rows), *zip(*rows, strict=True))
    given = mutes(SECOND_HOUR, {"start": minute(110), "end": minute(140)})
    found = run({"method": "none", "silence": "10m"}, whole, given, size)
    assert [(event.key, event.type, event.detected_at) for event in found] == [
        ("early", "silence", minute(29)),
        ("early", "resumed", minute(100)),
        ("dead", "silence", minute(140)),
        ("dead", "resumed", minute(170)),
    ]


def test_a_partition_that_never_comes_back_is_silent_when_the_mute_ends():
    series = SeriesSet(monitor(method="none", silence="10m"))
    series.follow(mutes(SECOND_HOUR))
    series.apply(batch([1] * 65))
    assert not series.idle(30 * 60)
    assert told(series.idle(60 * 60)) == [("silence", minute(64), minute(120))]
    assert not series.idle(70 * 60)
