"""An incident is open while its main series are away, and a flapping one is held open."""

import random

import pytest

from cpmstream.config import IncidentsConfig, build
from cpmstream.errors import UserError
from cpmstream.monitors.finding import BACK, ODD, RESUMED, SILENT
from tests.incidents.made import (
    DAY,
    HOUR,
    finding,
    gross,
    heartbeats,
    histories,
    hosts,
    outage,
    pages,
    run,
    seconds,
)

WINDOW = 720


@pytest.mark.parametrize("hours", [4, 40, 70])
def test_a_return_recovers_it(hours):
    opened, ended = run([finding(HOUR, ODD, 3), finding(hours * HOUR, BACK, 3, began=HOUR)])
    assert opened.page
    assert HOUR < seconds(opened) <= HOUR + 120
    assert ended.status == "recovered"
    assert hours * HOUR < seconds(ended) <= hours * HOUR + 120


def test_a_short_fault_pages_and_recovers_within_a_window():
    opened, ended = run(outage(HOUR, HOUR + 20, 3))
    assert (opened.page, ended.status) == (True, "recovered")
    assert seconds(ended) <= HOUR + 20 + WINDOW


@pytest.mark.parametrize("kind", [ODD, SILENT])
@pytest.mark.parametrize(("settings", "wait"), [({}, 3 * DAY), ({"accept_after": "5h"}, 5 * HOUR)])
def test_it_ends_when_its_series_is_accepted_after_its_latest_finding(kind, settings, wait):
    _, last = run([finding(HOUR, kind, 3), finding(3 * HOUR, kind, 3, 6, began=HOUR)], **settings)
    assert last.status == "ended"
    assert 0 < seconds(last) - 3 * HOUR - wait <= 60


def test_a_further_step_puts_off_the_acceptance_of_the_first():
    first, second = histories(run([gross(HOUR, 3), gross(2 * DAY, 3, 20)]))
    assert seconds(first[-1]) == seconds(second[-1]) > 5 * DAY


@pytest.mark.parametrize("value", ["soon", 0])
def test_a_bad_accept_after_is_named(value):
    with pytest.raises(UserError, match="accept_after"):
        build(IncidentsConfig, {"accept_after": value})


@pytest.mark.parametrize(
    ("strength", "began", "statuses"),
    [
        (12, 3 * HOUR, ["ended", "recovered"]),
        (12, HOUR, ["recovered", "recovered"]),
        (6, 3 * HOUR, ["ended"]),
        (6, 0, ["recovered"]),
    ],
)
def test_the_end_of_a_later_excursion_is_no_return_from_the_first(strength, began, statuses):
    findings = [
        gross(HOUR, 3, 5),
        gross(3 * HOUR, 3, strength),
        finding(4 * HOUR, BACK, 3, began=began),
    ]
    assert [history[-1].status for history in histories(run(findings))] == statuses


def test_a_silence_stays_open_for_days():
    *_, last = run([finding(HOUR, SILENT, 3), finding(5 * DAY, RESUMED, 3)], accept_after="7d")
    assert last.status == "recovered"
    assert seconds(last) > 5 * DAY


@pytest.mark.parametrize(("strength", "status"), [(1, "recovered"), (3, "ended")])
def test_only_main_series_keep_it_open(strength, status):
    [history] = histories(
        run([*outage(HOUR, 2 * HOUR, 3), finding(HOUR, ODD, 3, strength, "disk")])
    )
    assert history[-1].status == status


@pytest.mark.parametrize(("stay", "status"), [(0, "recovered"), (1, "ended"), (10, "ended")])
def test_a_storm_is_open_while_any_of_its_groups_is_away(stay, status):
    site = range(3, 300, 10)
    findings = [finding(HOUR, ODD, host) for host in site]
    findings += [finding(2 * HOUR, BACK, host, began=HOUR) for host in site[stay:]]
    [history] = histories(run(heartbeats(300) + findings))
    assert history[-1].status == status


@pytest.mark.parametrize(("gap", "held"), [(0.5, 6), (5, 6), (7, 0), (100, 0)])
def test_a_second_outage_pages_again(gap, held):
    again = (2 + gap) * HOUR
    first, second = histories(run(outage(HOUR, 2 * HOUR, 3) + outage(again, again + HOUR, 3)))
    assert (first[0].page, second[0].page) == (True, True)
    assert 0 < seconds(second[-1]) - again - (1 + held) * HOUR <= 120


@pytest.mark.parametrize("kind", [ODD, SILENT])
@pytest.mark.parametrize("company", [[], [gross(HOUR, 3, metric="disk")]])
def test_a_flapping_series_pages_twice(kind, company):
    chance, findings, time = random.Random(0), [*company], HOUR
    while time < 5 * DAY:
        findings += outage(time, back := time + chance.randrange(600, 5000), 3, kind)
        time = back + chance.randrange(1000, 5 * HOUR)
    _, second = histories(records := run(findings, pages_per_day=10))
    assert len(pages(records)) == 2
    assert (second[-1].status, seconds(second[-1]) > back) == ("recovered", True)


def test_a_device_that_keeps_dropping_out_does_not_hide_one_that_dies():
    findings = [each for n in range(100) for each in outage(n * HOUR, n * HOUR + 600, 1, SILENT)]
    found = pages(run([*findings, finding(99.5 * HOUR, SILENT, 2, 6)]))
    assert list(map(hosts, found)) == [[1], [1], [2]]
