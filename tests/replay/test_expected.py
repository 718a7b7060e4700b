"""`peers` and `given` from a file to the events and the report."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.browser import HOSTILE, chromium, visit
from tests.monitors.expect.fleets import pool
from tests.monitors.feed import START
from tests.report.reports import charts

CONFIG = """
[incidents]
[[monitor]]
name = "cpu"
key = "host"
value = "cpu"
time = "ts"
labels = { pool = "pool" }
"""


def write(settings, by_series=False):
    table = pool(members=8, points=900)
    cpu = table.copy()
    cpu[700:, 3] *= 1.6
    cells = [(at, n) for at in range(900) for n in range(8)]
    name = HOSTILE.replace('"', '""')
    rows = [
        f'{START + 300 * at},web{n},"{name}",{cpu[at, n]:.2f},{20 * table[at, n - 1]:.0f}\n'
        for at, n in (sorted(cells, key=lambda cell: cell[1]) if by_series else cells)
    ]
    Path("in.csv").write_text("ts,host,pool,cpu,Requests\n" + "".join(rows))
    Path("c.toml").write_text(CONFIG + settings)
    return "in.csv", "--config", "c.toml"


def test_a_file_with_one_series_after_another_gives_the_same_events(replay):
    found = [replay(*write('peers = ["pool"]', by_series)).events for by_series in (False, True)]
    in_order, by_series = ([event | {"source": None} for event in each] for each in found)
    assert by_series == in_order
    [event] = (each for each in in_order if each["key"] == "web3")
    assert event["peers"]["low"] < event["expected"] < event["peers"]["high"]
    assert len(event["trace"]["expected"]) == len(event["trace"]["values"])


def test_a_driver_is_a_column_and_one_that_is_not_there_is_refused(replay):
    [event] = replay(*write('given = ["Requests"]')).events
    assert (event["key"], "peers" in event) == ("web3", False)
    refused = replay(*write('given = ["Requets"]'))
    assert refused.status == 2
    assert "Did you mean 'Requests'" in refused.errors


@pytest.fixture
def report(replay):
    assert replay(*write('peers = ["pool"]'), "--report", "out.html").status == 0
    return Path("out.html").resolve()


def test_the_report_draws_what_was_expected_and_the_groups_own_level(report, program):
    assert {chart["key"]: "expected" in chart for chart in charts(report)} == {
        f"all peers (pool={HOSTILE})": False,
        **{f"web{n}": True for n in range(8)},
    }
    with chromium(program("chromium")) as browser, visit(browser, report.as_uri()) as page:
        for where in (
            page.locator(".card", has_text="web3"),
            page.locator(".record-card", has_text="web3"),
        ):
            where.first.scroll_into_view_if_needed()
            for part in ".expected", ".peers":
                expect(where.first.locator(f".chart {part}").first).to_be_visible()
