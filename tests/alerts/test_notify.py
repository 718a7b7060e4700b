"""`cpmstream notify` on real Kafka."""

import asyncio
import contextlib
import json
import re
import subprocess
import sys
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete
from prometheus_client.parser import text_string_to_metric_families

from cpmstream.alerts import forwarder, outbox
from cpmstream.alerts.outbox import CAPACITY
from cpmstream.alerts.service import forward
from cpmstream.config import Config, build
from cpmstream.sandbox.broker import LocalBroker
from cpmstream.sandbox.process import Child
from tests.alerts.events import event, incident
from tests.kafka.clients import PATIENCE, create_topic, free_port, produce, unique, wait_until
from tests.pages import DOCS
from tests.receivers import Webhook

NOTIFY = [sys.executable, "-m", "cpmstream", "notify"]


class Group:
    def __init__(self, broker):
        self.broker = broker
        self.name = unique("fleet")
        self.topic = f"{self.name}.changes"
        self.incidents = f"{self.name}.incidents"
        self.bind = f"127.0.0.1:{free_port()}"

    async def get(self, path):
        def get():
            try:
                answer = urlopen(f"http://{self.bind}{path}")
            except HTTPError as error:
                answer = error
            with answer:
                return answer.status, answer.read().decode()

        return await asyncio.to_thread(get)

    async def metrics(self):
        """By name, summed over their labels."""
        totals = {}
        for family in text_string_to_metric_families((await self.get("/metrics"))[1]):
            for sample in family.samples:
                name = sample.name.removeprefix("cpmstream_notify_")
                totals[name] = totals.get(name, 0) + sample.value
        return totals

    async def reaches(self, **wanted):
        async with asyncio.timeout(PATIENCE):
            while not wanted.items() <= (await self.metrics()).items():
                await asyncio.sleep(0.1)

    @contextlib.asynccontextmanager
    async def admin(self):
        admin = AIOKafkaAdminClient(bootstrap_servers=self.broker.address)
        await admin.start()
        try:
            yield admin
        finally:
            await admin.close()

    def publish(self, *events):
        produce(self.broker, self.topic, [(each["key"], each) for each in events])

    def report(self, *incidents):
        produce(self.broker, self.incidents, [(each["id"], each) for each in incidents])

    @contextlib.asynccontextmanager
    async def notifying(self, *receivers, **tables):
        kafka = {"brokers": [self.broker.address], "group": self.name}
        config = build(Config, {"kafka": kafka, "notify": list(receivers), **tables})
        task = asyncio.create_task(forward(config, self.bind))
        try:
            yield
        finally:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task


@pytest.fixture
def group(broker):
    group = Group(broker)
    create_topic(broker, group.topic, partitions=2)
    return group


async def until(condition):
    await asyncio.to_thread(wait_until, condition)


def to(webhook, **settings):
    return {"kind": "webhook", "url": webhook.url} | settings


async def test_a_dead_receiver_holds_up_nobody_and_later_gets_everything(group, webhook):
    count = CAPACITY + 100
    group.publish(*(event(number, key=f"pump-{number % 7}") for number in range(count)))
    with Webhook(lambda _: 503) as dead:
        async with group.notifying(to(dead, name="dead"), to(webhook)):
            await until(lambda: len(webhook.accepted) == count and dead.requests)
        dead.answer = lambda _: 200
        async with group.notifying(to(dead, name="dead"), to(webhook)):
            await until(lambda: len(dead.accepted) == count)
    assert sorted(map(int, dead.ids())) == list(range(count))
    first_series = [int(each["id"]) for each in dead.accepted if each["key"] == "pump-0"]
    assert first_series == list(range(0, count, 7))


async def test_a_storm_of_refused_events_holds_up_no_other_series(group, webhook, monkeypatch):
    monkeypatch.setattr(outbox, "CAPACITY", 20)
    monkeypatch.setattr(outbox, "REFUSALS", 10**6)
    storm = [event(n, "silence", f"pump-{n}") for n in range(100)]
    group.publish(*storm, event("behind", key="pump-0"), event("other", key="other"))
    webhook.answer = lambda body: 422 if body["type"] == "silence" else 200
    async with group.notifying(to(webhook)):
        await until(webhook.ids)
        await group.reaches(held_series=100, sent_events_total=1)
    webhook.answer = lambda _: 200
    async with group.notifying(to(webhook)):
        await until(lambda: len(set(webhook.ids())) == 102)
        await group.reaches(held_series=0, lag_offsets=0, given_up_events_total=0)
    assert webhook.ids().index("0") < webhook.ids().index("behind")


