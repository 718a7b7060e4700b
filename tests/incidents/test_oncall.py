"""Limits, budgets of teams, and what operators' actions do to incidents."""

import random
import struct

import pytest
from msgspec.structs import replace

from cpmstream.config import MonitorConfig
from cpmstream.incidents import Teams, teams
from cpmstream.monitors.event import time_text
from cpmstream.monitors.finding import BACK, SILENT
from cpmstream.oncall.actions import action_of
from cpmstream.oncall.in_force import InForce
from tests.incidents.made import (
    DAY,
    HOUR,
    at,
    check,
    config,
    finding,
    gross,
    heartbeats,
    histories,
    hosts,
    outage,
    pages,
    rules,
    save,
    seconds,
)


def act(time, action, **fields):
    return action_of({"action": action, "at": time_text(at(time)), **fields})


def started(actions=(), **settings):
    in_force = InForce()
    stage = Teams(config(**settings), in_force=in_force)
    for number, action in enumerate(actions):
        in_force.take(action)
        stage.act(number, action)
    return stage, in_force


def run(findings, actions=(), **settings):
    """The records, which are the same through a restart after every finding."""
    findings = sorted(findings, key=lambda each: each.time)
    end, (stage, _) = findings[-1].time + 30 * DAY * 10**6, started(actions, **settings)
    records = stage.take(findings) + stage.advance(end)
    check(records)
    assert [seconds(each) for each in records] == sorted(map(seconds, records))
    assert stage.open_incidents == 0
    run.rejections = stage.rejections
    (stage, in_force), store, again = started(actions, **settings), {}, []
    for each in findings:
        again += stage.take([each])
        pieces = [*save(stage, store).items()]
        stage = Teams(stage.config, random.Random(0).sample(pieces, len(pieces)), in_force)
    assert again + stage.advance(end) == records
    return records


def breach(start, stop, host):
    away, back = outage(start, stop, host)
    return [replace(away, limit=1, event="0" * 16, summary="too warm"), replace(back, limit=1)]


def sized(start, host, extent, hours=1):
    """An outage whose sketch has that range."""
    away, back = outage(start, start + hours * HOUR, host)
    head = struct.pack("<ddqq", min(extent, 0), max(extent, 0), away.time - 1, away.time)
    return [replace(away, sketch=head + (b"\0\xff" if extent > 0 else b"\xff\0")), back]


def test_a_limit_always_pages_and_takes_nothing_from_the_budget():
    findings = [each for n in range(6) for each in breach(2 * n * HOUR, (2 * n + 1) * HOUR, n)]
    records = run(findings + outage(13 * HOUR, 14 * HOUR, 9), pages_per_day=0.1)
    assert rules(records) == ["limit"] * 6 + ["gross"]


def test_a_breach_leads_the_incident_of_its_series_and_is_not_ended_by_the_models_return():
    records = run(outage(0, 600, 1, strength=9) + breach(300, HOUR, 1))
    assert [(r.decision.rule, r.status) for r in records] == [
        ("gross", "open"),
        ("limit", "open"),
        ("limit", "recovered"),
    ]
    assert (records[1].summary, records[1].series_count) == ("too warm", 1)
    assert seconds(records[-1]) > HOUR


@pytest.mark.parametrize(("beyond", "borrowed"), [(True, []), (False, ["overflow"])])
def test_no_page_is_borrowed_for_what_a_limit_is_about_to_page_for(beyond, borrowed):
    away, back = outage(5 * HOUR, 6 * HOUR, 2)
    breached, cleared = breach(5.5 * HOUR, 6 * HOUR, 2)
    fault = [
        replace(away, beyond=beyond),
        replace(breached, began=away.began),
        back,
        replace(cleared, began=0),
    ]
    assert rules(run(outage(0, HOUR, 1) + fault, pages_per_day=1)) == ["gross", *borrowed, "limit"]


def test_a_breach_keeps_its_page_open_for_as_long_as_it_is_heard_of():
    away, back = breach(0, 10 * DAY, 1)
    still = [replace(away, time=at(day * DAY), event=None) for day in range(1, 10)]
    assert [r.status for r in run([away, *still, back])] == ["open", "recovered"]


