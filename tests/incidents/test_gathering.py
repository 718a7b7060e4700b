"""What makes one incident. `test_ending.py` has how it ends."""

import random

import pytest
from msgspec.structs import replace

from cpmstream.incidents import Stage, intake, records_of, review
from cpmstream.monitors.finding import HEARTBEAT, ODD, RESUMED, SILENT
from tests.incidents.made import (
    DAY,
    HOUR,
    alive,
    config,
    finding,
    gross,
    heartbeats,
    histories,
    hosts,
    outage,
    pages,
    rules,
    run,
)


def test_a_groups_series_are_one_incident_under_any_monitor():
    findings = [finding(HOUR, ODD, 3, 3), finding(HOUR + 120, ODD, 3, 7, "disk", monitor="other")]
    findings += alive(50, 16)
    [history] = histories(run([*findings, finding(HOUR + 300, SILENT, 3, 6, "net")]))
    last = history[-1]
    assert (last.groups, last.group_count, last.series_count) == ([{"host": "3"}], 1, 3)
    assert [member.key for member in last.members] == ["3|disk", "3|net", "3|cpu"]
    assert (last.monitors, last.common) == (["m", "other"], {"site": "s3"})
    assert (
        last.summary
        == "3 series changed or went silent on 3, in site s3. Most of all, disk of 3 moved"
    )


def test_an_incident_counts_as_open_from_its_first_record():
    stage, published = Stage(config()), []
    stage.take([first := finding(HOUR, ODD, 3)])
    for second in range(1, 600):
        published += stage.advance(first.time + second * 10**6)
        assert stage.open_incidents == len(published)
    assert published


@pytest.mark.parametrize(("window", "count"), [(None, 2), ("1h", 1)])
def test_the_window_says_what_is_one_time(window, count):
    findings = [finding(HOUR, ODD, 3), finding(HOUR + 1800, ODD, 3, metric="disk")]
    assert len(histories(run(findings, window=window))) == count


def test_groups_are_keys_by_default():
    records = run([gross(HOUR, 3), gross(HOUR, 3, metric="disk")], group_by=None)
    assert sorted(page.groups[0]["metric"] for page in pages(records)) == ["cpu", "disk"]


def test_a_weak_finding_is_no_incident_and_a_middling_one_no_page():
    [history] = histories(run([finding(HOUR, ODD, 1, 1), finding(2 * HOUR, ODD, 2, 2)]))
    assert (history[0].groups, history[-1].page) == ([{"host": "2"}], False)


def test_what_was_slow_to_show_joins_the_incident_that_it_began_with():
    late = finding(2 * HOUR, ODD, 3, metric="disk", began=HOUR + 60)
    [history] = histories(run([finding(HOUR, ODD, 3), late]))
    assert history[-1].series_count == 2


@pytest.mark.parametrize(
    ("size", "apart", "score"), [(9, 0, 5.81), (9, 60, 5.81), (9, 300, 1.94), (36, 0, 3.7)]
)
def test_weak_findings_add_up_within_a_window_by_the_size_of_their_group(size, apart, score):
    """Each counts 1.8 times, over (size + 4) ** 0.4. Five minutes apart, a window holds three."""
    calls = [finding(0, HEARTBEAT, 3, metric=f"m{n}") for n in range(size)]
    records = run(calls + [finding(HOUR + n * apart, ODD, 3, 1, f"m{n}") for n in range(9)])
    assert records[-1].score == score


def test_a_group_outside_the_sample_has_the_size_of_those_in_it():
    calls = [finding(0, HEARTBEAT, host, metric=f"m{n}") for host in range(9) for n in range(16)]
    assert run(calls + [finding(HOUR, ODD, 99, 1, f"m{n}") for n in range(8)])[-1].score == 4.34


def test_a_weak_finding_with_an_event_is_published():
    [history] = histories(run([replace(finding(HOUR, ODD, 1, 1), event="0" * 16)]))
    assert (history[0].members[0].event, history[-1].page) == ("0" * 16, False)


