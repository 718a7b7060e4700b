"""The report in headless Chromium."""

import numpy as np
import pytest
from msgspec import convert
from playwright.sync_api import expect

from cpmstream.monitors.observations import Observations
from cpmstream.report.paging import Outcome, Paging
from cpmstream.report.published import PublishedIncident
from cpmstream.report.replay import ReplayReport
from tests.alerts.events import incident
from tests.browser import HOSTILE, PHONE, chromium, cut_off, too_small_to_tap, visit
from tests.report.reports import MINUTE, START, observations, replay, steps


@pytest.fixture(scope="module")
def browser(program):
    with chromium(program("chromium")) as browser:
        yield browser


@pytest.fixture(scope="module")
def fleet_report(tmp_path_factory):
    """A thousand calm pumps, and a second monitor whose hostile key changes and falls silent."""
    report, path = ReplayReport(), tmp_path_factory.mktemp("report") / "out.html"
    calm = (observations(b"pump-%d" % n, steps(10, each=100, seed=n)) for n in range(1000))
    budgets = replay(report, calm, name="pumps", arl0=1e9)
    minutes = np.repeat(np.arange(1200), 2)
    kept = np.flatnonzero((np.arange(2400) % 2) | (minutes < 600) | (minutes > 700))
    keys = [b"\xff" if row % 2 else HOSTILE.encode() for row in kept]
    values = np.column_stack([steps(10, 30, 20), steps(5, 5, 5)]).ravel()
    ovens = Observations(keys, values[kept], START + MINUTE * minutes[kept], kept)
    report.write(path, budgets | replay(report, [ovens], value=HOSTILE, silence="10m", arl0=1e5))
    return path


@pytest.fixture
def page(browser, fleet_report):
    with visit(browser, fleet_report.as_uri()) as page:
        yield page


def test_the_series_with_changes_comes_first_with_its_key_as_text(page):
    card = page.locator(".card").first
    expect(card.locator("b")).to_have_text(HOSTILE)
    for part, count in [(".up", 1), (".down", 1), (".level", 3), (".silence", 1), (".line", 2)]:
        expect(card.locator(f".chart {part}")).to_have_count(count)
    monitor = page.locator(".monitor").last
    expect(monitor).to_contain_text(f"value {HOSTILE}")
    expect(monitor.locator(".found .big")).to_have_text("2")
    expect(monitor.locator(".budget .big")).to_have_text("0.023")
    expect(monitor.locator(".found .rate")).to_have_text("2.4 a day")


def test_a_thousand_series_are_drawn_as_they_come_into_view(page, fleet_report):
    expect(page.locator("#count")).to_have_text("1,002 series")
    expect(page.locator(".card .chart").first).to_be_visible()
    assert page.locator(".chart").count() < 100
    page.locator(".card").last.scroll_into_view_if_needed()
    expect(page.locator(".card").last.locator(".line")).to_have_count(1)
    assert fleet_report.stat().st_size < 2e6


def test_series_can_be_found_filtered_and_sorted(page):
    page.fill("#search", "PUMP-99")
    expect(page.locator(".card b")).to_have_text(["pump-99", *(f"pump-99{n}" for n in range(10))])
    page.fill("#search", "pümp-999")
    expect(page.locator(".card b")).to_have_text(["pump-999"])
    page.fill("#search", "")
    page.select_option("#monitor", "temperature")
    page.select_option("#order", "key")
    expect(page.locator("#count")).to_have_text("2 of 1,002 series")
    page.select_option("#show", "calm")
    expect(page.locator(".card b")).to_have_text(["\\xff"])


def test_a_series_opens_with_its_events_and_zooms(page):
    page.locator(".card").first.click()
    expect(page.locator("#detail-key")).to_have_text(HOSTILE)
    kinds = ["level up", "silence", "resumed", "level down"]
    expect(page.locator("#detail-events .badge")).to_have_text(kinds)
    expect(page.locator("#detail-events .wraps").first).to_contain_text(HOSTILE)

    box = page.locator("#detail-chart").bounding_box()
    page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 100)
    expect(page.locator("#readout")).to_contain_text("2026-03-02 03:")
    page.mouse.down()
    page.mouse.move(box["x"] + 0.45 * box["width"], box["y"] + 100)
    page.mouse.up()
    expect(page.locator("#detail-chart .change")).to_have_count(1)
    page.keyboard.press("ArrowRight")
    expect(page.locator("#detail-key")).not_to_have_text(HOSTILE)


def test_on_a_phone_the_text_of_events_is_whole(browser, fleet_report):
    with visit(browser, fleet_report.as_uri(), PHONE, "dark") as page:
        assert not cut_off(page, "html")
        page.locator(".card").first.click()
        assert not cut_off(page, "#detail-events td")
        assert not too_small_to_tap(page)


def test_an_incident_has_its_decision_as_text_where_its_record_has_one(browser, tmp_path):
    records = [incident("new", decision={"rule": "gross", "text": HOSTILE}), incident("old")]
    own = Outcome(2, frozenset(["new", "old"]))
    report, path = ReplayReport(), tmp_path / "out.html"
    budgets = replay(report, [observations(b"a", steps(10))])
    report.write(path, budgets, Paging(own, [own], 2, convert(records, list[PublishedIncident])))
    with visit(browser, path.as_uri(), PHONE) as page:
        page.locator("#paging summary").click()
        for part in ("#paging", ".record-cards"):
            expect(page.locator(f"{part} .decision")).to_have_text([HOSTILE])
        assert not cut_off(page, "html, .decision")
        assert not too_small_to_tap(page)


def test_awkward_series_are_drawn_without_errors(browser, tmp_path):
    awkward = {
        b"constant": np.full(50, 21.5),
        b"": [1.0],
        b"zeros": np.zeros(50),
        b"unusable": [np.nan, np.inf],
        b"huge": [1e70, -1e70, 1.7e308],
        b"tiny": [5e-324, 0, 1e-320],
        b"offset": 1e9 + steps(0) / 100,
    }
    report = ReplayReport()
    budgets = replay(report, [observations(*each) for each in awkward.items()])
    budgets |= replay(report, [observations(b"once", [1, 1], [0, 0])], name="a", kind="arrivals")
    budgets |= replay(report, [observations(b"", [])], name="nothing")
    report.write(tmp_path / "out.html", budgets)
    with visit(browser, (tmp_path / "out.html").as_uri()) as page:
        expect(page.locator(".card .line")).to_have_count(6)
        expect(page.get_by_text("Too few usable observations")).to_have_count(2)
        expect(page.locator(".monitor").last).to_contain_text("No record gave")
        labels = page.locator(".card", has_text="offset").locator("text").all_text_contents()
        assert "1,000,000,000.02" in labels
        assert "NaN" not in page.locator("#cards").inner_html()
