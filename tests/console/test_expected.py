"""The console draws what `peers` and `given` expected, from the records of a real run."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser import chromium, visit
from tests.console.served import Served, hrefs, plots
from tests.monitors.expect.fleets import observed, pool, replayed

SETTINGS = {"peers": {"peers": True}, "given": {"given": ["rps"]}}


@pytest.fixture(scope="module", params=SETTINGS)
def found(request):
    """The console, and the event of the one series that has left."""
    settings, table = SETTINGS[request.param], pool(members=8, points=900)
    drivers = 20 * np.roll(table, 1, axis=1) if "given" in settings else None
    table[850:, 3] *= 1.6
    events, pages, _ = replayed(observed(table, drivers=drivers), **settings)
    [event] = (each for each in events if each.key == "s3")
    with Served({"name": "cpu", "key": "host", "time": "ts", **settings}, incidents={}) as served:
        served.add(*(json.loads(each.to_json()) for each in (event, *pages)))
        yield served, event


def test_each_page_has_the_expected_values_and_the_band_of_the_event(found):
    console, event = found
    incident, *_, series = hrefs(overview := console.page("/"), "cpu of s3 is")
    band = (event.peers.low, event.peers.high) if event.peers else (event.expected,) * 2
    for page in overview, console.page(incident), console.page(series):
        [piece] = next(plot["expected"] for plot in plots(page) if "expected" in plot)
        _, lines, lows, highs = zip(*piece, strict=True)
        assert lines == pytest.approx(event.trace.expected)
        assert (lows[-1], highs[-1]) == pytest.approx(band, rel=0.001)


def test_a_faulty_series_is_drawn_above_them(found, program):
    def top_of_end(part):
        script = "(path) => path.getPointAtLength(path.getTotalLength()).y"
        return chart.locator(part).last.evaluate(script)

    console, _ = found
    with chromium(program("chromium")) as browser, visit(browser, console.url) as page:
        page.locator("#open .sentence", has_text="cpu of s3").click()
        chart = page.locator(".member .chart").first
        expect(chart.locator(".expected")).to_be_visible()
        assert "NaN" not in chart.inner_html()
        assert top_of_end(".line") < top_of_end(".expected") - 20
