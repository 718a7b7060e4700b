"""The routes and the status page, over a worker whose status the tests set."""

import asyncio
import contextlib
import dataclasses
import re
import socket
import subprocess
import threading

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from cpmstream.config import MonitorConfig
from cpmstream.errors import UserError
from cpmstream.monitors import SeriesView
from cpmstream.streaming.health import snapshot
from cpmstream.streaming.health.web import serve
from tests.alerts.events import event
from tests.browser import HOSTILE, PHONE, chromium, cut_off, visit
from tests.console.served import get
from tests.pages import DOCS, examples

TIMES = [f"2026-03-01T10:{minute}:00Z" for minute in (14, 15, 16)]
EARLIER = [("2026-03-01T10:12:00Z", 61.0), ("2026-03-01T10:13:00Z", 61.4)]
WARM = SeriesView(900, [68.0, 69.5, 68.75], TIMES, 1.0, None, 14.0, 28.0, EARLIER)
YOUNG = SeriesView(5, [1.0], [None], 0.25, "15 more observations", 0.0, 0.0)


class Worker:
    def __init__(self):
        monitor = MonitorConfig(name="temperature", topic="sensors", value=HOSTILE)
        self.now = snapshot.Snapshot(
            group="fleet",
            uptime=7300,
            rate=1234.5,
            monitors=[
                snapshot.MonitorStatus(monitor, 42, counts={"late": 2}, events={"change": 3})
            ],
            topics=[snapshot.TopicStatus("sensors", 9000, rejections={"malformed": 7})],
            partitions=[
                snapshot.PartitionStatus("sensors", 0, 9000, 17, 4.5),
                snapshot.PartitionStatus("sensors", 1, None, None, 0),
            ],
            recent_events=[event(1, key=HOSTILE), event(2, "silence", "\\xff")],
            incidents=snapshot.IncidentStatus(2, {"incidents": 9, "pages": 4}, 3, 1.5),
            plugin_failures={("method", "jump"): 5},
        )
        self.series = {HOSTILE.encode(): WARM, b"\xff": YOUNG, b"broken": None}

    def change(self, **fields):
        self.now = dataclasses.replace(self.now, **fields)

    def snapshot(self):
        return self.now

    def look_up(self, key):
        if key not in self.series:
            return []
        return [
            snapshot.FoundSeries("temperature", "sensors", 0, self.series[key], "It is corrupt")
        ]


@pytest.fixture
def worker():
    worker, loop, stack = Worker(), asyncio.new_event_loop(), contextlib.AsyncExitStack()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def call(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    worker.url = call(stack.enter_async_context(serve(worker, "127.0.0.1:0")))
    worker.stop = lambda: call(stack.aclose())
    yield worker
    worker.stop()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


def test_health_and_readiness_say_why_they_fail(worker):
    def checks():
        return get(f"{worker.url}/healthz"), get(f"{worker.url}/readyz")

    assert checks() == ((200, "ok\n"), (200, "ok\n"))
    worker.change(waiting_for="recovery")
    assert checks() == ((200, "ok\n"), (503, "waiting for recovery\n"))
    worker.change(waiting_for=None, problem="stuck")
    assert checks() == ((503, "stuck\n"), (503, "stuck\n"))


def test_metrics_pass_promtool_and_hold_no_key(worker, program):
    _, text = get(f"{worker.url}/metrics")
    command = [program("promtool"), "check", "metrics"]
    result = subprocess.run(command, input=text, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
    found = {(each.name, *sorted(each.labels.values())): each.value for each in samples}
    assert found.items() >= {
        (("cpmstream_records_total", "sensors"), 9000),
        (("cpmstream_rejections_total", "malformed", "sensors"), 7),
        (("cpmstream_events_total", "change", "temperature"), 3),
        (("cpmstream_events_total", "silence", "temperature"), 0),
        (("cpmstream_late_observations_total", "temperature"), 2),
        (("cpmstream_plugin_failures_total", "jump", "method"), 5),
        (("cpmstream_pages_total",), 4),
        (("cpmstream_pages_left",), 1.5),
        (("cpmstream_late_signs_total",), 0),
        (("cpmstream_series", "temperature"), 42),
        (("cpmstream_lag_offsets", "0", "sensors"), 17),
        (("cpmstream_checkpoint_age_seconds", "0", "sensors"), 4.5),
    }
    assert ("cpmstream_lag_offsets", "1", "sensors") not in found
    labels = {label for each in samples for label in each.labels}
    assert labels == {"topic", "partition", "monitor", "type", "reason", "kind", "plugin"}


def test_the_docs_name_every_metric_and_their_rules_are_valid(worker, program, tmp_path):
    served, documented = get(f"{worker.url}/metrics")[1], (DOCS / "observability.md").read_text()
    names = re.compile(r"cpmstream_\w+")
    assert set(names.findall(served)) == set(names.findall(documented))
    (tmp_path / "rules.yml").write_text(*examples("observability.md", "yaml"))
    subprocess.run([program("promtool"), "check", "rules", tmp_path / "rules.yml"], check=True)


def test_the_page_is_read_only_and_on_loopback_answers_no_foreign_name(worker):
    assert get(worker.url, method="POST")[0] == 405
    assert get(worker.url, headers={"Host": "other.example:6066"})[0] == 403
    assert get(worker.url, headers={"Host": "localhost:8000"})[0] == 200
    assert get(f"{worker.url}/healthz", headers={"Host": "other.example"})[0] == 200


async def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as other:
        bind = f"127.0.0.1:{other.getsockname()[1]}"
        with pytest.raises(UserError, match=f"Cannot listen on {bind}: Address already in use"):
            async with serve(Worker(), bind):
                pass


def test_the_status_page_in_a_browser(worker, program):
    with chromium(program("chromium")) as browser, visit(browser, worker.url) as page:
        expect(page.locator("#tiles dd")).to_have_text(["1,234", "17", "42", "3", "7"])
        expect(page.locator("#monitors")).to_contain_text(HOSTILE)
        expect(page.locator("#events")).to_contain_text(f"change of {HOSTILE}")
        events, monitors = (page.locator(each).bounding_box() for each in ("#events", "#monitors"))
        assert events["y"] < monitors["y"]

        page.locator("#events a").first.click()
        expect(page.locator(".series h2")).to_have_text(HOSTILE)
        expect(page.locator("#key")).to_have_value(HOSTILE)
        expect(page.locator(".series .change.up")).to_have_count(1)
        labels = page.locator(".series .chart text[text-anchor=end]").all_text_contents()
        assert min(map(float, labels)) <= 62
        assert max(map(float, labels)) >= 68
        expect(page.locator(".nearness")).to_contain_text("50% statistic 14 of 28")

        page.locator("#events a").last.click()
        expect(page.locator(".warm-up")).to_contain_text("25% 15 more observations")
        for key, answer in [("broken", "It is corrupt"), ("<b>", "no series with the key <b>")]:
            page.fill("#key", key)
            page.press("#key", "Enter")
            expect(page.locator("#found")).to_contain_text(answer)

        worker.change(recent_events=[event(n, key=HOSTILE) for n in range(5)])
        page.set_viewport_size({"width": PHONE, "height": 700})
        expect(page.locator("#events td a")).to_have_count(2)
        assert not cut_off(page, "html, #events td, #events .sentence")

        page.fill("#key", "half typed")
        worker.change(waiting_for="the brokers")
        expect(page.locator("#state")).to_contain_text("waiting for the brokers")
        expect(page.locator("#key")).to_have_value("half typed")
        worker.stop()
        expect(page.locator("#stale")).to_be_visible()
