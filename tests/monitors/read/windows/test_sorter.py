"""`lateness` without `every`."""

import numpy as np

from cpmstream.monitors import SeriesSet
from cpmstream.monitors.read.windows.buffer import ROOM
from tests.monitors.feed import batch, events, monitor
from tests.monitors.read.windows.naive import run, watch


def test_records_within_lateness_give_the_events_of_sorted_ones():
    rng = np.random.default_rng(0)
    seconds, values = np.arange(2000) * 5.0, rng.normal(np.arange(2000) // 700 * 4.0)
    records = batch(values, seconds).take(np.argsort(seconds + rng.uniform(0, 120, 2000)))
    seen, found, counts = run(records, lateness="2m")
    assert seen[b"a"] == list(zip(seconds, values, strict=True))
    assert [event.id for event in found] == [event.id for event in events(values, seconds)]
    assert (len(found), counts.late) == (2, 0)


def test_a_later_record_is_skipped_and_a_wild_one_holds_nothing_up():
    seconds = [0, 10, 20, 9e8, 30, 40, 50, 5, 45, 60]
    seen, _, counts = run(batch(np.ones(10), seconds), lateness="15s")
    assert [second for second, _ in seen[b"a"]] == [0, 10, 20, 30, 40, 45, 50, 60, 9e8]
    assert counts.late == 1


def test_a_full_buffer_lets_the_oldest_go_and_the_clock_lets_the_rest_go():
    series = SeriesSet(monitor(lateness="1h"))
    seen = watch(series)
    series.apply(batch(np.arange(1000), np.arange(1000)))
    assert len(seen[b"a"]) == 1000 - ROOM + 1
    series.idle(3700)
    assert [value for _, value in seen[b"a"]] == list(range(1000))
