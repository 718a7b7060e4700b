"""Silence, resumption and expiry."""

from datetime import datetime

import msgpack
import numpy as np
import pytest

from cpmstream.monitors import SeriesSet
from tests.monitors.feed import START, batch, monitor, restore, save
from tests.released import FORMAT_1

YEAR = 365 * 24 * 60


def heard(*records):
    """Records as (key, minute)."""
    keys, minutes = zip(*records, strict=True)
    return batch(np.ones(len(keys)), np.array(minutes) * 60.0, [key.encode() for key in keys])


def every_minute(keys, start, stop, skew=()):
    skew = dict(skew)
    return [(key, minute + skew.get(key, 0)) for minute in range(start, stop) for key in keys]


def told(*records, series=None):
    series = series or SeriesSet(monitor(silence="10m"))
    return [(event.type, event.key) for event in series.apply(heard(*records))]


def test_silence_comes_as_soon_as_the_others_show_it():
    records = every_minute("abc", 0, 20) + every_minute("bc", 20, 90) + every_minute("abc", 90, 99)
    silence, resumed = SeriesSet(monitor(silence="10m")).apply(heard(*records))
    assert records[silence.row] == ("b", 30)
    assert records[resumed.row] == ("a", 90)
    assert (silence.changed_at, silence.detected_at) == (
        "2026-01-01T00:19:00Z",
        "2026-01-01T00:29:00Z",
    )
    assert silence.summary == "m of a has sent nothing for 10 minutes"
    assert resumed.summary == "m of a resumed after 71 minutes"


def test_the_same_silence_has_the_same_id_however_it_is_noticed():
    own = every_minute("a", 0, 20) + every_minute("a", 90, 99)
    together = sorted(own + every_minute("b", 0, 99), key=lambda record: record[1])
    rule = monitor(silence="10m")
    quiet = SeriesSet(rule)
    by_wall_clock = quiet.apply(heard(*own[:20])) + quiet.idle(3600) + quiet.apply(heard(*own[20:]))
    ids = [
        [event.id for event in found]
        for found in (by_wall_clock, *(SeriesSet(rule).apply(heard(*r)) for r in (own, together)))
    ]
    assert len(set(ids[0])) == 2
    assert ids[0] == ids[1] == ids[2]


@pytest.mark.parametrize("quiet_first", [False, True])
def test_an_outage_of_the_whole_fleet_is_told_once_for_each_series(quiet_first):
    series = SeriesSet(monitor(silence="10m"))
    found = told(*every_minute("abcde", 0, 20), series=series)
    if quiet_first:
        assert series.idle(599) == []
        found += [(event.type, event.key) for event in series.idle(700) + series.idle(800)]
    found += told(*every_minute("abcd", 500, 530), series=series)
    for key in "abcd":
        assert [kind for kind, whose in found if whose == key] == ["silence", "resumed"]
    assert [kind for kind, whose in found if whose == "e"] == ["silence"]


def test_a_file_sorted_by_key_has_only_its_real_gaps():
    records = [record for key in "abc" for record in every_minute(key, 0, 500)]
    assert told(*records) == []
    del records[1200:1300]
    assert told(*records) == [("silence", "c"), ("resumed", "c")]


@pytest.mark.parametrize("keys", ["a", "abc"])
@pytest.mark.parametrize("wild", [("a", 70 * YEAR), ("a", -50 * YEAR), ("a", 100)])
def test_one_wild_time_moves_no_clock(keys, wild):
    series = SeriesSet(monitor(silence="10m", expire_after="1d"))
    assert told(*every_minute(keys, 0, 20), wild, *every_minute(keys, 20, 40), series=series) == []
    assert ("silence", "a") in told(*every_minute("z", 40, 60), series=series)
    assert series.counts.expired == 0


def test_sensors_whose_clocks_are_off_are_not_silent_and_silence_no_others():
    skew = {"a": 120, "b": 120, "e": -300}
    assert told(*every_minute("cdabe", 0, 200, skew)) == []


@pytest.mark.parametrize("keys", ["abc", "abcd", "dcba", "abcde"])
@pytest.mark.parametrize("speed", [1.2, 2, 3, 5, 9])
def test_a_racing_clock_among_few_silences_nobody_and_hides_no_silence(keys, speed):
    def racing(records):
        return [(key, at + (key == "a") * (speed - 1) * max(at - 20, 0)) for key, at in records]

    series = SeriesSet(monitor(silence="10m"))
    assert told(*racing(every_minute(keys, 0, 300)), series=series) == []
    rest = every_minute(keys.replace("b", ""), 300, 315)
    assert told(*racing(rest), series=series) == [("silence", "b")]


def test_the_clock_comes_back_after_a_device_dragged_it_ahead():
    series = SeriesSet(monitor(silence="10m"))
    told(*every_minute("abc", 0, 9), *every_minute("w", YEAR, YEAR + 9), series=series)
    told(*every_minute("abc", 9, 60), series=series)
    assert told(*every_minute("ab", 60, 75), series=series) == [("silence", "c")]


MANY = [f"d{n}" for n in range(100)]


@pytest.mark.parametrize("ahead", [73 * YEAR, 60, 0, -56 * YEAR])
@pytest.mark.parametrize("share", [1, 15])
def test_no_small_share_moves_the_clock_however_much_it_sends(share, ahead, caplog):
    series, wrong = SeriesSet(monitor(silence="10m", expire_after="1h")), MANY[:share]
    records = every_minute(MANY, 0, 20) + every_minute(wrong, 20 + ahead, 220 + ahead)
    assert told(*records, *every_minute(MANY, 20, 40), series=series) == []
    assert series.counts.expired == 0
    if ahead:
        assert series.counts.implausible >= 200 * share
        assert "Check that device's clock" in caplog.text


