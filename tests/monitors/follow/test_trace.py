from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpmstream.config import MonitorConfig
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.event import time_text
from cpmstream.monitors.finding import ODD
from cpmstream.monitors.follow.trace import sketch
from cpmstream.monitors.follow.trace.trace import time_texts
from tests.monitors.feed import START, batch, events, monitor, restore, save


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def seconds(time):
    return datetime.fromisoformat(time).timestamp() - START


def sides(event):
    """The trace's values before and after the change."""
    times, values = np.array([*map(seconds, event.trace.times)]), np.array(event.trace.values)
    assert len(times) == len(values) <= 64
    assert np.all(np.diff(times) >= 0)
    assert times[-1] <= seconds(event.detected_at)
    return values[times < seconds(event.changed_at)], values[times >= seconds(event.changed_at)]


def steps(rng, *pieces):
    return np.concatenate([level + rng.normal(size=count) for level, count in pieces])


@pytest.mark.parametrize("settings", [{}, {"learn_dependence": False}])
def test_a_step_is_traced_by_its_own_points_also_just_after_another(rng, settings):
    values = steps(rng, (20, 300), (40, 45), (90, 30)).round(1)
    found = events(values, **settings)
    assert len(found) == 2
    for event in found:
        last = event.detection_index
        assert event.trace.values == values[last - 63 : last + 1].tolist()
        assert [*map(seconds, event.trace.times)] == [60 * i for i in range(last - 63, last + 1)]


def test_a_young_series_has_a_short_trace(rng):
    values = steps(rng, (20, 30), (90, 30)).round(1)
    [event] = events(values)
    assert event.trace.values == values[: event.detection_index + 1].tolist()


def test_a_slow_drift_is_traced_from_before_it_began(rng):
    values = 100 + rng.normal(size=12_000) + np.maximum(np.arange(12_000) - 8000, 0) * 0.002
    event = events(values, min_change=3)[0]
    before, after = sides(event)
    assert event.detection_index - event.change_index > 500
    assert len(before) >= 3
    assert before.mean() == pytest.approx(100, abs=0.7)
    assert after[-1] == pytest.approx(event.after.level, abs=0.7)


def test_a_change_of_spread_is_not_averaged_away(rng):
    values = np.append(rng.normal(size=500), 3 * rng.normal(size=200))
    before, after = sides(events(values)[0])
    assert after.std() > 2 * before.std()


def test_events_are_traced_as_shares(rng):
    values = rng.random(3000) < np.repeat([0.05, 0.5], [2500, 500])
    before, after = sides(events(values, kind="events")[0])
    assert before.mean() < 0.15 < 0.35 < after.mean() <= 1


def test_arrivals_are_traced_as_rates(rng):
    gaps = np.repeat([2.0, 0.25], [600, 100]) * rng.uniform(0.9, 1.1, 700)
    before, after = sides(events(np.zeros(700), np.cumsum(gaps), kind="arrivals")[0])
    assert (np.median(before), np.median(after)) == pytest.approx((0.5, 4), rel=0.15)


def test_a_trace_is_in_the_units_of_the_event(rng):
    before, after = sides(events(np.exp(steps(rng, (50, 300), (70, 30)) / 10), transform="log")[0])
    assert (np.median(before), np.median(after)) == pytest.approx(np.exp([5, 7]), rel=0.15)


def test_a_small_change_of_a_large_value_keeps_its_digits(rng):
    before, after = sides(events(1e12 + steps(rng, (0, 300), (20, 30)), min_change=1)[0])
    assert after.mean() - before.mean() == pytest.approx(20, abs=2)


def test_a_vector_is_traced_by_the_field_that_moved_most(rng):
    rows = np.column_stack([steps(rng, (5, 430)), steps(rng, (20, 400), (40, 30))]).round(1)
    watcher = monitor(method="multivariate-cusum", value=["a", "b"], learn_dependence=False)
    event, *_ = SeriesSet(watcher).apply(replace(batch(rows.mean(axis=1)), vectors=rows))
    last = event.detection_index
    assert (event.field, event.trace.values) == ("b", rows[last - 63 : last + 1, 1].tolist())


def test_it_can_be_turned_off_without_losing_state(rng):
    [event] = events(steps(rng, (20, 300), (40, 30)), trace=False)
    assert "trace" not in event.to_dict()
    assert monitor(trace=False).fingerprint == monitor().fingerprint


@pytest.mark.parametrize("settings", [{}, {"learn_dependence": False}])
def test_traces_depend_neither_on_batches_nor_on_restarts(rng, settings):
    keys = [b"%d" % key for key in range(40)] * 700
    values = np.repeat(np.repeat([0.0, 30, 70, 0], [300, 50, 200, 150]), 40)
    data = batch(values + rng.normal(size=len(keys)), np.repeat(np.arange(700) * 60, 40), keys)
    whole = SeriesSet(monitor(**settings)).apply(data)
    store, pieces = {}, []
    edges = [0, *np.sort(rng.integers(len(keys), size=12)), len(keys)]
    for start, stop in pairwise(edges):
        series = restore(monitor(**settings), store)
        pieces += series.apply(data.piece(start, stop))
        save(series, store)
    assert len(whole) >= 120
    assert [event.to_json() for event in pieces] == [event.to_json() for event in whole]


def test_the_view_keeps_the_points_before_a_change(rng):
    values, series = steps(rng, (20, 300), (40, 30)), SeriesSet(monitor())
    series.apply(batch(values))
    view = series.inspect(b"a")
    assert [value for _, value in view.earlier] + view.values == values[-128:].tolist()


def test_a_finding_has_a_sketch_of_the_points_up_to_it_whatever_the_batches(rng):
    data, found = batch(steps(rng, (20, 30), (90, 500), (20, 300))), []
    for size in (len(data), 7):
        series = SeriesSet(Monitor(MonitorConfig(name="m"), findings=True))
        for start in range(0, len(data), size):
            series.apply(data.piece(start, start + size))
        found.append([finding for finding in series.take_findings() if finding.kind == ODD])
    assert found[0] == found[1] != []
    for finding in found[0]:
        read, last = sketch.read(finding.sketch), int(np.searchsorted(data.times, finding.time))
        first = max(last - 47, 0)
        assert (seconds(read.start), seconds(read.end)) == (60 * first, 60 * last)
        assert read.values == pytest.approx(data.values[first : last + 1], abs=0.2)


@given(
    st.lists(st.integers(0, 2**57) | st.integers(-(2**63), 2**63 - 1), min_size=1, max_size=3),
    st.sampled_from([1, 10**3, 10**6, 6 * 10**8]),
)
def test_its_times_are_written_as_those_of_events_are(times, unit):
    times = [time if time < 0 else time // unit * unit for time in times]
    assert time_texts(np.array(times)) == list(map(time_text, times))