async def test_what_retention_deletes_in_an_outage_is_logged_and_counted(
    group, webhook, monkeypatch, caplog
):
    monkeypatch.setattr(outbox, "CAPACITY", 10)
    produce(group.broker, group.topic, [{"value": event(n), "partition": 0} for n in range(50)])
    webhook.answer = lambda _: 503
    async with group.notifying(to(webhook)), group.admin() as admin:
        await until(lambda: webhook.requests)
        await group.reaches(lag_offsets=50, lost_offsets_total=0, ready=0, healthy=1)
        assert await group.get("/healthz") == (200, "ok\n")
        problem = "cannot send to webhook: it answered 503 Service Unavailable\n"
        assert await group.get("/readyz") == (503, problem)

        await admin.delete_records({TopicPartition(group.topic, 0): RecordsToDelete(45)})
        await group.reaches(lost_offsets_total=35)
        webhook.answer = lambda _: 200
        await group.reaches(lag_offsets=0, sent_events_total=15, lost_offsets_total=35, ready=1)
        assert await group.get("/readyz") == (200, "ok\n")
        names = {f"cpmstream_notify_{n}" for n in await group.metrics() if "process" not in n}
    assert webhook.ids() == [str(n) for n in (*range(10), *range(45, 50))]
    assert caplog.text.count("Retention deleted offsets 10 to 44") == 1
    assert names == set(re.findall(r"cpmstream_notify_\w+", (DOCS / "receivers.md").read_text()))


@pytest.mark.parametrize("rebalanced", [False, True])
async def test_a_deleted_topic_is_waited_for_and_then_read_from_its_start(
    group, webhook, monkeypatch, rebalanced
):
    revoked, revoke = [], forwarder.Forwarder.on_partitions_revoked
    if rebalanced:
        monkeypatch.setattr(forwarder, "METADATA_EVERY", 0.5)
        monkeypatch.setattr(
            forwarder.Forwarder,
            "on_partitions_revoked",
            lambda self, partitions: revoked.extend(partitions) or revoke(self, partitions),
        )
    webhook.answer = lambda body: 503 if body["id"] == "old" else 200
    async with group.notifying(to(webhook, start_from="latest")), group.admin() as admin:
        await until(lambda: group.publish(event("old")) or webhook.requests)
        await admin.delete_topics([group.topic])
        await until(lambda: revoked or not rebalanced)
        async with asyncio.timeout(PATIENCE):
            while "does not exist" not in (await group.get("/readyz"))[1]:
                await asyncio.sleep(0.1)
        assert group.topic not in await admin.list_topics()
        await asyncio.to_thread(create_topic, group.broker, group.topic, 2)
        group.publish(event("first"), event("second"))
        await until(lambda: "second" in webhook.ids())
        assert (await group.metrics())["lost_offsets_total"] >= 1
    assert webhook.ids()[:2] == ["first", "second"]


async def test_only_committed_events_of_the_chosen_monitors_are_sent(group, webhook, caplog):
    async with AIOKafkaProducer(
        bootstrap_servers=group.broker.address, transactional_id=group.name
    ) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(group.topic, json.dumps(event("aborted")).encode(), b"pump-17")
        await producer.abort_transaction()
    junk = [b"\xff", None, b"[" * 100_000, b'{"id": 1}']
    produce(group.broker, group.topic, [("pump-17", value) for value in junk])
    group.publish(event("elsewhere", monitor="pressure"), event("wanted"))
    async with group.notifying(to(webhook, monitors=["temperature"])):
        await until(webhook.ids)
    assert webhook.ids() == ["wanted"]
    assert caplog.text.count("is not an event") == len(junk)


async def test_a_restart_repeats_nothing_and_a_new_receiver_can_skip_the_past(
    group, webhook, caplog
):
    caplog.set_level("INFO", "cpmstream")
    group.publish(event("old"))
    async with group.notifying(to(webhook)):
        await until(lambda: "Sent to webhook" in caplog.text)
    with Webhook() as new:
        async with group.notifying(to(webhook), to(new, name="new", start_from="latest")):
            await until(lambda: group.publish(event("new")) or (new.ids() and webhook.ids()[1:]))
    assert "old" not in new.ids() + webhook.ids()[1:]


async def test_a_silence_fires_until_resumed_through_restarts_of_both(group, alertmanager, caplog):
    def silent():
        return sorted(alert["labels"]["key"] for alert in alertmanager.firing())

    caplog.set_level("INFO", "cpmstream")
    receiver = {"kind": "alertmanager", "url": alertmanager.url}
    group.publish(event(0, "silence", "a"), event(1, "silence", "b"), event(2, "resumed", "b"))
    async with group.notifying(receiver):
        await until(lambda: caplog.text.count("Sent to") == 3)
    assert silent() == ["a"]

    async with group.notifying(receiver):
        for _ in range(2):
            alertmanager.kill()
            alertmanager.start()
            await until(silent)
            assert silent() == ["a"]
        group.publish(event(3, "resumed", "a"))
        await until(lambda: not silent())
    assert caplog.text.count("Sent to") == 4


PAGING = {"incidents": {"pages_per_day": 2}, "console": {"url": "https://example.com"}}