def test_an_open_incident_does_not_swallow_the_next_of_its_group():
    chatter = [finding(HOUR + 300 * n, ODD, 3, 0.5, f"m{n}") for n in range(1, 30)]
    chatter.append(finding(3 * HOUR - 100, ODD, 3, 0.5))
    first, second = pages(run([gross(HOUR, 3), *chatter, gross(3 * HOUR, 3, metric="disk")]))
    assert (first.members[0].key, second.members[0].key) == ("3|cpu", "3|disk")


def test_a_group_that_never_rests_can_page_again():
    findings = [gross(HOUR + 600 * n, 3, metric=f"m{n}") for n in range(100)]
    assert len(pages(run(findings))) == 2


@pytest.mark.parametrize(("strengths", "count"), [([7, 9, 13, 20], 1), ([11], 1), ([12], 2)])
def test_a_series_that_goes_further_stays_in_its_page_unless_far_stronger(strengths, count):
    further = [gross((3 + n) * HOUR, 3, each) for n, each in enumerate(strengths)]
    assert len(histories(run([gross(HOUR, 3, 6), *further]))) == count


@pytest.mark.parametrize("first", [1, 4])
def test_a_further_step_that_grows_far_stronger_pages_again(first):
    step = [finding(3 * HOUR, ODD, 3, first), gross(3 * HOUR + 300, 3, 12, began=3 * HOUR)]
    assert rules(run([gross(HOUR, 3, 5), *step])) == ["gross", "gross"]


def test_one_excursion_is_one_incident_however_it_grows():
    findings = [finding(n * HOUR, ODD, 3, 2.0**n, began=HOUR) for n in range(1, 6)]
    [history] = histories(run(findings))
    assert (history[0].page, history[-1].page, history[-1].score) == (False, True, 32)


def test_a_series_that_never_comes_back_is_in_few_incidents():
    assert len(histories(run([finding(n * HOUR, ODD, 3, 2) for n in range(100)]))) == 8


@pytest.mark.parametrize("by", ["host", "site"])
def test_the_silences_of_keys_that_never_reported_regularly_are_nothing(by):
    flood = [replace(finding(HOUR + n, SILENT, n, 0.5), event="0" * 16) for n in range(3000)]
    [history] = histories(
        run([*heartbeats(3000), *flood, finding(HOUR + 900, SILENT, 9999)], group_by=by)
    )
    assert (history[0].decision.rule, history[-1].series_count) == ("gross", 1)


@pytest.mark.parametrize("strength", [0.5, 2, 3])
def test_a_gross_storm_names_no_host_for_a_lesser_finding(strength):
    dark = [finding(DAY, SILENT, host) for host in range(3, 1000, 10)]
    first, *_ = histories(run([*heartbeats(1000), *dark, finding(DAY + 20, ODD, 4, strength)]))
    assert first[-1].group_count == 100


def test_a_fault_that_spreads_stays_one_incident():
    findings = [gross(DAY + 100 * max(n - 4, 0), host) for n, host in enumerate(range(3, 600, 10))]
    [history] = histories(run(heartbeats(600) + findings))
    assert history[-2].group_count == 60


def test_a_lesser_storm_that_has_paged_does_not_hide_a_gross_fault():
    storm = [finding(DAY, ODD, host, 3) for host in range(100)]
    lesser, fault = pages(run([*heartbeats(200), *storm, gross(DAY + 300, 150)]))
    assert (lesser.group_count, hosts(fault)) == (100, [150])


@pytest.mark.parametrize(("began", "count"), [(DAY, 1), (DAY + 900, 2)])
def test_a_silence_that_began_with_a_lesser_storm_at_its_site_is_the_same_page(began, count):
    storm = [finding(DAY, ODD, host, 3) for host in range(3, 300, 10)]
    found = pages(run([*heartbeats(400), *storm, finding(DAY + 1800, SILENT, 303, began=began)]))
    assert len(found) == count


