"""Routes, acks, and what receivers are sent after the config has been edited."""

import asyncio

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from cpmstream.alerts.offset_metadata import OffsetMetadata
from tests.alerts.delivery import PAGING, deliver, receiver
from tests.alerts.events import event, incident
from tests.alerts.test_notify import Group, to, until
from tests.kafka.clients import create_topic
from tests.receivers import Alertmanager

KEY = "k" * 32
CPU = {"name": "system", "silence": "5m"}


@pytest.fixture
def group(broker):
    group = Group(broker)
    for topic in group.topic, group.incidents:
        create_topic(broker, topic)
    return group


def actions(webhook):
    return [(each["event_action"], each["dedup_key"].split("/")[1]) for each in webhook.accepted]


async def run(group, to_whom, then, **tables):
    async with group.notifying(to_whom, **tables):
        await until(then)
        await asyncio.sleep(0.3)


async def test_an_incident_reaches_the_receiver_of_each_of_its_regions(webhook):
    records = [
        incident("both", label_sets=[{"region": "eu", "n": "1"}, {"region": "us", "n": "2"}]),
        incident("crossed", label_sets=[{"region": "eu", "n": "2"}, {"region": "us", "n": "1"}]),
        incident("vast", label_sets=[{"region": "us", "n": None}]),
        incident("earlier", common={"region": "us"}, groups=[{"n": "3"}]),
        incident("bare", label_sets=[{"host": "a"}]),
    ]
    where = {"region": "us", "n": {"at_least": 2}}
    await deliver(receiver("webhook", webhook.url, PAGING, where=where), *records)
    assert webhook.ids() == ["both", "vast", "earlier"]


async def test_the_end_follows_the_trigger_though_the_labels_have_changed(webhook):
    shop, bank = ({"labels": {"team": team}} for team in ("shop", "bank"))
    events = [
        event(0, "silence", **shop),
        event(1, "resumed", **bank),
        event(2, "resumed", "b", **bank),
    ]
    await deliver(receiver("alertmanager", webhook.url, where={"team": "shop"}), *events)
    assert {alert["labels"]["key"] for body in webhook.accepted for alert in body} == {"pump-17"}
    last = webhook.accepted[-1][-1]
    assert (last["labels"]["team"], last["startsAt"]) == ("shop", last["endsAt"])


async def test_each_limit_is_an_alert_of_its_own(webhook):
    kinds = ("breach", "above 8"), ("breach", "above 15"), ("cleared", "above 8")
    events = [event(n, kind, limit=limit) for n, (kind, limit) in enumerate(kinds)]
    await deliver(receiver("pagerduty", webhook.url, routing_key=KEY), *events)
    first, second, end = webhook.accepted
    assert [each["event_action"] for each in webhook.accepted] == ["trigger", "trigger", "resolve"]
    assert first["dedup_key"] == end["dedup_key"] != second["dedup_key"]


async def test_an_ack_reaches_pagerduty_once(webhook):
    ack = {"at": "2026-03-01T10:22:00Z", "by": "oncall"}
    records = [
        incident("a"),
        incident("a", ack=ack),
        incident("a", ack=ack),
        incident("b", ack=ack),
    ]
    await deliver(
        receiver("pagerduty", webhook.url, PAGING, routing_key=KEY),
        *records,
        incident("a", "recovered", ack=ack),
    )
    assert actions(webhook) == [
        ("trigger", "a"),
        ("acknowledge", "a"),
        ("trigger", "b"),
        ("acknowledge", "b"),
        ("resolve", "a"),
    ]
    assert webhook.accepted[1] == {
        "routing_key": KEY,
        "dedup_key": "fleet/a",
        "event_action": "acknowledge",
    }


async def test_a_breach_triggers_again_an_incident_that_had_paged_for_less(webhook):
    records = (incident("a", decision={"rule": rule}) for rule in ("rare", "limit", "limit"))
    await deliver(receiver("pagerduty", webhook.url, PAGING, routing_key=KEY), *records)
    assert actions(webhook) == [("trigger", "a")] * 2