async def test_a_page_is_one_alert_and_two_messages_through_restarts(group, alertmanager, webhook):
    def summaries():
        return [alert["annotations"]["summary"] for alert in alertmanager.firing()]

    create_topic(group.broker, group.incidents, partitions=2)
    receivers = {"kind": "alertmanager", "url": alertmanager.url}, to(webhook, kind="chat")
    group.publish(event("no page"))
    group.report(incident("minor", page=False), incident("a", page=False), incident("a"))
    async with group.notifying(*receivers, **PAGING):
        await until(summaries)
        await group.reaches(sent_events_total=2, lag_offsets=0)
    assert summaries() == ["a on 1"]

    group.report(incident("a", hosts=["web-1", "web-2"]))
    async with group.notifying(*receivers, **PAGING):
        await until(lambda: summaries() == ["a on 2"])
        alertmanager.kill()
        alertmanager.start()
        await until(summaries)
        [alert] = alertmanager.firing(host="web-1", incident_id="a")
        assert alert["generatorURL"] == "https://example.com/incidents/a"
        group.report(incident("a", "recovered", hosts=["web-1", "web-2"]))
        await until(lambda: not summaries() and len(webhook.accepted) >= 2)
    assert [each["text"].split(":")[0] for each in webhook.accepted] == ["Page", "Recovered"]


async def test_incidents_are_waited_for_held_and_counted_as_events_are(group, webhook, caplog):
    webhook.answer = lambda body: 422 if body["id"] == "bad" else 200
    group.publish(event("change"))
    receivers = to(webhook, name="pager"), to(webhook, name="log", send="events")
    async with group.notifying(*receivers, **PAGING), group.admin() as admin:
        await until(webhook.ids)
        waiting = f"pager is waiting for topic {group.incidents}\n"
        assert await group.get("/readyz") == (503, waiting)
        assert "with [incidents] in its config" in caplog.text

        await asyncio.to_thread(create_topic, group.broker, group.incidents, 1)
        group.report(event("misplaced"), incident("good"), incident("bad"))
        await group.reaches(held_series=1, unreadable_records_total=1, sent_events_total=2)
        await admin.delete_records({TopicPartition(group.incidents, 0): RecordsToDelete(3)})
        await group.reaches(held_series=0, lost_offsets_total=1, lag_offsets=0, ready=2)
    assert webhook.ids() == ["change", "good"]
    assert f"offsets 2 to 2 of {group.incidents}[0]" in caplog.text


def write_config(folder, address, group, url):
    path = folder / "notify.toml"
    path.write_text(
        f'[kafka]\nbrokers = ["{address}"]\ngroup = "{group}"\nsession_timeout = "3s"\n'
        + (f'[[notify]]\nkind = "webhook"\nurl = "{url}"\n' if url else "")
    )
    return path


def test_the_command_waits_for_its_topic_and_loses_nothing_when_killed(broker, webhook, tmp_path):
    group = Group(broker)
    config = write_config(tmp_path, broker.address, group.name, f"{webhook.url}/hunter2")
    command = [*NOTIFY, config, "--log-format", "json", "--bind", group.bind]
    webhook.answer = lambda body: 200 if body["id"] == "0" else 500
    with Child(command, tmp_path / "log") as first:
        wait_until(lambda: "does not exist" in first.output())
        waiting = f"webhook is waiting for topic {group.topic}\n"
        assert asyncio.run(group.get("/readyz")) == (503, waiting)
        create_topic(broker, group.topic)
        group.publish(*map(event, range(3)))
        wait_until(lambda: first.output().count("Cannot send") >= 2)
    webhook.answer = lambda _: 200
    with Child(command, tmp_path / "log") as second:
        wait_until(lambda: "2" in webhook.ids())
        assert second.stop() == 0
    assert webhook.ids() == ["0", "1", "2"]
    log = (tmp_path / "log").read_text()
    assert "hunter2" not in log
    assert all("exception" not in json.loads(line) for line in log.splitlines())


@pytest.mark.parametrize(
    ("url", "message"), [(None, "names no receiver"), ("http://127.0.0.1:1", "Cannot reach Kafka")]
)
def test_a_mistake_gives_one_message(tmp_path, url, message):
    config = write_config(tmp_path, f"127.0.0.1:{free_port()}", "fleet", url)
    result = subprocess.run([*NOTIFY, config], capture_output=True, text=True)
    assert result.returncode == 2
    [line] = result.stderr.splitlines()
    assert message in line


@pytest.mark.long
def test_two_processes_share_the_work_and_wait_out_a_broker_crash(webhook, tmp_path):
    with LocalBroker(tmp_path / "kafka") as kafka:
        group = Group(kafka)
        create_topic(kafka, group.topic, partitions=4)
        command = [*NOTIFY, write_config(tmp_path, kafka.address, group.name, webhook.url)]
        rounds = iter(range(0, 1000, 100))

        def publish_and_receive():
            first = next(rounds)
            group.publish(*(event(n, key=f"pump-{n}") for n in range(first, first + 100)))
            wait_until(lambda: set(map(int, webhook.ids())) == set(range(first + 100)))

        with Child(command, tmp_path / "a") as a, Child(command, tmp_path / "b") as b:
            wait_until(lambda: "Forwarding" in a.output() and "Forwarding" in b.output())
            publish_and_receive()
            kafka.kill()
            kafka.start()
            publish_and_receive()
            a.kill()
            publish_and_receive()
            assert b.stop() == 0
