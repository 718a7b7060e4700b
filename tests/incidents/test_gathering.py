"""What makes one incident, and how it ends."""

import pytest
from msgspec.structs import replace

from cpmstream.incidents import Stage, episodes, records_of, review
from cpmstream.monitors.signs.sign import BACK, ODD, RESUMED, SILENT
from tests.incidents.made import DAY, HOUR, config, pages, roll, run, seconds, sign, stories


def test_a_groups_series_are_one_incident_under_any_monitor():
    signs = [sign(HOUR, ODD, 3, 3), sign(HOUR + 120, ODD, 3, 7, "disk", monitor="other")]
    signs += [call for day in range(16) for call in roll(50, day * DAY)]
    [story] = stories(run([*signs, sign(HOUR + 300, SILENT, 3, 6, "net")]))
    last = story[-1]
    assert (last.groups, last.group_count, last.series_count) == ([{"host": "3"}], 1, 3)
    assert [member.key for member in last.members] == ["3|disk", "3|net", "3|cpu"]
    assert (last.monitors, last.common) == (["m", "other"], {"site": "s3"})
    assert (
        last.summary
        == "3 series changed or went silent on 3, in site s3. Most of all, disk of 3 moved"
    )


def test_an_incident_counts_as_open_from_its_first_record():
    stage, published = Stage(config()), []
    stage.take([first := sign(HOUR, ODD, 3)])
    for second in range(1, 600):
        published += stage.advance(first.time + second * 10**6)
        assert stage.open_incidents == len(published)
    assert published


@pytest.mark.parametrize(("window", "count"), [(None, 2), ("1h", 1)])
def test_the_window_says_what_is_one_time(window, count):
    signs = [sign(HOUR, ODD, 3), sign(HOUR + 1800, ODD, 3, metric="disk")]
    assert len(stories(run(signs, window=window))) == count


def test_groups_are_keys_by_default():
    records = run([sign(HOUR, ODD, 3), sign(HOUR, ODD, 3, metric="disk")], group_by=None)
    assert sorted(page.groups[0]["metric"] for page in pages(records)) == ["cpu", "disk"]


def test_a_weak_sign_is_no_incident_and_a_middling_one_no_page():
    [story] = stories(run([sign(HOUR, ODD, 1, 1), sign(2 * HOUR, ODD, 2, 2)]))
    assert (story[0].groups, story[-1].page) == ([{"host": "2"}], False)


def test_what_was_slow_to_show_joins_the_incident_that_it_began_with():
    late = sign(2 * HOUR, ODD, 3, metric="disk", began=HOUR + 60)
    [story] = stories(run([sign(HOUR, ODD, 3), late]))
    assert story[-1].series_count == 2


def test_a_return_recovers_it():
    opened, ended = run([sign(HOUR, ODD, 3), sign(4 * HOUR, BACK, 3, began=HOUR)])
    assert opened.page
    assert HOUR < seconds(opened) <= HOUR + 120
    assert ended.status == "recovered"
    assert 4 * HOUR < seconds(ended) <= 4 * HOUR + 120


def test_the_end_of_a_later_spell_is_no_return_from_the_first():
    later = sign(3 * HOUR, ODD, 3, sudden=1.5)
    signs = [sign(HOUR, ODD, 3), later, sign(4 * HOUR, BACK, 3, began=3 * HOUR)]
    assert [story[-1].status for story in stories(run(signs))] == ["ended", "recovered"]


def test_a_silence_stays_open_for_days():
    *_, last = run([sign(HOUR, SILENT, 3), sign(5 * DAY, RESUMED, 3)])
    assert last.status == "recovered"
    assert seconds(last) > 5 * DAY


def test_a_device_that_keeps_dropping_out_does_not_hide_one_that_dies():
    signs = [
        sign(n * HOUR + 600 * back, kind, 1, 6)
        for n in range(100)
        for back, kind in enumerate((SILENT, RESUMED))
    ]
    hosts = [
        page.groups[0]["host"] for page in pages(run([*signs, sign(99.5 * HOUR, SILENT, 2, 6)]))
    ]
    assert hosts[-1] == "2"
    assert len(hosts) <= 4


