"""When intervals close: by records, the clock, the wall clock and the end of the input."""

import numpy as np
import pytest

from cpmstream.monitors import SeriesSet
from cpmstream.monitors.read.windows.cells import MOST_EMPTY
from tests.monitors.feed import batch, monitor, restore, save
from tests.monitors.read.windows.naive import intervals, run, watch

COUNT = {"every": "1m", "aggregate": "count"}
YEAR = 365 * 86_400


def fleet(size, minutes, time_of=lambda key, second: second, start=0):
    """Six records a minute from each series, but none where `time_of` gives None."""
    rows = [
        (b"%d" % key, time)
        for second in range(60 * start, 60 * minutes, 10)
        for key in range(size)
        if (time := time_of(key, second)) is not None
    ]
    keys, seconds = zip(*rows, strict=True)
    return batch(np.ones(len(rows)), seconds, keys)


def values(rows):
    return [value for _, value in rows]


@pytest.mark.parametrize("size", [2, 20])
def test_a_count_falls_to_zero_when_its_records_stop_though_it_is_not_in_memory(size):
    rule, store = monitor(**COUNT), {}
    series = restore(rule, store)
    series.apply(fleet(size, 100))
    save(series, store)
    series = restore(rule, store, series.clock())
    rest = fleet(size, 130, lambda key, second: second if key else None, start=100)
    [event] = series.apply(rest)
    assert (event.key, event.before.level, event.after.level) == ("0", 6, 0)
    assert event.changed_at == "2026-01-01T01:40:00Z"
    assert "2026-01-01T01:41:00Z" <= event.detected_at <= "2026-01-01T01:50:00Z"


def test_the_wall_clock_closes_intervals_when_the_whole_partition_stops():
    series = SeriesSet(monitor(**COUNT, silence="5m"))
    seen = watch(series)
    series.apply(fleet(3, 100))
    events = [event for seconds in range(60, 1250, 7) for event in series.idle(seconds)]
    assert sorted(event.type for event in events) == ["change"] * 3 + ["silence"] * 3
    assert values(seen[b"0"]) == [6] * 100 + [0] * 19
    series.apply(fleet(3, 125, start=121))
    assert (values(seen[b"0"])[100:], series.counts.late) == ([0] * 21 + [6] * 3, 0)


def test_a_replay_has_the_zeros_of_an_outage_of_the_whole_fleet():
    seen, _, counts = run(fleet(9, 90, lambda _, s: None if 1800 <= s < 3600 else s), **COUNT)
    assert all(values(rows) == [6] * 30 + [0] * 30 + [6] * 30 for rows in seen.values())
    assert counts.late == counts.skipped == 0


def test_the_outage_of_a_busy_series_among_quiet_ones_has_its_zeros():
    def time_of(key, second):
        return None if 1800 <= second < 3600 or (key and second % 1500) else second

    seen, _, _ = run(fleet(3, 90, time_of), **COUNT)
    assert values(seen[b"0"]) == [6] * 30 + [0] * 30 + [6] * 30


@pytest.mark.parametrize("lateness", [0, 10, 60, 200])
@pytest.mark.parametrize("size", [1, 2, 3, 20])
def test_no_record_within_lateness_is_lost_whatever_the_paces(size, lateness):
    rng, waits = np.random.default_rng([size, lateness]), {"lateness": lateness or None}
    for _ in range(40):
        each = [rng.uniform(0, 20_000, rng.choice([5, 60, 500])).round(3) for _ in range(size)]
        seconds, keys = np.concatenate(each), np.repeat(range(size), list(map(len, each)))
        order = np.argsort(seconds + rng.uniform(0, 0.99 * lateness, len(seconds)))
        order = order[abs(seconds[order] - rng.uniform(0, 20_000)) > 700]  # An outage
        seconds, keys, numbers = seconds[order], keys[order], rng.normal(size=len(order))
        records = batch(numbers, seconds, [b"%d" % key for key in keys])
        seen, _, counts = run(records, every="1m", aggregate="max", **waits)
        assert counts.late == counts.skipped == 0
        for key in set(keys):
            own = zip(seconds[keys == key], numbers[keys == key], strict=True)
            assert seen[b"%d" % key] == intervals(own, "max", 60, lateness)[0]


def test_the_end_shows_a_stop_of_too_many_to_move_the_clock():
    _, events, _ = run(fleet(12, 130, lambda k, s: None if k and s >= 6000 else s), **COUNT)
    assert sorted(int(event.key) for event in events) == list(range(1, 12))


