"""`cpmstream console` on real Kafka."""

import asyncio
import json
import re
import sys

from aiokafka import AIOKafkaProducer

from cpmstream.config import load_config
from cpmstream.console.follower import Follower
from cpmstream.console.history.events import Events
from cpmstream.kafka.connection import client_arguments
from cpmstream.kafka.reader import Reader
from cpmstream.sandbox.process import Child
from tests.alerts.events import event
from tests.console.served import get, texts
from tests.kafka.clients import PATIENCE, create_topic, produce, unique, wait_until
from tests.streaming import admin
from tests.streaming.conftest import fleet_of, kernels  # noqa: F401
from tests.streaming.fleet import step


class Console(Child):
    def __init__(self, config):
        command = [sys.executable, "-m", "cpmstream", "console", config, "--bind", "127.0.0.1:0"]
        super().__init__(command, config.with_name("console.log"))

    def get(self, path):
        url = wait_until(lambda: re.search(r"is on (\S+)", self.output()) or not self.running)
        assert self.running, self.output()
        return get(url[1] + path)

    def shows(self, *sentences):
        wait_until(lambda: sorted(texts(self.get("/")[1], "sentence")) == list(sentences))


def write_config(folder, address, group):
    path = folder / "fleet.toml"
    path.write_text(f'[kafka]\nbrokers = ["{address}"]\ngroup = "{group}"\n')
    return path


def test_a_workers_page_is_shown_and_is_there_again_without_the_worker(fleet_of):  # noqa: F811
    fleet = fleet_of({"name": "level", "value": "v"}, extra="[incidents]\n", partitions=2)
    with Console(fleet.path) as console:
        worker = fleet.start().ready()
        fleet.produce(step(before=300, after=60, low=20, high=30))
        wait_until(lambda: texts(console.get("/")[1], "big")[:3] == ["1", "1", "1"], "the page")
        wait_until(lambda: "live · 1 worker" in console.get("/")[1], "the worker")
        status = worker.get("/?key=k")[1]
        assert worker.stop() == 0
        wait_until(lambda: "No worker is running" in console.get("/")[1], "its absence")
        assert console.stop() == 0
    drawn = json.loads(re.search(r'id="found".*?data-plot=\'(.*?)\'', status, re.S)[1])
    assert [round(level, -1) for _, _, level in drawn["levels"]] == [20, 30]

    last, [change] = fleet.incidents()[-1], fleet.events()
    with Console(fleet.path) as console:
        wait_until(lambda: console.get("/readyz")[0] == 200)
        assert texts(console.get("/")[1], "sentence") == [last["summary"], change["summary"]]
        assert "data-plot" in console.get(f"/incidents/{last['id']}")[1]


async def abort(broker, topic, record):
    options = {"bootstrap_servers": broker.address, "transactional_id": unique("aborted")}
    async with AIOKafkaProducer(**options) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(topic, json.dumps(record).encode())
        await producer.abort_transaction()


def test_it_waits_for_its_topic_passes_over_what_is_no_event_and_follows_a_new_topic(
    broker, tmp_path
):
    topic = f"{(group := unique('group'))}.changes"
    with Console(write_config(tmp_path, broker.address, group)) as console:
        wait_until(lambda: topic in console.get("/readyz")[1], "the reason")
        assert (console.get("/readyz")[0], console.get("/")[0]) == (503, 200)
        assert topic not in admin.call(broker, "list_topics")

        create_topic(broker, topic, partitions=3)
        asyncio.run(abort(broker, topic, event(0, key="aborted")))
        junk = [b"\xff{", None, b"[" * 10**5, {"id": 5}, event(1, detected_at="soon")]
        produce(broker, topic, [("k", each) for each in (*junk, event(2, key="a", novel=[1]))])
        console.shows("change of a")
        wait_until(lambda: "No worker is running" in console.get("/")[1], "the empty group")
        assert "5 records could not be read" in console.get("/")[1]

        admin.call(broker, "delete_topics", [topic])
        wait_until(lambda: console.get("/readyz")[0] == 503, "the loss of the topic")
        create_topic(broker, topic)
        produce(broker, topic, [("k", event(3, key="b"))])
        console.shows("change of b")
        assert console.get("/readyz")[0] == 200
        assert "Traceback" not in console.output()


async def test_of_a_topic_that_is_too_long_it_reads_the_newest_of_each_partition(broker, tmp_path):
    topic = create_topic(broker, partitions=2)
    produce(broker, topic, [{"value": event(n), "partition": n % 2} for n in range(400)])
    config = load_config(write_config(tmp_path, broker.address, "group"))
    events = Events(config, most=100)
    follower = Follower(topic, events.archive, events.entry)
    async with Reader(client_arguments(config.kafka), [topic]) as reader, asyncio.timeout(PATIENCE):
        task = asyncio.create_task(follower.run(reader))
        while not (follower.loaded or task.done()):
            await asyncio.sleep(0.05)
        task.cancel()
    kept = events.read_all(range(len(events.archive.rows)))
    assert sorted(int(each.id) for each in kept) == list(range(300, 400))
    assert events.archive.forgot
    events.archive.clear()


def test_a_config_without_kafka_is_refused(tmp_path):
    (tmp_path / "fleet.toml").write_text('[[monitor]]\nname = "m"\n')
    with Console(tmp_path / "fleet.toml") as console:
        assert console.wait(60)
        assert "[kafka]" in console.output()
