"""The rules by which an incident pages, and the budget."""

import numpy as np
import pytest

from cpmstream.incidents import Stage
from cpmstream.monitors.finding import BACK, ODD, SILENT
from tests.incidents.made import (
    DAY,
    HOUR,
    alive,
    at,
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
    save,
    seconds,
)


def hourly(strengths, start=0, **more):
    numbered = enumerate(map(float, strengths))
    return heartbeats(1) + [
        finding(start + (n + 1) * HOUR, ODD, n, each, **more) for n, each in numbered
    ]


def dark(time, site, size=10, hours=2):
    return [
        each
        for host in range(site, 10 * size, 10)
        for each in outage(time, time + hours * HOUR, host, SILENT)
    ]


def overflows(records):
    return [history for history in histories(records) if history[0].decision.rule == "overflow"]


def assert_within_the_budget(records, per_day):
    """An overflow page is borrowed, so there can be one more."""
    found = sorted(pages(records), key=seconds)
    assert found
    own = 0
    for count, page in enumerate(found, 1):
        own += page.decision.rule != "overflow"
        allowed = max(1, per_day, per_day * seconds(page) / DAY)
        assert own <= allowed
        assert count <= allowed + 1


@pytest.mark.parametrize("per_day", [0.01, 0.2, 1, 5])
@pytest.mark.parametrize("shape", ["random", "equal", "rising"])
@pytest.mark.parametrize("plain", [False, True])
def test_the_budget_holds_from_the_first_day(per_day, shape, plain):
    strengths = {
        "random": np.random.default_rng(0).uniform(4, 7.5, 240),
        "equal": [6] * 240,
        "rising": np.linspace(3, 30, 240),
    }
    records = run(hourly(strengths[shape], gross=plain), pages_per_day=per_day)
    assert len(histories(records)) == 240 + len(overflows(records))
    assert plain or not overflows(records)
    assert_within_the_budget(records, per_day)


def test_the_largest_budget_holds_too():
    findings = [gross(3 * n, n) for n in range(10_100)]
    stage = Stage(config(pages_per_day=10_000, window="1s"))
    records = stage.take(findings) + stage.finish()
    assert stage.counts.pages == len(pages(records)) == 10_001
    assert_within_the_budget(records, 10_000)


@pytest.mark.parametrize("per_day", [0.01, 1, 2, 10_000])
def test_a_new_budget_pages_from_the_lowest_bar(per_day):
    records = run(hourly([2.4, 2.5]), pages_per_day=per_day)
    assert [history[0].decision.rule for history in histories(records)] == ["ordinary", "rare"]


def test_the_bar_rises_as_the_bucket_empties():
    records = run(hourly([2.5, 2.7, 2.75, 2.9, 3]), pages_per_day=10)
    assert [page.score for page in pages(records)] == [2.5, 2.75, 3]
    assert histories(records)[1][0].decision.text == "Its score of 2.70 is under the bar of 2.75."


def test_a_rare_incident_is_not_held_against_past_ones():
    records = run([*alive(1, 9), finding(HOUR, ODD, 1, 50), finding(8 * DAY, ODD, 2, 2.6)])
    assert rules(records) == ["rare", "rare"]


def test_an_ordinary_incident_pages_when_it_has_grown_but_not_merely_later():
    findings = [gross(HOUR, 1), gross(2 * HOUR, 2), finding(3 * HOUR, ODD, 3, 4)]
    assert len(pages(run(findings))) == 2
    assert hosts(pages(run([*findings, finding(3 * DAY, ODD, 3, 5, began=3 * HOUR)]))[-1]) == [3]


@pytest.mark.parametrize("per_day", [0.5, 2, 20])
def test_lesser_incidents_leave_a_page_for_a_gross_one(per_day):
    findings = [*alive(1, 12), *hourly([50] * 100, start=6 * DAY), gross(10 * DAY + 1800, 999, 3)]
    records = run(findings, pages_per_day=per_day)
    [history] = [each for each in histories(records) if hosts(each[0]) == [999]]
    assert history[0].decision.rule == "gross"
    assert rules(records).count("rare") > 1


def test_a_gross_incident_goes_before_a_stronger_lesser_one():
    [page] = pages(run([finding(HOUR, ODD, 1, 50), gross(HOUR, 2, 3)], pages_per_day=1))
    assert hosts(page) == [2]