def test_each_team_has_its_own_budget_and_the_rest_share_one():
    noisy = [s for n in range(5) for s in outage(2 * n * HOUR, (2 * n + 1) * HOUR, 10 * n)]
    bare = [replace(s, labels={"host": "2"}) for s in outage(11 * HOUR, 12 * HOUR, 2)]
    findings = noisy + outage(11 * HOUR, 12 * HOUR, 1) + bare
    gross_pages = [
        p
        for p in pages(run(findings, pages_per_day=1, budget_by="site"))
        if p.decision.rule == "gross"
    ]
    assert [(hosts(p), p.budget.labels) for p in gross_pages] == [
        ([0], {"site": "s0"}),
        ([2], {}),
        ([1], {"site": "s1"}),
    ]
    assert rules(run(findings, pages_per_day=1)).count("gross") == 1


def test_one_group_in_two_teams_makes_two_incidents():
    records = run([gross(0, 1), gross(0, 2)], group_by="metric", budget_by="site")
    assert len({page.id for page in pages(records)}) == 2


def test_past_the_most_budgets_the_rest_share_one_and_an_idle_team_makes_room(monkeypatch, caplog):
    monkeypatch.setattr(teams, "MOST_BUDGETS", 2)
    findings = [*heartbeats(2), *outage(HOUR, 2 * HOUR, 2), *outage(20 * DAY, 21 * DAY, 3)]
    assert [p.budget.labels for p in pages(run(findings, budget_by="site"))] == [{}, {"site": "s3"}]
    assert "budget_by has passed the limit of 2 budgets" in caplog.text


def test_a_record_has_the_labels_of_its_series_but_for_those_with_too_many_values():
    [page] = pages(run([gross(0, 1)]))
    assert page.label_sets == [{"host": "1", "metric": "cpu", "site": "s1"}]
    stage = Teams(config())
    [storm] = stage.take(heartbeats(2000) + [gross(HOUR, n) for n in range(2000)]) + stage.finish()
    assert sorted(each["site"] for each in storm.label_sets) == [f"s{n}" for n in range(10)]
    assert {each["host"] for each in storm.label_sets} == {None}


def test_what_began_just_before_a_mute_pages_after_it_only_if_it_is_still_wrong():
    mute = act(10, "mute", name="work", **{"for": "2h"}, where={"site": ["s1", "s2"]})
    findings = outage(0, 2 * HOUR + 300, 1) + outage(0, 9 * HOUR, 2)
    by_host = {hosts(history[0])[0]: history for history in histories(run(findings, [mute]))}
    assert [(r.decision.rule, r.page) for r in by_host[1]] == [("muted", False)] * 2
    muted, paged, _ = by_host[2]
    assert "'work'" in muted.decision.text
    assert (paged.decision.rule, 2 * HOUR < seconds(paged) < 2.25 * HOUR) == ("gross", True)
    [early] = pages(run(outage(0, 9 * HOUR, 2), [mute, act(HOUR, "unmute", name="work")]))
    assert HOUR < seconds(early) < 1.25 * HOUR


def test_only_an_incident_that_matches_a_note_and_follows_it_soon_quotes_it():
    note = act(
        0, "note", text="deploy <b>1</b>", where={"site": "s1"}, by="ci", url="https://a.example"
    )
    findings = outage(600, HOUR, 1) + outage(600, HOUR, 2) + outage(2 * HOUR, 3 * HOUR, 11)
    [quoting] = [page for page in pages(run(findings, [note], pages_per_day=9)) if page.notes]
    assert quoting.summary == 'cpu of 1 moved (after "deploy <b>1</b>")'
    assert quoting.to_dict()["notes"] == [
        {"at": note.at, "text": note.text, "by": "ci", "url": note.url}
    ]


