"""What the pages say, given records that the tests write."""

import re
import time
from urllib.parse import quote, urljoin

import numpy as np
import pytest

from cpmstream import links
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.observations import Observations
from tests.alerts.events import event, incident
from tests.console.made import excursion, member, record, silence, step
from tests.console.served import START, Served, at, get, hrefs, plots, texts
from tests.pages import DOCS


@pytest.fixture
def console():
    tables = {"incidents": {"group_by": "host"}, "console": {"url": "https://example.com/a"}}
    with Served(**tables) as served:
        yield served


def change(name, minutes, key="pump-17", **fields):
    times = {"changed_at": at(minutes - 1), "detected_at": at(minutes), "summary": name}
    return event(name, key=key, **times | fields)


def told(name, minutes, score=5, **fields):
    times = {"began_at": at(minutes), "at": at(minutes), "summary": name, "score": score}
    return incident(name, **times | fields)


def test_open_incidents_come_first_and_each_is_as_its_last_record_has_it(console):
    console.add(
        told("weak", 0, 2, page=False),
        told("over", 1, 90),
        told("growing", 2, 1, page=False),
        told("absorbed", 3, 50, page=False),
        told("absorbed", 4, 50, page=False, status="ended", merged_into="growing"),
        told("growing", 5, 30),
        told("over", 6, 90, status="recovered"),
    )
    page = console.page("/")
    assert texts(page, "sentence") == ["growing", "weak", "over"]
    assert texts(page, "big")[:3] == ["2", "2", "0"]
    assert texts(console.page("/list?of=paged"), "sentence") == ["over", "growing"]
    assert 'incidents/growing">a wider incident' in console.page("/incidents/absorbed")
    assert "its series were back by 2026-03-01 00:06" in console.page("/incidents/over")


def test_the_budget_is_that_of_the_time_which_is_shown(console):
    console.add(told("a", 0, budget={"left": 1.0}), told("b", 2880, budget={"left": 0.25}))
    for until, left in [("01T06:00", "1"), ("03T06:00", "0.7"), ("09T00:00", "4")]:
        assert texts(console.page(f"/?until=2026-03-{until}"), "big")[3] == left
    console.add(told("disaster", 2881, budget={"left": -1.0}))
    assert "at 2 a day, and 1 over" in console.page("/?until=2026-03-03T00:01")


def test_a_period_has_its_own_events_and_the_incidents_that_were_open_in_it(console):
    console.add(change("old", 0), change("new", 600, labels={"host": "web-2"}))
    console.add(told("lasting", 0), told("brief", 0), told("brief", 9, status="ended"))
    for query, shown in {
        "range=1h": ["lasting", "new"],
        "range=all": ["lasting", "brief", "new", "old"],
        "range=1h&until=2026-03-01T00:30": ["lasting", "brief", "old"],
        "range=all&group=web-2": ["new"],
        "range=all&group=web-1": ["lasting", "brief"],
    }.items():
        assert texts(console.page(f"/?{query}"), "sentence") == shown, query


def test_a_past_period_counts_its_own_pages_and_what_was_open_at_its_end(console):
    console.add(told("throughout", 0), told("throughout", 900, status="recovered"))
    console.add(told("inside", 310), told("inside", 320, status="recovered"))
    console.add(told("paged later", 330, page=False), told("paged later", 400, 9))
    console.add(told("after", 500))
    period = "range=1h&until=2026-03-01T06:00"
    page = console.page(f"/?{period}")
    assert texts(page, "big")[:2] == ["2", "1"]
    assert page.count('r="5"') == 1
    assert texts(console.page(f"/list?of=paged&{period}"), "sentence") == ["inside"]
    opened = console.page(f"/list?of=open&{period}")
    assert texts(opened, "sentence") == ["paged later", "throughout"]
    assert texts(opened, "badge bad") == ["open", "open"]
    assert texts(console.page("/?range=10h"), "big")[:2] == ["2", "3"]


