"""Limits, mutes and actions through real workers, `notify` and Alertmanager, and `kill -9`."""

import asyncio
import contextlib
import json
import sys
import time

from typer.testing import CliRunner

from cpmstream.cli import app
from cpmstream.config import Config, build
from cpmstream.kafka.actions import read_actions
from cpmstream.sandbox.process import Child
from tests.console.served import get
from tests.kafka.clients import create_topic, free_port, produce, unique, wait_until
from tests.receivers import Alertmanager, Webhook
from tests.streaming.fleet import ROOT, repeating

FRIDGES = {
    "name": "temp",
    "value": "v",
    "time": "ts",
    "method": "none",
    "limit": {"above": 8, "for": "1s"},
}
RECEIVERS = """[incidents]
window = "2s"
[console]
user_header = "X-User"
[[mute]]
name = "scrapped"
start = 2020-01-01
end = 2099-01-01
where = {{ key = "c" }}
[[notify]]
kind = "alertmanager"
url = "{0.url}"
[[notify]]
kind = "pagerduty"
url = "{1.url}"
routing_key = "k"
where = {{ key = "a" }}
"""


def program_of(name):
    return sys.executable, "-m", "cpmstream", name


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def reporting(fleet, temperatures):
    """Each fridge has its own partition, and sends what the dict says, at the present time."""

    def send():
        now, readings = round(time.time(), 3), enumerate(temperatures.items())
        fleet.produce(
            [{"key": key, "value": {"v": v, "ts": now}, "partition": n} for n, (key, v) in readings]
        )

    return repeating(send, every=0.25)


def test_actions_take_effect_once_through_a_crash_and_as_in_replay(fleet_of, program, tmp_path):
    with contextlib.ExitStack() as stack:
        manager = stack.enter_context(Alertmanager(program("prometheus-alertmanager"), tmp_path))
        pagerduty, fridges = stack.enter_context(Webhook()), {"a": 4, "b": 4, "c": 20, "d": 4}
        # Checkpoints are rare, so that after the crash much is derived again.
        fleet = fleet_of(
            FRIDGES, extra=RECEIVERS.format(manager, pagerduty), checkpoint_every="10m"
        )
        workers, path = [fleet.start("a"), fleet.start("b")], fleet.path
        notify = [*program_of("notify"), path, "--bind", "127.0.0.1:0"]
        stack.enter_context(Child(notify, tmp_path / "notify.log", cwd=ROOT))
        console, address = [*program_of("console"), path], f"127.0.0.1:{free_port()}"
        stack.enter_context(
            Child([*console, "--bind", address], tmp_path / "console.log", cwd=ROOT)
        )
        command("note", path, "door <b>fixed</b>", "--where", "key=a")
        command("mute", path, "defrost", "--for", "1h", "--where", "key=b", "--by", "ops")
        assert "Mute defrost" in command("mute", path, "--list")
        for worker in workers:
            worker.ready()
        with reporting(fleet, fridges):
            time.sleep(3)  # until the mute holds
            fridges |= {"a": 12, "b": 12}
            [alert] = wait_until(manager.firing, "a page")
            assert alert["annotations"]["summary"].endswith('(after "door <b>fixed</b>")')

            command("ack", path, (first := alert["labels"]["incident_id"])[:8], "--by", "ops")
            unknown = {"action": "ack", "at": "2020-01-01T00:00:00Z", "incident": "0" * 16}
            produce(fleet.broker, fleet.config.kafka.actions_name, [("", b"{oops"), ("", unknown)])
            command("unmute", path, "defrost")
            for worker in workers:
                worker.kill()
            fleet.start("c")
            [second] = wait_until(lambda: manager.firing(key="b"), "a page for b")
            wait_until(
                lambda: manager.firing(key="a")[0]["annotations"].get("acknowledged_by"), "the ack"
            )

            page = f"http://{address}/incidents/{second['labels']['incident_id']}"
            wait_until(lambda: get(page)[0] == 200, "the console to have it")
            form = f"do=expected&incident={page[-16:]}".encode()
            headers = {"X-User": "ops", "Origin": f"http://{address}"}
            assert (
                "expected, by ops"
                in get(f"http://{address}/actions", data=form, headers=headers)[1]
            )
            fridges["a"] = 4
            wait_until(lambda: not manager.firing() and pagerduty.accepted[2:], "the resolves")

        series = f"http://{address}/series?monitor=temp&key=c"
        wait_until(lambda: "muted by &#39;scrapped" in get(series)[1], "a series with no event")
        assert [(each["event_action"], each["dedup_key"][-16:]) for each in pagerduty.accepted] == [
            (action, first) for action in ("trigger", "acknowledge", "resolve")
        ]
    assert "expected" in command("verdict", path, "--list")
    command("verdict", path, first, "noise", "--by", "ops")
    wait_until(lambda: f"{first}  noise" in command("verdict", path, "--list"), "the verdict")
    reasons = [dict(record.headers)["message"][:11] for record in fleet.rejected()]
    assert reasons == [b"It is not a", b"No incident"]

    events, replay = fleet.events(), ["replay", "--config", path, "--kafka"]
    assert [(each["key"], each["type"]) for each in events] == [
        ("a", "breach"),
        ("b", "breach"),
        ("a", "cleared"),
    ]
    assert list(map(json.loads, command(*replay).splitlines())) == events

    def history(records):
        return sorted(
            (r["id"], r["status"], r["decision"]["rule"], "ack" in r, r["summary"]) for r in records
        )

    assert history(map(json.loads, command(*replay, "--incidents").splitlines())) == history(
        fleet.incidents()
    )

    explained = command("explain", path, "c")
    assert "muted by 'scrapped'" in explained
    assert "not yet in breach of the limit above 8" in explained
    earlier = command("explain", path, "a", "--at", events[0]["detected_at"])
    earlier = " ".join(earlier.split())
    assert f"Incident {first} paged at" in earlier
    assert "ops acknowledged it" in earlier
    assert "State in breach of the limit above 8" in earlier


async def test_a_watched_topic_that_has_the_name_is_not_taken_for_actions(broker, caplog):
    group = unique("shop")
    kafka, topic = {"brokers": [broker.address], "group": group}, f"{group}.actions"
    await asyncio.to_thread(produce, broker, create_topic(broker, topic), [("a", {"v": 1})])
    config = build(Config, {"kafka": kafka, "monitor": [{"name": "m", "topic": topic}]})
    assert await read_actions(config) == []
    assert "another use for" in caplog.text
    [entry] = await read_actions(build(Config, {"kafka": kafka}))
    assert "Unknown setting 'v'" in entry.problem