@pytest.mark.parametrize(("stay", "status"), [(2, "recovered"), (10, "ended")])
def test_a_storm_recovers_without_its_stragglers(stay, status):
    site = range(3, 300, 10)
    signs = [sign(HOUR, ODD, host) for host in site]
    signs += [sign(2 * HOUR, BACK, host, began=HOUR) for host in site[stay:]]
    [story] = stories(run(roll(300) + signs))
    assert story[-1].status == status


@pytest.mark.parametrize(("apart", "score"), [(0, 7.0), (240, 2.35)])
def test_leaps_count_for_more_when_they_come_at_once(apart, score):
    signs = [sign(HOUR + n * apart, ODD, 3, 2, f"m{n}", sudden=1) for n in range(3)]
    assert run(signs)[-1].score == pytest.approx(score, abs=0.4)


@pytest.mark.parametrize(("fleet", "spread"), [(200, 60), (5000, 0), (5000, 300)])
def test_a_site_that_goes_dark_is_one_page(fleet, spread):
    site = range(3, fleet, 10)
    signs = [sign(HOUR + spread * host / fleet, SILENT, host) for host in site]
    signs += [sign(5 * HOUR + host / 10, RESUMED, host) for host in site]
    [story] = stories(run(roll(fleet) + signs))
    assert story[0].page
    assert len(story) < 10
    assert (story[-1].status, story[-1].group_count) == ("recovered", fleet // 10)
    assert story[-1].common == {"site": "s3"}


def test_a_storm_leaves_out_what_happens_elsewhere():
    signs = [sign(HOUR, ODD, host) for host in range(3, 1000, 10)] + [sign(HOUR + 200, ODD, 4)]
    assert [page.group_count for page in pages(run(roll(1000) + signs))] == [100, 1]


def test_a_storm_takes_over_the_incidents_of_its_first_victims():
    first = [sign(DAY, ODD, 1), sign(DAY + 150, ODD, 2, 2)]
    storm, merged = stories(
        run(roll(300) + first + [sign(DAY + 400, ODD, n) for n in range(3, 200)])
    )
    assert (storm[0].group_count, storm[-1].group_count) == (1, 199)
    assert merged[-1].merged_into == storm[0].id


def test_hits_that_are_usual_in_a_large_fleet_stay_apart():
    signs = [sign(60 * n, ODD, n, 2) for n in range(1, 600)]
    assert {record.group_count for record in run(roll(5000) + signs)} == {1}


def test_the_census_knows_the_size_of_a_fleet():
    stage = Stage(config())
    stage.take(roll(20_000))
    assert stage.fleet_groups == pytest.approx(20_000, rel=0.15)
    assert len(list(stage.changes())) < 5000


@pytest.mark.parametrize("size", [3000, pytest.param(100_000, marks=pytest.mark.long)])
def test_a_storms_records_are_small(size):
    [record] = records_of(config(), roll(size) + [sign(HOUR, SILENT, n) for n in range(size)])
    assert (record.series_count, len(record.groups), len(record.members)) == (size, 100, 20)
    assert len(record.to_json()) < 10_000


def test_long_labels_shorten_the_list_of_groups():
    names = [f"label{n}" for n in range(20)]
    signs = [
        replace(sign(HOUR, SILENT, n), labels=dict.fromkeys(names, f"{n:\1>128}"))
        for n in range(200)
    ]
    [record] = records_of(config(group_by=names), signs)
    assert record.group_count == 200
    assert len(record.to_json()) < 200_000


def test_state_is_bounded_and_a_storm_leaves_room_for_others(monkeypatch):
    monkeypatch.setattr(episodes, "MOST_SERIES", 500)
    monkeypatch.setattr(review, "MOST_IN_ONE", 300)
    stage = Stage(config())
    stage.take([sign(HOUR, SILENT, n) for n in range(2000)])
    assert stage.counts.dropped == 1500
    records = stage.take([sign(3 * HOUR, ODD, 2001)]) + stage.finish()
    assert [page.group_count for page in pages(records)] == [300, 1]