def test_an_ack_is_told_once_and_one_for_no_incident_is_rejected():
    findings = outage(0, HOUR, 1)
    [page] = pages(run(findings))
    acks = [act(600 + n, "ack", incident=page.id, by=f"user {n}") for n in range(2)]
    records = run(
        findings, [*acks, act(700, "ack", incident="0" * 16), act(DAY, "ack", incident=page.id)]
    )
    assert [(r.status, r.ack and r.ack.by) for r in records] == [
        ("open", None),
        ("open", "user 0"),
        ("recovered", "user 0"),
    ]
    [(number, _, why)] = run.rejections
    assert (number, why[:28]) == (2, "No incident 0000000000000000")


def test_a_live_ack_does_not_wait_for_a_clock_that_is_far_behind():
    stage = Teams(config())
    [page] = stage.take([gross(0, 1)]) + stage.finish()
    [told] = stage.act(0, act(DAY, "ack", incident=page.id), live=True)
    assert told.ack.at == time_text(at(DAY))


@pytest.mark.parametrize(
    ("later", "rule"),
    [
        (sized(5 * DAY, 1, 30), "noise"),
        (sized(5 * DAY, 1, 100), "gross"),
        (sized(5 * DAY, 1, -20), "gross"),
        (sized(5 * DAY, 1, 20, hours=5), "gross"),
        (sized(5 * DAY, 2, 20), "gross"),
        (outage(5 * DAY, 5 * DAY + HOUR, 1, SILENT), "gross"),
        (breach(5 * DAY, 5 * DAY + HOUR, 1), "limit"),
    ],
    ids=["alike", "larger", "downwards", "longer", "elsewhere", "silent", "limit"],
)
def test_only_the_like_of_noise_pages_no_more(later, rule):
    [page] = pages(run(first := sized(0, 1, 20)))
    noise = act(DAY, "verdict", incident=page.id, verdict="noise")
    assert run(first + later, [noise])[-1].decision.rule == rule
    taken_back = act(2 * DAY, "verdict", incident=page.id, verdict="real")
    assert run(first + later, [noise, taken_back])[-1].page


def test_noise_that_was_called_while_it_went_on_is_bounded_by_how_long_it_came_to_last():
    first = outage(0, 2 * HOUR, 1, SILENT)
    noise = act(600, "verdict", incident=run(first)[0].id, verdict="noise")
    for hours, rule in (3, "noise"), (5, "gross"):
        later = outage(DAY, DAY + hours * HOUR, 1, SILENT)
        assert run(first + later, [noise])[-1].decision.rule == rule


def test_a_verdict_on_an_old_incident_does_not_accept_an_excursion_that_is_under_way():
    findings = [gross(0, 1), gross(5 * DAY + 600, 1, began=5 * DAY - 600)]
    expected = act(5 * DAY, "verdict", incident=run(findings)[0].id, verdict="expected")
    assert rules(run(findings, [expected])) == ["gross"] * 2


@pytest.mark.parametrize("verdict", ["expected", "noise"])
def test_a_verdict_ends_an_open_page_and_its_excursion_opens_no_other(verdict):
    findings = [
        gross(0, 1),
        gross(2 * HOUR, 1, 7, began=0),
        gross(DAY, 1, 20),
        finding(2 * DAY, BACK, 1, began=0),
    ]
    page = run(findings)[0]
    first, further = histories(
        run(findings, [act(HOUR, "verdict", incident=page.id, verdict=verdict)])
    )
    assert (first[-1].status, round(seconds(first[-1]))) == ("ended", HOUR)
    assert further[0].page
    assert seconds(further[0]) > DAY


@pytest.mark.parametrize(
    "monitor", [MonitorConfig(name="renamed", silence="1h"), MonitorConfig(name="m")]
)
def test_a_page_ends_at_once_when_what_raised_it_is_no_longer_watched(monitor):
    stage = Teams(config())
    [page] = stage.take([finding(0, SILENT, 1)]) + stage.advance(at(HOUR))
    store = save(stage, {})
    kept, edited = (Teams(config(), store.items()) for _ in range(2))
    kept.keep_to([MonitorConfig(name="m", silence="1h")])
    edited.keep_to([monitor])
    assert not kept.advance(at(HOUR + 2))
    assert [(r.id, r.status) for r in edited.advance(at(HOUR + 2))] == [(page.id, "ended")]
