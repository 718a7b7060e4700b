"""Incidents through real workers. tests/streaming/partition/test_faults.py has more faults."""

import asyncio
import json
import subprocess
import sys
import time
from itertools import chain, islice

import pytest
from jsonschema import validate

from cpmstream.errors import UserError
from cpmstream.streaming import App
from tests.kafka.clients import create_topic, produce, read_committed, read_json, unique, wait_until
from tests.streaming import admin
from tests.streaming.fleet import INCIDENTS, PLAIN, REPARTITIONED, ROOT, START, readings, step
from tests.streaming.partition.test_clock import in_a_transaction
from tests.streaming.test_app import faust_worker

PAGING_APP = """
from cpmstream.streaming import App

app = App("{group}", broker="kafka://{address}", incidents={{"pages_per_day": 3}})
app.watch("{sensors}", name="level", value="v", time="ts")
results = app.topic("{results}")

@app.agent(app.incidents)
async def page(incidents):
    async for incident in incidents:
        if incident["page"]:
            await results.send(value=incident)
"""
SCHEMA = json.loads((ROOT / "cpmstream/incidents/incident.schema.json").read_text())


def replayed(fleet):
    command = [sys.executable, "-m", "cpmstream", "replay", "--config", fleet.path]
    done = subprocess.run([*command, "--kafka", "--incidents"], cwd=ROOT, capture_output=True)
    assert done.returncode == 0, done.stderr
    return list(map(json.loads, done.stdout.splitlines()))


def test_two_workers_give_the_replay_of_a_backlog_in_two_topics(broker, fleet_of):
    """One topic is repartitioned, and was written after the other. A partition stays empty."""
    other = create_topic(broker, partitions=2)
    monitors = PLAIN | {"silence": "1h"}, REPARTITIONED | {"topic": other}
    fleet = fleet_of(*monitors, extra=INCIDENTS, session_timeout="10s")
    fleet.produce(list(chain(*islice(readings(partitions=3), 900))))
    produce(broker, other, list(chain(*islice(readings(1, 6, partitions=2), 900))))
    workers = fleet.start("a"), fleet.start("b")
    expected = replayed(fleet)
    assert len(expected) > 20
    assert fleet.incidents(at_least=len(expected))[: len(expected)] == expected
    assert [worker.stop() for worker in workers] == [0, 0]


def test_a_step_pages_after_the_input_has_stopped(broker, fleet_of):
    fleet = fleet_of({"name": "level", "value": "v"}, extra="[incidents]\n", partitions=2)
    worker = fleet.start().ready()
    fleet.produce(step(before=300, after=60))
    wait_until(lambda: any(each["page"] for each in fleet.incidents()), "the page")
    record = read_committed(broker, f"{fleet.group}.incidents")[-1]
    incident = json.loads(record.value)
    validate(incident, SCHEMA)
    assert record.key.decode() == incident["id"]
    assert {name: value.decode() for name, value in record.headers} == {
        "ce_specversion": "1.0",
        "ce_id": f"{incident['id']}@{incident['at']}",
        "ce_source": f"/cpmstream/{fleet.group}",
        "ce_type": "cpmstream.incident",
        "ce_subject": incident["id"],
        "ce_time": incident["at"],
        "content-type": "application/json",
    }
    worker.until(lambda: "\ncpmstream_pages_total 1.0" in worker.get("/metrics")[1], "the metric")
    metrics = dict(line.rsplit(" ", 1) for line in worker.get("/metrics")[1].splitlines())
    assert metrics["cpmstream_incidents_total"] == metrics["cpmstream_open_incidents"] == "1.0"
    left = float(metrics["cpmstream_pages_left"])
    assert left == pytest.approx(incident["budget"]["left"], abs=0.02)
    assert worker.get("/")[0] == 200
    assert worker.stop() == 0


@pytest.mark.long
def test_a_lost_changelog_of_incidents_pages_nobody_again(broker, fleet_of):
    fleet, rounds = fleet_of(PLAIN, extra=INCIDENTS), readings()
    for _ in range(2):
        fleet.produce(list(chain(*islice(rounds, 400))))
        before, worker = len(fleet.incidents()), fleet.start()
        fleet.incidents(at_least=before + 1)
        fleet.settle()
        time.sleep(3)
        assert worker.stop() == 0
        admin.delete_topic(broker, f"{fleet.group}-incidents-changelog")
    fleet.assert_incidents_of_a_backlog()


@pytest.mark.long
def test_an_open_transaction_delays_a_page_by_the_stated_time_at_most(fleet_of):
    fleet = fleet_of(PLAIN, extra="[incidents]\n", partitions=2, session_timeout="3s")
    worker = fleet.start().ready()

    def await_page():
        fleet.produce([{"key": k, "value": v, "partition": 1} for k, v in step(after=60)])
        began = time.monotonic()
        wait_until(lambda: any(each["page"] for each in fleet.incidents()), "the page")
        assert time.monotonic() - began < 3 + 15 + 5 + 10  # the last is for a slow machine

    asyncio.run(in_a_transaction(fleet, {"v": 0, "ts": START}, await_page))
    worker.says("Incidents go on without")


def test_an_agent_of_the_users_own_reads_the_pages(broker, kernels, tmp_path):
    topics = {name: create_topic(broker) for name in ("sensors", "results")}
    source = PAGING_APP.format(group=unique("group"), address=broker.address, **topics)
    (tmp_path / "user_app.py").write_text(source)
    produce(broker, topics["sensors"], step(after=60))
    with faust_worker("user_app", tmp_path) as worker:
        incident, *_ = read_json(broker, topics["results"], at_least=1)
        assert worker.stop() == 0, worker.output()
    validate(incident, SCHEMA)
    assert incident["groups"] == [{"key": "k"}]


def test_an_app_has_incidents_only_when_it_asks_for_them():
    app = App("app", incidents={"pages_per_day": 3})
    app.watch("a", name="level")
    assert app.incidents.get_topic_name() == "app.incidents"
    assert [agent.channel.get_topic_name() for agent in app.agents.values()] == ["a", "app-signs"]
    assert "app-incidents-changelog" in app.tables.changelog_topics
    with pytest.raises(UserError, match=r"the group writes app\.incidents itself"):
        app.watch(app.incidents, name="loop")
    with pytest.raises(UserError, match="Give App or attach incidents="):
        _ = App("app").incidents
    with pytest.raises(UserError, match="Did you mean 'pages_per_day'"):
        App("app", incidents={"pages_a_day": 3})