def test_errors_where_there_were_none_are_an_event():
    rng = np.random.default_rng(0)
    seconds = np.arange(0, 5 * 3600, 0.2)
    errors = (seconds >= 4 * 3600) & (rng.random(len(seconds)) < 0.3)
    _, [event], _ = run(batch(errors, seconds), **COUNT)
    assert (event.direction, event.before.level) == ("up", 0)
    assert event.detected_at <= "2026-01-01T04:10:00Z"
    assert event.summary.endswith("(count, every 60 seconds)")


def test_a_file_sorted_by_key_gives_what_one_sorted_by_time_gives():
    by_time = fleet(7, 90, lambda key, s: None if 300 * key < s - 600 < 300 * key + 900 else s)
    by_key = by_time.take(np.argsort(by_time.keys, kind="stable"))
    assert run(by_key, **COUNT)[0] == run(by_time, **COUNT)[0]


@pytest.mark.parametrize("size", [1, 3, 20])
@pytest.mark.parametrize("wrong", [-56 * YEAR, -3600, 420, 3600, 70 * YEAR])
def test_wild_times_close_nothing_and_make_no_empty_intervals(size, wrong):
    right = fleet(size, 120)
    places = np.arange(15 * size, len(right) - 70 * size, 97 * size)
    places = np.repeat((places[:, None] + np.arange(min(size, 2))).ravel(), 3)
    order = np.sort(np.r_[np.arange(len(right)), places])
    records = right.take(order)
    records.times[1:][np.diff(order) == 0] += wrong * 10**6
    seen, _, counts = run(records, **COUNT)
    assert all([second for second, _ in rows] == list(range(0, 7200, 60)) for rows in seen.values())
    assert all(min(values(rows)) == 6 for rows in seen.values())
    counted = sum(sum(values(rows)) for rows in seen.values())
    assert counted + counts.late + counts.skipped == len(records)


@pytest.mark.parametrize("wrong", [-56 * YEAR, 70 * YEAR])
@pytest.mark.parametrize("size", [1, 9])
def test_a_wrong_first_time_costs_one_record(size, wrong):
    records = fleet(size, 60)
    records.times[0] += wrong * 10**6
    assert values(run(records, **COUNT)[0][b"0"]) == [1, 5] + [6] * 59


@pytest.mark.parametrize("before", [0, -3600])
@pytest.mark.parametrize("jump", [-YEAR, -1800, 0, 3600, YEAR])
def test_a_device_whose_clock_is_off_or_jumps_has_no_run_of_zeros(before, jump):
    records = fleet(9, 200, lambda key, s: s if key else s + before + jump * (s >= 6000))
    seen, events, _ = run(records, **COUNT)
    assert values(seen[b"0"]).count(0) <= 1
    assert values(seen[b"0"])[-50:] == [6] * 50
    assert events == []


def test_a_long_gap_gives_a_bounded_number_of_zeros():
    seen, _, _ = run(fleet(1, 20, lambda _, s: s + YEAR * (s >= 600)), **COUNT)
    assert values(seen[b"0"]) == [6] * 10 + [0] * MOST_EMPTY + [6] * 10


def test_a_sensor_that_reports_on_change_is_held():
    seen, _, _ = run(batch([4, 9, 2], [0, 7000, 30_000]), every="5m", aggregate="last")
    assert values(seen[b"a"]) == [4] * 23 + [9] * 77 + [2]


def test_a_count_that_the_end_cuts_short_is_left_out():
    assert values(run(batch(np.ones(62), np.arange(62) * 10), **COUNT)[0][b"a"]) == [6] * 10


def test_records_that_were_missed_are_no_zeros():
    series = SeriesSet(monitor(**COUNT))
    seen = watch(series)
    series.apply(fleet(5, 50))
    series.note_loss()
    assert series.apply(fleet(5, 200, start=150)) == []
    assert set(values(seen[b"0"])) == {6}


def test_a_shift_too_small_for_one_sensor_shows_in_their_mean():
    seconds = np.repeat(np.arange(400) * 60, 200)
    readings = np.random.default_rng(0).normal(20 + 0.2 * (seconds >= 300 * 60), 1)
    _, [event], _ = run(batch(readings, seconds), every="1m")
    assert abs(event.change_index - 300) <= 2
