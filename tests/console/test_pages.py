"""The console in Chromium."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.alerts.events import event, incident
from tests.browser import HOSTILE, PHONE, chromium, cut_off, too_small_to_tap, visit
from tests.console.made import excursion, member, record, silence, step
from tests.console.served import Served, at

LONG = HOSTILE + "w" * 120
MONITORS = [
    {"name": "load", "silence": "10m"},
    {"name": "errors", "kind": "events"},
    {"name": "orders", "kind": "arrivals"},
]


@pytest.fixture(scope="module")
def browser(program):
    with chromium(program("chromium")) as browser:
        yield browser


@pytest.fixture(scope="module")
def console():
    """All three series of the long key change at minute 900. Another key was silent before."""
    levels = {"load": (20, 30), "errors": (0.02, 0.9), "orders": (0.02, 0.1)}
    steps = [
        step(LONG, 906, *pair, id=name, monitor=name, labels={"key": LONG})
        for name, pair in levels.items()
    ]
    quiet = silence("web-2", 400, 500, monitor="load")
    why = {"rule": "gross", "text": LONG}
    with Served(*MONITORS, incidents={}) as served:
        served.add(*steps, *quiet, record("steps", 907, list(map(member, steps)), decision=why))
        for minute, status in (411, "open"), (501, "recovered"):
            served.add(record("quiet", minute, [member(quiet[0])], status=status))
        yield served


@pytest.mark.parametrize(("width", "scheme"), [(1280, "light"), (PHONE, "dark")])
def test_from_the_first_screen_to_the_series_that_changed(browser, console, width, scheme):
    def all_is_whole():
        assert not cut_off(page, "html, .sentence, .headline, .decision, td, dd")
        assert width != PHONE or not too_small_to_tap(page)
        assert "NaN" not in page.locator("main").inner_html()

    with visit(browser, console.url, width, scheme) as page:
        story = page.locator("#open .record-card").first
        expect(story.locator(".sentence")).to_contain_text(LONG)
        expect(story.locator(".badge")).to_have_text(["paged", "open"])
        expect(story.locator(".decision")).to_have_text(LONG)
        expect(story.locator(".chart .line")).to_have_count(1)
        expect(page.locator(".lanes > a")).to_contain_text([HOSTILE, "web-2"])
        expect(page.locator(".lanes > a")).to_have_count(2)
        expect(page.locator("#closed .chart")).to_contain_text(["no records"])
        all_is_whole()

        story.locator(".sentence").click()
        expect(page.locator("#groups .chip")).to_contain_text(HOSTILE)
        expect(page.locator("#incident .decision")).to_have_text(LONG)
        expect(page.locator(".member .chart")).to_have_count(3)
        places = page.locator(".member .change.up line:not(.found)").evaluate_all(
            "(all) => all.map((line) => line.getBoundingClientRect().x)"
        )
        assert len(places) == 3
        assert np.ptp(places) < 0.05 * width
        expect(page.locator(".member .level")).to_have_count(6)
        expect(page.locator(".member .found")).to_have_count(3)
        all_is_whole()

        page.locator(".member .sentence", has_text="load of").click()
        expect(page.locator(".headline")).to_have_text(f"load of {LONG}")
        expect(page.locator("#chosen .chart")).to_be_visible()
        labels = page.locator("#chosen text[text-anchor=end]").all_text_contents()
        assert {"20", "30"} <= set(labels)
        page.locator("#chosen .drawn").hover()
        expect(page.locator("#chosen output")).to_contain_text("2026-03-01 14:")
        all_is_whole()

        page.locator("#series a.chip").click()
        expect(page.locator("#series td.name")).to_have_count(3)
        all_is_whole()
        page.fill("#q", "ONERROR=")
        page.press("#q", "Enter")
        expect(page).to_have_url(f"{console.url}/search?q=ONERROR%3D")
        expect(page.locator("#incidents .sentence").first).to_contain_text(LONG)
        page.get_by_text("Noisiest").click()
        expect(page.locator("#series")).to_contain_text(HOSTILE)
        all_is_whole()


@pytest.mark.parametrize("width", [1280, PHONE])
@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_text_and_lines_stand_out_in_either_scheme(browser, console, width, scheme):
    def luminance(selector, part):
        colour = page.locator(selector).first.evaluate(f"(e) => getComputedStyle(e).{part}")
        channels = np.array(colour.removeprefix("rgb(").rstrip(")").split(","), float) / 255
        return ((channels + 0.055) / 1.055) ** 2.4 @ [0.2126, 0.7152, 0.0722] + 0.05

    with visit(browser, console.url, width, scheme) as page:
        card = luminance(".record-card", "backgroundColor")
        assert (card > 0.5) == (scheme == "light")
        for each in [(".sentence", "color"), (".record-card .soft", "color"), (".line", "stroke")]:
            assert not 1 / 4.5 < luminance(*each) / card < 4.5  # as WCAG asks


def test_a_series_keeps_the_range_that_one_came_with_and_zooms_and_moves(browser):
    def shows(times, changes):
        expect(page.locator("#period")).to_contain_text(re.compile(times))
        expect(page.locator("#course .change path")).to_have_count(changes)
        expect(page.locator("#events .record-card")).to_have_count(changes)

    with Served() as console:
        console.add(*excursion("a", 100, 200, 20, 30), *excursion("a", 500, 600, 20, 30))
        with visit(browser, f"{console.url}/?range=6h&until=2026-03-01T12:00") as page:
            page.locator("#events .sentence").first.click()
            shows("06:00 to 2026-03-01 12:00", 2)
            page.get_by_label("Earlier").click()
            shows("00:00 to 2026-03-01 06:00", 2)
            page.get_by_label("Zoom out").click()
            shows("21:00 to 2026-03-01 09:00", 3)
            page.get_by_label("Later").click()
            shows("09:00 to 2026-03-01 21:00", 1)
            page.get_by_label("Zoom in").click()
            shows("12:00 to 2026-03-01 18:00", 0)
            page.get_by_text("4 in all").click()
            shows("00:2. to 2026-03-01 10:1.", 4)

            first, _, third, _ = (each.bounding_box() for each in page.locator(".found").all()[:4])
            page.mouse.move(first["x"] + 40, first["y"] + 100)
            page.mouse.down()
            page.mouse.move(third["x"] + 40, first["y"] + 100)
            page.mouse.up()
            shows("01:5. to 2026-03-01 08:3.|02:0. to 2026-03-01 08:4.", 2)
            zoomed = page.locator("#period > .soft").inner_text()
            page.get_by_text("Fleet", exact=True).click()
            expect(page.locator("#tiles")).to_be_visible()
            expect(page.locator("#period > .soft")).to_have_text(zoomed)


def test_a_return_that_only_the_incident_tells_of_is_marked_on_the_chart(browser):
    spike = member(step("a", 100, 20, 60), named=False)
    with Served() as console:
        console.add(record("i", 300, [spike], status="recovered"))
        with visit(browser, f"{console.url}/incidents/i") as page:
            expect(page.locator(".member .recovered")).to_have_text("back")
            expect(page.locator(".member .badge")).to_have_text("back")


def test_on_a_phone_a_tap_anywhere_on_a_lane_opens_its_group(browser, console):
    with visit(browser, console.url, PHONE) as page:
        lane = page.locator(".lanes > svg").last.bounding_box()
        page.mouse.click(lane["x"] + lane["width"] - 5, lane["y"] + 5)
        expect(page).to_have_url(f"{console.url}/?group=web-2")
        assert not too_small_to_tap(page)


def test_new_records_appear_by_themselves_and_hostile_labels_stay_text(browser):
    labels = {HOSTILE: HOSTILE}
    trace = {"times": [at(n) for n in range(4)], "values": [1, 1, 5, 5]}
    with Served() as console, visit(browser, f"{console.url}/incidents/a") as page:
        expect(page.locator("#problem")).to_contain_text("no record of this incident")
        console.add(incident("a", hosts=[HOSTILE], common=labels, summary=HOSTILE))
        expect(page.locator("#common .chip")).to_have_text(f"{HOSTILE} {HOSTILE}")

        page.goto(console.url)
        page.fill("#q", "half typed")
        console.add(event(1, key=HOSTILE, field=HOSTILE, labels=labels, trace=trace))
        expect(page.locator("#events .chart .line")).to_have_count(1)
        expect(page.locator("#q")).to_have_value("half typed")
        page.locator("#events .sentence").click()
        expect(page).to_have_title(f"{HOSTILE} of {HOSTILE} · cpmstream")
        console.stop()
        expect(page.locator("#stale")).to_be_visible()