@pytest.mark.parametrize("error", [60, -60, 73 * YEAR, -56 * YEAR])
@pytest.mark.parametrize("others", ["", "b", "bcdefgh"])
def test_a_device_whose_clock_is_wrong_for_a_while_is_not_silent(error, others):
    keys = "a" + others
    records = every_minute(keys, 0, 50) + every_minute(keys, 50, 150, {"a": error})
    found = told(*records, *every_minute(keys, 150, 200))
    # With no witness, a jump ahead cannot be told from an outage.
    assert found == ([("silence", "a"), ("resumed", "a")] if error > 0 and not others else [])


def test_devices_that_upload_their_backlogs_one_after_another_are_not_silent():
    uploads = [record for key in MANY for record in every_minute([key], 20, 200)]
    series = SeriesSet(monitor(silence="10m", expire_after="1h"))
    assert (
        told(*every_minute(MANY, 0, 20), *uploads, *every_minute(MANY, 200, 230), series=series)
        == []
    )
    assert series.counts.expired == series.counts.implausible == 0


@pytest.mark.parametrize("away", [10, 60, 90])
def test_a_site_that_catches_up_does_not_silence_those_that_stayed(away):
    site, rest = MANY[:away], MANY[away:]
    records = every_minute(MANY, 0, 20) + every_minute(rest, 20, 200) + every_minute(site, 20, 200)
    assert not {key for _, key in told(*records, *every_minute(MANY, 200, 230))} & set(rest)


def test_a_jump_of_the_whole_fleet_deletes_nothing():
    series = SeriesSet(monitor(silence="10m", expire_after="1h"))
    told(*every_minute("abcde", 0, 20), *every_minute("abcd", YEAR, YEAR + 30), series=series)
    assert series.counts.expired == 0
    told(*every_minute("abcd", YEAR + 30, YEAR + 70), series=series)
    assert series.counts.expired == 1


@pytest.mark.parametrize("witness", ["the wall clock", "the end of the input"])
def test_a_fleet_of_which_few_are_left_needs_another_witness(witness):
    series = SeriesSet(monitor(silence="10m"))
    assert told(*every_minute(MANY, 0, 20), *every_minute(MANY[:5], 20, 50), series=series) == []
    events = series.move_on(30 * 60) if witness == "the wall clock" else series.finish()
    assert sorted(event.key for event in events) == sorted(MANY[5:])
    assert {event.changed_at for event in events} == {"2026-01-01T00:19:00Z"}


def test_records_that_were_missed_are_no_silence():
    series = SeriesSet(monitor(silence="10m"))
    told(*every_minute("abcde", 0, 20), series=series)
    series.note_loss()
    assert told(*every_minute("abcd", 500, 530), series=series) == [("silence", "e")]


def test_a_clock_and_entries_of_format_1_go_on():
    stored = msgpack.unpackb((FORMAT_1 / "bursty-series.msgpack").read_bytes())["season"]
    rule = monitor(season="1h", transform="log", silence="3m", expire_after="40m")
    store = dict(stored["store"])
    series = restore(rule, store, stored["clock"])
    now = (series.now / 10**6 - START) / 60
    assert told(*[("wrong", now + YEAR + n) for n in range(70)], series=series) == []
    events = series.apply(heard(*[(key, now + n) for n in range(1, 9) for key in "012"]))
    [silence] = [event for event in events if event.type == "silence" and event.key == "3"]
    assert (
        now - 3 < (datetime.fromisoformat(silence.changed_at).timestamp() - START) / 60 <= now + 1
    )
    assert {event.key for event in events if event.type == "silence"} <= {"3", "wrong"}
    view = series.inspect(b"3")
    save(series, store)
    assert msgpack.unpackb(store[b"3"])[0] == 3
    assert restore(rule, store, series.clock()).inspect(b"3") == view


def test_series_on_disk_fall_silent_and_are_remembered_as_silent():
    rule, store = monitor(silence="10m"), {}
    series = restore(rule, store)
    told(*every_minute("ab", 0, 20), series=series)
    for start, expected in [(20, [("silence", "a")]), (40, [])]:
        save(series, store)
        series = restore(rule, store, series.clock())
        assert told(*every_minute("b", start, start + 20), series=series) == expected
    assert told(("a", 60), series=series) == [("resumed", "a")]
    assert series.inspect(b"a").observations == 21


def test_adding_silence_covers_series_that_were_stored_without_it():
    series, store = SeriesSet(monitor()), {}
    told(*every_minute("ab", 0, 20), series=series)
    save(series, store)
    series = restore(monitor(silence="10m"), store, series.clock())
    assert told(*every_minute("b", 20, 40), series=series) == [("silence", "a")]


def test_an_expired_series_is_deleted_and_starts_afresh():
    store = {}
    series = restore(monitor(expire_after="1h"), store)
    told(*every_minute("abc", 0, 20), series=series)
    save(series, store)
    series.evict(0)
    assert told(*every_minute("b", 20, 100), ("c", 100), series=series) == []
    save(series, store)
    assert sorted(store) == [b"b", b"c"]
    assert series.inspect(b"c").observations == 1
    assert series.counts.expired == 2


def test_series_that_send_one_record_each_expire_too():
    series = SeriesSet(monitor(expire_after="1h"))
    told(*((str(minute), minute) for minute in range(2000)), series=series)
    assert 60 <= series.hot_count <= 200