def test_the_first_bursts_of_a_new_fleet_are_no_storm_and_do_not_drain_the_budget():
    chance = random.Random(0)
    bursts = [(HOUR + chance.expovariate(1 / (3 * HOUR)), host) for host in range(300)]
    findings = [finding(round(time), ODD, host, chance.uniform(2.5, 4)) for time, host in bursts]
    records = run(heartbeats(1000) + findings, pages_per_day=5)
    assert {record.group_count for record in records} == {1}
    assert set(rules(records)) == {"rare"}
    assert min(record.budget.left for record in records) >= 2  # where the bar passes 4


def test_trouble_that_never_stops_becomes_usual():
    findings = [each for n in range(3000) for each in outage(DAY + 30 * n, DAY + 30 * n + 60, n)]
    records = run(alive(3000, 3) + findings, pages_per_day=10_000)
    assert max(record.group_count for record in records) > 10
    assert {page.group_count for page in pages(records)[-500:]} == {1}


@pytest.mark.parametrize(("fleet", "spread"), [(200, 60), (5000, 0), (5000, 300)])
def test_a_site_that_goes_dark_is_one_page(fleet, spread):
    site = range(3, fleet, 10)
    findings = [finding(HOUR + spread * host / fleet, SILENT, host) for host in site]
    findings += [finding(5 * HOUR + host / 10, RESUMED, host) for host in site]
    [history] = histories(run(heartbeats(fleet) + findings))
    assert history[0].page
    assert len(history) < 10
    assert (history[-1].status, history[-1].group_count) == ("recovered", fleet // 10)
    assert history[-1].common == {"site": "s3"}


def test_a_storm_leaves_out_what_happens_elsewhere():
    findings = [gross(HOUR, host) for host in range(3, 1000, 10)] + [gross(HOUR + 200, 4)]
    assert [page.group_count for page in pages(run(heartbeats(1000) + findings))] == [100, 1]


def test_a_storm_takes_over_the_incidents_of_its_first_victims():
    first = [finding(DAY, ODD, 1), finding(DAY + 150, ODD, 2, 3)]
    storm, merged = histories(
        run(heartbeats(300) + first + [finding(DAY + 400, ODD, n) for n in range(3, 200)])
    )
    assert (storm[0].group_count, storm[-1].group_count) == (1, 199)
    assert merged[-1].merged_into == storm[0].id


def test_incidents_that_are_usual_in_a_large_fleet_stay_apart():
    findings = [finding(60 * n, ODD, n, 3) for n in range(1, 600)]
    assert {record.group_count for record in run(heartbeats(5000) + findings)} == {1}


def test_the_sample_knows_the_size_of_a_fleet():
    stage = Stage(config())
    stage.take(heartbeats(20_000))
    assert stage.fleet_groups == pytest.approx(20_000, rel=0.15)
    assert len(list(stage.changes())) < 5000


@pytest.mark.parametrize("size", [3000, pytest.param(100_000, marks=pytest.mark.long)])
def test_a_storms_records_are_small(size):
    [record] = records_of(
        config(), heartbeats(size) + [finding(HOUR, SILENT, n) for n in range(size)]
    )
    assert (record.series_count, len(record.groups), len(record.members)) == (size, 100, 20)
    assert len(record.to_json()) < 10_000


def test_long_labels_shorten_the_list_of_groups():
    names = [f"label{n}" for n in range(20)]
    findings = [
        replace(finding(HOUR, SILENT, n), labels=dict.fromkeys(names, f"{n:\1>128}"))
        for n in range(200)
    ]
    [record] = records_of(config(group_by=names), findings)
    assert record.group_count == 200
    assert len(record.to_json()) < 200_000


def test_state_is_bounded_and_a_storm_leaves_room_for_others(monkeypatch):
    monkeypatch.setattr(intake, "MOST_SERIES", 500)
    monkeypatch.setattr(review, "MOST_IN_ONE", 300)
    stage = Stage(config())
    stage.take([finding(HOUR, SILENT, n) for n in range(2000)])
    assert stage.counts.dropped == 1500
    records = stage.take([gross(3 * HOUR, 2001)]) + stage.finish()
    assert [page.group_count for page in pages(records)] == [300, 1]