async def test_a_note_and_a_name_stay_text_in_chat(webhook):
    text = "<!channel> [x](https://a.example)\n @all"
    record = incident("a", summary=f'load rose (after "{text}")', notes=[{"text": text}])
    await deliver(receiver("chat", webhook.url, PAGING), record, record | {"ack": {"by": text}})
    page, acked = (each["text"] for each in webhook.accepted)
    assert acked.startswith("Acknowledged by &lt;!channel&gt;")
    assert not any(mark in page + acked for mark in ("<!", "](", "://", "@all", "\n"))


def test_offset_metadata_fits_kafkas_limit_or_says_that_it_does_not_know():
    few, many = (
        OffsetMetadata(at=1.0).with_open(range(10**9, 10**9 + 50 * n, 50)) for n in (1000, 2000)
    )
    assert len(OffsetMetadata.read(few.text()).open) == 1000
    assert many.open is OffsetMetadata.read("").open is None


async def test_whoever_got_the_trigger_gets_the_resolve_after_its_monitor_is_renamed(
    group, webhook
):
    pagerduty = to(webhook, kind="pagerduty", routing_key=KEY)
    group.report(incident("mine"), incident("theirs", monitor="other"))
    await run(group, pagerduty | {"monitors": ["system"]}, lambda: webhook.accepted, incidents={})
    group.report(incident("theirs", "ended", monitor="other"), incident("mine", "ended"))
    await run(
        group, pagerduty | {"monitors": ["renamed"]}, lambda: webhook.accepted[1:], incidents={}
    )
    assert actions(webhook) == [("trigger", "mine"), ("resolve", "mine")]


async def test_removing_incidents_resolves_their_pages_and_sends_nothing_old(group, webhook):
    pagerduty = to(webhook, kind="pagerduty", routing_key=KEY)
    group.publish(event("old"))
    group.report(incident("a"), incident("b"), incident("b", "recovered"))
    await run(group, pagerduty, lambda: webhook.accepted[2:], incidents={})
    group.publish(event("new"))
    await run(group, pagerduty, lambda: webhook.accepted[4:])
    assert sorted(actions(webhook)[3:]) == [("resolve", "a"), ("trigger", "new")]
    group.publish(event("newer"))
    group.report(incident("missed"))
    await run(group, pagerduty, lambda: webhook.accepted[5:])
    group.report(incident("c"))
    await run(group, pagerduty, lambda: webhook.accepted[6:], incidents={})
    assert actions(webhook)[5:] == [("trigger", "newer"), ("trigger", "c")]


async def test_so_it_is_after_an_earlier_release_which_committed_only_offsets(
    group, program, tmp_path
):
    with Alertmanager(program("prometheus-alertmanager"), tmp_path) as manager:
        to_manager = {"kind": "alertmanager", "url": manager.url}
        group.publish(event("old"))
        group.report(incident("a"), incident("a", hosts=("web-1", "web-2")))
        await run(group, to_manager, manager.firing, incidents={})
        name, tp = f"{group.name}.notify.alertmanager", TopicPartition(group.incidents, 0)
        async with AIOKafkaConsumer(
            bootstrap_servers=group.broker.address, group_id=name, enable_auto_commit=False
        ) as earlier:
            earlier.assign([tp])
            await earlier.commit({tp: 2})
        await run(group, to_manager, lambda: not manager.firing())
        assert not manager.firing()


async def test_a_silence_is_resolved_when_its_monitor_is_removed(group, webhook):
    group.publish(event(0, "silence"), event(1, "silence", monitor="system"))
    monitors = [CPU, CPU | {"name": "temperature"}]
    await run(group, to(webhook), lambda: webhook.accepted[1:], monitor=monitors)
    await run(group, to(webhook), lambda: webhook.accepted[2:], monitor=[CPU])
    [end] = webhook.accepted[2:]
    assert (end["type"], end["monitor"], end["key"]) == ("resumed", "temperature", "pump-17")