def test_what_waits_pages_when_a_page_comes_the_strongest_first():
    records = run(hourly([6, 6, 5, 9], gross=True))
    assert rules(records) == ["gross", "gross", "overflow", "gross", "gross"]
    late = sorted(pages(records), key=seconds)[3:]
    assert [(hosts(page), seconds(page) // 60) for page in late] == [([3], 2880), ([2], 3600)]
    assert [r.decision.rule for r in records if r.id == late[0].id] == ["waiting", "gross", "gross"]


def test_the_overflow_page_names_what_waits_and_is_kept_current():
    findings = [gross(HOUR, 1), *outage(2 * HOUR, 4 * HOUR, 2), *outage(3 * HOUR, 5 * HOUR, 3)]
    records = run(findings, pages_per_day=1)
    [history] = overflows(records)
    assert list(map(hosts, history)) == [[2], [2, 3], [3], [3]]
    assert (history[0].budget.left, history[-1].status) == (-1, "recovered")
    assert 5 * HOUR < seconds(history[-1]) <= 5 * HOUR + 120
    assert rules(records) == ["gross", "overflow"]


def test_no_other_overflow_page_is_borrowed_until_the_last_is_repaid():
    findings = [*heartbeats(1), gross(HOUR, 1), *outage(2 * HOUR, 3 * HOUR, 2), gross(4 * HOUR, 3)]
    _, second = overflows(run(findings, pages_per_day=1))
    assert (hosts(second[0]), seconds(second[0]) // 60) == ([3], 2 * DAY // 60)


def test_what_is_over_before_a_page_comes_does_not_page():
    findings = [
        *heartbeats(1),
        gross(HOUR, 1),
        gross(2 * HOUR, 2),
        finding(3 * DAY - 5, BACK, 2, began=0),
    ]
    assert rules(run(findings, pages_per_day=1)) == ["gross", "overflow"]


def test_each_site_that_goes_dark_pages_on_a_borrowed_page():
    findings = [*heartbeats(100), gross(HOUR, 9), *dark(5 * HOUR, 1), *dark(13 * HOUR, 2)]
    records = run(findings, pages_per_day=1)
    assert rules(records) == ["gross", "disaster", "disaster"]
    assert pages(records)[-1].budget.left == -2


def test_the_strongest_incident_so_far_is_no_disaster():
    findings = [gross(HOUR, 1), *(gross(2 * HOUR, 2, 1000, metric=f"m{n}") for n in range(30))]
    assert rules(run(findings, pages_per_day=0.01)) == ["gross", "overflow"]


def test_a_storm_that_is_not_gross_borrows_nothing():
    findings = [
        *heartbeats(100),
        gross(HOUR, 0),
        *(finding(5 * HOUR, ODD, n, 4) for n in range(1, 100)),
    ]
    assert rules(run(findings, pages_per_day=1)) == ["gross"]


def test_a_storm_that_recurs_is_no_disaster_but_a_far_wider_one_is():
    findings = [each for day in range(1, 9) for each in dark(day * DAY, 1)]
    findings += [*alive(400, 10), *dark(9 * DAY, 2, size=40)]
    found = pages(run(findings, pages_per_day=0.01))
    assert [p.group_count for p in found if p.decision.rule == "disaster"] == [10, 10, 10, 40]


def restarted(before, after):
    """A stage under the budget `after`, of which two gross incidents took what they could."""
    stage = Stage(config(pages_per_day=before))
    stage.take([gross(0, 100), gross(HOUR, 101)])
    stage.finish()
    return Stage(config(pages_per_day=after), save(stage, {}).items())


def test_raising_the_budget_takes_effect_at_once():
    stage = restarted(0.05, 20)
    page, overflow = stage.advance(stage.now + 10**6)
    assert (hosts(page), page.decision.rule, overflow.status) == ([101], "gross", "ended")
    records = stage.take(hourly([6] * 11, start=2 * HOUR, gross=True)[1:]) + stage.finish()
    assert rules(records) == ["gross"] * 11


def test_lowering_the_budget_takes_effect_at_once_and_pages_still_accrue():
    stage = restarted(10_000, 1)
    assert stage.pages_left == 3
    stage.take(hourly([6] * 3, start=2 * HOUR, gross=True)[1:])
    stage.advance(at(2 * DAY + 2 * HOUR))
    assert stage.pages_left == pytest.approx(1, abs=0.1)


def test_a_clock_from_1970_saves_up_no_pages():
    findings = [finding(-50 * 365 * DAY, ODD, 99, 1), *hourly(np.linspace(4, 7, 20), gross=True)]
    first_day = [record for record in run(findings) if seconds(record) < DAY]
    assert rules(first_day) == ["gross", "gross", "overflow"]