@pytest.mark.parametrize("period", ["range=96m&until=2026-03-01T01:36", "range=all", "range=50m"])
def test_each_cell_of_the_timeline_opens_just_the_events_that_it_counts(console, period):
    """Many lie on the edge between two cells."""
    console.add(*(change(f"e{n}", 50 + n % 7 / 2, f"k{n % 17}") for n in range(40)))
    page, listed = console.page(f"/?{period}"), []
    counts = re.findall(r"<title>(\d+) events?</title>", page)
    for href, count in zip(hrefs(page, 'class="cell"'), counts, strict=True):
        listed += (found := texts(console.page(href), "sentence"))
        assert len(found) == int(count)
    assert sorted(listed) == sorted(f"e{n}" for n in range(40))
    [others] = hrefs(page, "all others")
    assert len(texts(console.page(others), "sentence")) == 10


@pytest.mark.parametrize(
    ("workers", "badge", "words"),
    [(2, "good", "live · 2 workers"), (0, "bad", "No worker"), (None, "soft", "Kafka does not")],
)
def test_it_is_live_only_while_a_worker_runs(console, workers, badge, words):
    console.fleet.workers = workers
    page = console.page("/")
    assert texts(page, f"badge {badge}")[0].startswith(words)
    assert bool(texts(page, "badge good")) == bool(workers)


def test_a_decision_is_shown_where_a_record_has_one(console):
    waits, pages = ({"rule": "novel", "text": text} for text in ("It waits.", "It is gross."))
    console.add(told("old", 0), told("new", 1, page=False, decision=waits))
    console.add(told("new", 2, decision=pages), told("new", 3, decision=pages))
    assert texts(console.page("/"), "decision") == ["It is gross."]
    assert texts(console.page("/incidents/old"), "decision") == []
    shown = texts(console.page("/incidents/new"), "decision")
    assert shown == ["It is gross.", "It waits.", "It is gross."]


def test_a_recent_time_is_told_by_its_age_and_one_wild_clock_hides_nothing(console):
    now = (time.time() - START) / 60
    console.add(change("recent", now - 12.5), change("wild", now + 10**7))
    page = console.page("/")
    assert texts(page, "sentence") == ["wild", "recent"]
    assert "12 min ago" in page


def test_a_long_list_has_pages(console):
    console.add(*(change(f"e{n}", n) for n in range(30)))
    first, second = (texts(console.page(f"/list?page={n}"), "sentence") for n in (1, 2))
    assert first + second == [f"e{n}" for n in reversed(range(30))]


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ("EB-1", ["load of web-10", "temperature of web-1"]),
        ('"web-1"', ["temperature of web-1"]),
        ("oad", ["load of web-10"]),
        ("zür", ["temperature of db"]),
        ("site=zürich db", ["temperature of db"]),
        ("site=zürich web", []),
        ("zurich", ["temperature of db"]),
        ('"SITE=ZU\u0308RICH"', ["temperature of db"]),
        ("lodz", ["load of web-10"]),
        ("wéb-10", ["load of web-10"]),
        (".*", []),
    ],
)
def test_search_matches_part_of_a_key_field_or_label(console, query, found):
    console.add(
        change("a", 0, "web-1"), change("b", 1, "web-10", field="load", labels={"a": "Łódź"})
    )
    console.add(change("c", 2, "db", labels={"site": "Zürich"}))
    assert texts(console.page(f"/search?q={quote(query)}"), "name") == found


def test_a_series_has_its_events_once_each_and_its_incidents(console):
    console.add(change("a", 0), change("b", 5), change("b", 5), change("other", 6, field="x"))
    console.add(told("big", 7, hosts=["pump-17"], monitor="temperature"), told("apart", 8))
    page = console.page("/series?monitor=temperature&key=pump-17")
    assert texts(page, "sentence") == ["b", "a", "big"]


def test_a_series_has_all_its_history_or_else_that_of_the_period(console):
    events = excursion("a", 100, 200, 20, 30)
    console.add(*events, *silence("a", 3000), change("of another", 50_000))
    for minute, status in (101, "open"), (201, "recovered"):
        console.add(record("i", minute, [member(events[0])], status=status, summary="i"))
    path = links.series_path("temperature", "a")
    assert len(texts(console.page(path), "sentence")) == 4
    assert texts(console.page(f"{path}&range=30m&until=2026-03-01T02:30"), "sentence") == ["i"]
    page = console.page(f"{path}&range=1h&until=2026-03-09T00:00")
    [plot] = plots(page)
    assert plot["box"] == [1000 * START + hours * 3_600_000 for hours in (191, 192)]
    assert [each["type"] for each in plot["events"]] == ["silence"]
    assert "0 events in this time" in page


