"""The windows of cron lines, dates, ranges and calendars."""

from datetime import date, datetime

import pytest

from cpmstream.errors import UserError
from cpmstream.oncall.schedules import upcoming
from cpmstream.oncall.times import SECOND, micros, moment
from tests.oncall.made import mutes

BERLIN = {"timezone": "Europe/Berlin"}


def next_three(table, since=date(2026, 3, 20)):
    """Each start in UTC, and its hours."""
    windows = upcoming(mutes(table).all[0].schedule, micros(since), 3)
    return [(f"{moment(a):%y-%m-%d %H:%M}", (b - a) / 3600 / SECOND) for a, b in windows]


def calendar(folder, *events, encoding="utf-8", end="\r\n"):
    body = [
        f"BEGIN:VEVENT\n{event if 'UID' in event else f'UID:{n} {event}'}\nEND:VEVENT"
        for n, event in enumerate(events)
    ]
    text = "\n".join(["BEGIN:VCALENDAR\nVERSION:2.0", *body, "END:VCALENDAR\n"])
    (folder / "a.ics").write_bytes(text.replace(" ", "\n").replace("\n", end).encode(encoding))
    return {"calendar": str(folder / "a.ics")}


def test_cron_follows_summer_time_and_runs_once_in_the_hour_that_it_skips_or_repeats():
    line = {"cron": "30 2 * * SUN", "for": "3h"} | BERLIN
    assert next_three(line) == [("26-03-22 01:30", 3), ("26-03-29 01:00", 3), ("26-04-05 00:30", 3)]
    assert next_three(line, date(2026, 10, 24))[:2] == [
        ("26-10-25 00:30", 3),
        ("26-11-01 01:30", 3),
    ]


def test_a_rare_cron_line_is_found_and_an_endless_one_ends_the_search():
    assert [s[:2] for s, _ in next_three({"cron": "0 0 29 2 *", "for": "1d"})] == ["28", "32", "36"]
    assert len(next_three({"cron": "0 * * * *", "for": "2h"})) == 1


def test_dates_are_whole_local_days():
    table = {"dates": ["2026-03-29", date(2026, 12, 25), "2026-12-26", "2020-01-01"]} | BERLIN
    assert next_three(table) == [("26-03-28 23:00", 23), ("26-12-24 23:00", 48)]


def test_a_range_takes_tomls_own_times_and_text():
    table = {"start": datetime(2026, 7, 1, 12), "end": "2026-07-01T12:00:00Z"} | BERLIN
    assert next_three(table) == [("26-07-01 10:00", 2)]


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\r\n"), ("utf-8-sig", "\n"), ("utf-16", "\r")]
)
def test_all_day_events_recur_in_the_mutes_zone(tmp_path, encoding, end):
    event = "SUMMARY:Fête DTSTART;VALUE=DATE:20200714 RRULE:FREQ=YEARLY;COUNT=8"
    table = calendar(tmp_path, event, encoding=encoding, end=end) | BERLIN
    assert next_three(table) == [("26-07-13 22:00", 24), ("27-07-13 22:00", 24)]


def test_a_recurring_event_keeps_its_zone_and_its_exceptions(tmp_path):
    at = ";TZID=Europe/London:2026"
    table = calendar(
        tmp_path,
        f"UID:a DTSTART{at}0302T090000 DURATION:PT2H RRULE:FREQ=WEEKLY EXDATE{at}0330T090000",
        f"UID:a RECURRENCE-ID{at}0413T090000 DTSTART{at}0414T100000 DTEND{at}0414T110000",
        "DTSTART:20260321T000000Z DURATION:PT1H STATUS:CANCELLED",
    )
    assert next_three(table) == [
        ("26-03-23 09:00", 2),
        ("26-04-06 08:00", 2),
        ("26-04-14 09:00", 1),
    ]


def test_outlooks_names_of_zones(tmp_path):
    table = calendar(tmp_path, "DTSTART;TZID=W._Europe_Standard_Time:20260701T090000 DURATION:PT1H")
    path = tmp_path / "a.ics"
    path.write_bytes(path.read_bytes().replace(b"_", b" "))
    assert next_three(table) == [("26-07-01 07:00", 1)]


def test_a_wild_time_is_not_muted_and_costs_no_search(tmp_path):
    daily = mutes(calendar(tmp_path, "DTSTART;VALUE=DATE:20200101 RRULE:FREQ=DAILY"))
    assert daily.holding("m", {}, micros(date(2026, 1, 1)))
    assert not daily.holding("m", {}, micros(date(9999, 1, 1)))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"cron": "0 25 * * *", "for": "1h"}, "mute 'mute 0': cron = '0 25 .* is wrong. Bad hour"),
        ({"cron": "0 0 2 * * SUN", "for": "1h"}, "five fields"),
        ({"cron": "0 0 30 2 *", "for": "1h"}, "is wrong"),
        ({"cron": "0 2 * * SUN"}, "cron and for go together"),
        ({"dates": ["25/12/2026"]}, "dates has '25/12/2026'"),
        ({"dates": ["2026-12-25"], "timezone": "Europe/Berlim"}, "Did you mean 'Europe/Berlin'"),
        ({"dates": ["2026-12-25"], "where": {"n": {"abov": 1}}}, "'abov' is no operator"),
        ({"start": "2026-01-02", "end": "2026-01-01"}, "end must be later"),
        ({"start": "soon", "for": "1h"}, "start = 'soon' is not a time"),
        ({"calendar": "nowhere.ics"}, "Cannot read the calendar nowhere.ics"),
        ({"calendar": __file__}, "does not begin with BEGIN:VCALENDAR"),
        ({}, "Say when"),
    ],
)
def test_mistakes(table, message):
    with pytest.raises(UserError, match=message):
        mutes(table)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("DTSTART:tomorrow", "wrong DTSTART"),
        ("SUMMARY:Party", "'Party' has no DTSTART"),
        ("DTSTART;TZID=Mars/Olympus:20260101T000000", "Mars/Olympus"),
        ("DTSTART:20260101T000000Z RRULE:FREQ=SECONDLY", "more often than hourly"),
        ("DTSTART:20260101T000000Z RRULE:FREQ=OFTEN", "cannot be used"),
        ("DTSTART:20260101T000000Z RRULE:FREQ=DAILY;INTERVAL=0", "INTERVAL"),
        ("SUMMARY:" + "x" * 2**20, "over 1 MiB"),
    ],
    ids=lambda text: text[:40],
)
def test_mistakes_in_a_calendar(tmp_path, event, message):
    with pytest.raises(UserError, match=message):
        mutes(calendar(tmp_path, event))
