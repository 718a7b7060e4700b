"""`limit`, from readings to events."""

from dataclasses import replace

import numpy as np
import pytest

from cpmstream.config import MonitorConfig, build
from cpmstream.errors import UserError
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.event import time_text
from cpmstream.monitors.finding import BACK, ODD
from cpmstream.monitors.observations import NO_TIME, Observations
from tests.alerts.schema import VALIDATOR
from tests.monitors.feed import START, batch, events, monitor, restore, save

FRIDGE = {"method": "none", "limit": {"above": 8, "for": "30m"}}


def minute(number):
    return time_text((START + 60 * number) * 10**6)


def told(found):
    return [(event.type, event.changed_at, event.detected_at) for event in found]


def test_a_breach_is_told_once_it_has_held_from_the_first_reading():
    breach, cleared = events([9.5] * 40 + [4] * 5, **FRIDGE)
    assert told([breach, cleared]) == [
        ("breach", minute(0), minute(30)),
        ("cleared", minute(40), minute(40)),
    ]
    assert breach.summary == "m of a is 9.5, and has been above 8 for 30 minutes"
    assert (breach.limit, breach.value, breach.trace.values) == ("above 8", 9.5, [9.5] * 31)
    for event in breach, cleared:
        VALIDATOR.validate(event.to_dict())


def test_one_reading_within_it_starts_the_wait_again():
    assert not events([9] * 30 + [8] + [9] * 30, **FRIDGE)


def test_clear_after_rides_out_a_dip():
    limit = {"at_most": 2, "clear_after": "3m"}
    found = events([5, 2, 5, 5, 1, 5, 5, 5, 5], method="none", limit=limit)
    assert told(found) == [("breach", minute(1), minute(1)), ("cleared", minute(5), minute(8))]


def test_each_of_a_list_is_followed_apart():
    found = events(
        [5, 9, 20, 9, 1], method="none", limit=[{"above": 8}, {"above": 15}, {"below": 2}]
    )
    assert [(event.row, event.type, event.limit) for event in found] == [
        (1, "breach", "above 8"),
        (2, "breach", "above 15"),
        (3, "cleared", "above 15"),
        (4, "cleared", "above 8"),
        (4, "breach", "below 2"),
    ]
    assert len({event.id for event in found}) == 5


@pytest.mark.parametrize(
    ("settings", "values", "value"),
    [
        ({"transform": "rate"}, [0, 60, 120, 780, 840], 11),
        ({"transform": "log"}, [1, 1, 1, 11, 1], 11),
        ({"season": "1h"}, [1, 1, 1, 11, 1], 11),
        ({"every": "2m", "aggregate": "sum"}, [1, 1, 6, 6, 1, 1, 1, 1], 12),
    ],
)
def test_it_tests_the_value_that_a_chart_shows(settings, values, value):
    series = SeriesSet(monitor(method="none", limit={"above": 10}, **settings))
    breach, cleared = series.apply(batch(values)) + series.finish()
    assert (breach.type, breach.value, cleared.type) == ("breach", value, "cleared")


def test_batches_and_restarts_change_nothing():
    random = np.random.default_rng(0)
    values = 8 + np.sin(np.arange(600) / 30) + random.normal(0, 0.2, 600)
    whole = batch(values, np.arange(600) // 2 * 60, [b"a", b"b"] * 300)
    watching, store, found = monitor(**FRIDGE), {}, []
    for start in range(0, 600, 7):
        series = restore(watching, store)
        found += series.apply(whole.piece(start, start + 7))
        save(series, store)
    assert len(found) > 8
    assert found == SeriesSet(watching).apply(whole)


def test_without_times_ids_differ_and_do_not_depend_on_batches():
    def ids(size):
        series, values = SeriesSet(monitor(method="none", limit={"above": 8})), np.tile([9.0, 4], 3)
        untimed = Observations([b"a"] * size, values, np.full(size, NO_TIME), np.arange(size))
        pieces = (replace(untimed, values=values[n : n + size]) for n in range(0, 6, size))
        return [event.id for piece in pieces for event in series.apply(piece)]

    assert len(set(ids(6))) == 6
    assert ids(2) == ids(6)


@pytest.mark.parametrize("limits", [([], [{"above": 8}]), ([{"above": 8}, {"below": 0}], [])])
def test_adding_or_removing_one_keeps_what_the_series_has_learned(limits):
    before, after = (monitor(learn_dependence=False, limit=each) for each in limits)
    series, store = SeriesSet(before), {}
    series.apply(batch(np.arange(50) % 3))
    save(series, store)
    assert restore(after, store).inspect(b"a") == series.inspect(b"a")
    assert abs(after.state_bytes - before.state_bytes) == 12 * max(map(len, limits))


def test_a_lasting_breach_is_told_again_before_it_would_be_accepted():
    config = build(MonitorConfig, {"name": "m", "method": "none", "limit": {"above": 8}})
    series = SeriesSet(Monitor(config, findings=True))
    assert len(series.apply(batch([9] * 120 + [4], np.arange(121) * 3600))) == 2
    findings = [finding for finding in series.take_findings() if finding.limit]
    assert [finding.kind for finding in findings] == [ODD] * 5 + [BACK]
    assert np.diff([finding.time for finding in findings]).max() <= 86_400 * 10**6


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"limit": {"over": 8}}, "Unknown setting 'over'"),
        ({"limit": {"for": "5m"}}, "condition is empty"),
        ({"limit": {"above": 8, "for": "soon"}}, "for = 'soon' is not a duration"),
        ({"limit": {"above": 8, "below": 2}}, "write two limits"),
        ({"limit": {"equals": "open"}}, "takes a number"),
        ({"limit": 8}, "limit must be tables"),
        ({"limit": [{"above": 1}] * 5}, "up to 4"),
        ({"limit": {"above": 1}, "kind": "arrivals"}, "needs every"),
        ({"method": "none"}, "would report nothing"),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises(UserError, match=message):
        build(MonitorConfig, {"name": "m", **settings})