def test_the_period_goes_along_to_every_page(console):
    console.add(fault := step("a", 100, 20, 30), record("i", 101, [member(fault)]))
    period = "range=6h&until=2026-03-01T03%3A00"
    for path in ("/?", "/list?", "/noise?", "/search?q=a&", "/incidents/i?"):
        page = console.page(path + period)
        onward = hrefs(page, "/series") + hrefs(page, "/incidents/") + hrefs(page, "Fleet")
        assert len(onward) > 1
        assert all(href.endswith(period) for href in onward)
        assert 'name="range" value="6h"' in page


@pytest.mark.parametrize("path", ["/noise", "/list", "/search", "/incidents/a%2Fb", "/readyz"])
def test_a_trailing_slash_leads_to_the_same_page(console, path):
    console.add(change("a", 0), told("a/b", 1))
    query = "?range=1h&until=2026-03-01T00%3A30&q=a%26b"
    assert console.page(f"{path}/{query}") == console.page(path + query)


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/?range=soon", 400, "range"),
        ("/?until=yesterday", 400, "is not a time"),
        ("/list?page=0", 400, "page must be"),
        ("/list?of=cats", 400, "Choose events"),
        ("/series?key=a", 400, "needs monitor and key"),
        ("/series?monitor=a&key=%ff", 404, "no record of this series"),
        ("/incidents/%3Cb%3E", 404, "no record of this incident"),
        ("/?until=0001-01-01&range=3650d", 200, "Nothing was reported"),
        ("/?range=0.1ms", 200, "Events"),
        ("/series?monitor=temperature&key=pump-17&until=0001-01-01", 200, "0 events in this"),
        ("/?until=9999-12-31T23:59&range=1s", 200, "Nothing was reported"),
    ],
)
def test_a_bad_address_is_explained(console, path, status, words):
    console.add(change("a", 0))
    answer = get(console.url + path)
    assert answer[0] == status
    assert words in answer[1]


def test_it_is_read_only_and_on_loopback_answers_no_foreign_name(console):
    assert get(console.url, method="POST")[0] == 405
    for path in ("/", "/list", "/search?q=a", "/noise", "/series", "/incidents/a"):
        assert get(console.url + path, headers={"Host": "other.example"})[0] == 403
    for name in ("localhost:8000", "[::1]:1", "Example.com"):
        assert get(console.url, headers={"Host": name})[0] == 200
    assert get(f"{console.url}/readyz", headers={"Host": "other.example"}) == (200, "ok\n")


def test_links_stay_under_the_path_of_a_proxy(console):
    console.add(change("a", 0), told("b", 1))
    for path in ("/", "/incidents/b"):
        links = re.findall(r'(?:<a [^>]*href|action)="([^"]*)"', console.page(path))
        assert len(links) > 4
        for link in links:
            assert urljoin(f"https://example.com/a{path}", link).startswith(
                "https://example.com/a/"
            )


def test_the_docs_name_pages_that_exist(console):
    console.add(change("a", 0, "K", monitor="M", field="F"), told("ID", 1))
    paths = re.findall(r"^\| `(/[^`]*)`", (DOCS / "console.md").read_text(), re.M)
    assert len(paths) == 8
    assert all(map(console.page, paths))


@pytest.mark.parametrize(
    "settings",
    [
        {"value": ["a", "b"], "method": "multivariate-cusum"},
        {"every": "5m", "aggregate": "max", "time": "time"},
        {"key": ["site", "host"]},
        {"trace": False},
    ],
)
def test_the_events_of_any_monitor_are_shown(settings):
    values = np.random.default_rng(1).normal(size=(1000, 2)) + 20 * (np.arange(1000) > 700)[:, None]
    rows, vectors = np.arange(1000), values if "method" in settings else None
    times = (int(START) + 60 * rows) * 10**6
    with Served({"name": "m"} | settings) as console:
        series = SeriesSet(Monitor(console.fleet.config.monitors[0]))
        series.enroll([])
        batch = Observations([b"eu|web"] * 1000, values[:, 0], times, rows, vectors=vectors)
        [found] = series.apply(batch)
        console.add(found.to_dict())
        for path in ("/", links.series_path("m", found.key, found.field)):
            assert texts(page := console.page(path), "sentence") == [found.summary]
            assert ("data-plot='" in page) == settings.get("trace", True)
