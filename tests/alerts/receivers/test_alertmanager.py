import asyncio
import json
import time
from datetime import datetime

import pytest

from cpmstream.alerts.receivers import alertmanager as module
from cpmstream.alerts.receivers.alertmanager import Alertmanager
from cpmstream.alerts.receivers.receiver import Source
from cpmstream.config import MonitorConfig
from cpmstream.config.notify import NotifyConfig
from tests.alerts.delivery import FLEET, PAGING, Delivery, deliver
from tests.alerts.events import event, incident, notice
from tests.kafka.clients import wait_until
from tests.receivers import Alertmanager as Server

DAY = 86_400


def receiver(url, monitors=(), **settings):
    config = NotifyConfig(kind="alertmanager", url=url, **settings)
    return Alertmanager(config, Source("fleet", monitors))


async def send(to, *notices):
    try:
        await to.send(notices)
    finally:
        await to.close()


def lifetime(alert):
    return datetime.fromisoformat(alert["endsAt"]).timestamp() - time.time()


async def test_a_change_is_one_alert_however_often_it_is_sent(alertmanager):
    key, shown = 'pompe "é"\n\x1b[2J<script>', 'pompe "é"\\n\\x1b[2J<script>'
    to = receiver(alertmanager.url, labels={"severity": "page"}, resolve_after="1h")
    await send(to, notice(1, key=key), notice(1, key=key), notice(2, key=key))
    assert len(alertmanager.firing()) == 2
    [alert] = alertmanager.firing(event_id="1")
    assert alert["labels"] == {
        "alertname": "CpmstreamChange",
        "group": "fleet",
        "monitor": "temperature",
        "key": shown,
        "aspect": "level",
        "direction": "up",
        "event_id": "1",
        "severity": "page",
    }
    assert alert["annotations"]["summary"] == f"change of {shown}"
    assert alert["annotations"]["after_level"] == "68.9"
    assert alert["annotations"]["detected_at"] == "2026-03-01T10:14:50Z"
    assert 0 <= time.time() - datetime.fromisoformat(alert["startsAt"]).timestamp() < 200
    assert 3400 < lifetime(alert) <= 3600


async def test_an_event_fires_whatever_its_own_time(alertmanager):
    times = ["0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z", None]
    notices = [notice(at, key="", detected_at=moment) for at, moment in enumerate(times)]
    await send(receiver(f"{alertmanager.url}/api/v2/alerts/"), *notices)
    assert len(alertmanager.firing()) == 3


@pytest.mark.parametrize("clock_ahead", [0, 30])
async def test_resumed_resolves_the_silence_of_its_series(alertmanager, monkeypatch, clock_ahead):
    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() + clock_ahead)
    silences = [notice(0, "silence"), notice(1, "silence", "other")]
    await send(receiver(alertmanager.url), *silences, notice(2, "resumed"))
    [alert] = alertmanager.firing(alertname="CpmstreamSilence")
    assert alert["labels"]["key"] == "other"
    assert lifetime(alert) > 365 * DAY
    await send(receiver(alertmanager.url), notice(3, "silence"), notice(4, "resumed", "other"))
    assert [alert["labels"]["key"] for alert in alertmanager.firing()] == ["pump-17"]


async def test_a_short_silence_ends_though_our_clock_is_ahead(alertmanager, monkeypatch):
    now = time.time
    monkeypatch.setattr(time, "time", lambda: now() + 2)
    to = receiver(alertmanager.url)
    silence = notice(0, "silence", age=-1)
    await to.send([silence])
    await to.send([silence])
    assert len(alertmanager.firing()) == 1
    await send(to, notice(1, "resumed"))
    wait_until(lambda: not alertmanager.firing())


@pytest.mark.parametrize(
    ("group_wait", "spread"), [(4, 0.4), pytest.param(None, 10, marks=pytest.mark.long)]
)
async def test_what_befalls_a_fleet_is_one_page(program, tmp_path, webhook, group_wait, spread):
    """With the route in the docs. None leaves `group_wait` at Alertmanager's own 30 s."""
    route = {"receiver": "pager", "group_by": ["alertname", "monitor"]}
    route |= {"group_wait": f"{group_wait}s"} if group_wait else {}
    pager = {"name": "pager", "webhook_configs": [{"url": webhook.url, "send_resolved": False}]}
    config = json.dumps({"route": route, "receivers": [pager]})
    with Server(program("prometheus-alertmanager"), tmp_path, config) as server:
        to = receiver(server.url)
        await to.send([notice(0, "silence", "brief", age=-1), notice(1, "resumed", "brief")])
        for number in range(20):
            key = f"pump-{number}"
            await to.send([notice(number, key=key), notice(number, "silence", key)])
            await asyncio.sleep(spread / 20)
        await to.close()
        wait_until(lambda: len(webhook.accepted) >= 2)
    pages = [(page["groupLabels"]["alertname"], len(page["alerts"])) for page in webhook.accepted]
    assert sorted(pages) == [("CpmstreamChange", 20), ("CpmstreamSilence", 20)]


async def test_the_query_of_its_address_is_kept_as_written(webhook):
    await send(receiver(f"{webhook.url}/a%2Fb/?token=x%2Fy"), notice(0))
    assert webhook.requests[0].path == "/a%2Fb/api/v2/alerts?token=x%2Fy"


async def test_a_silence_ends_when_its_series_expires(alertmanager):
    to = receiver(
        alertmanager.url, [MonitorConfig(name="temperature", silence="1d", expire_after="3d")]
    )
    fresh, expired = notice(0, "silence"), notice(1, "silence", "gone", age=3 * DAY)
    to.remember(fresh)
    to.remember(expired)
    assert list(to.reminders()) == [[fresh]]
    await send(to, fresh)
    assert lifetime(alertmanager.firing()[0]) == pytest.approx(2 * DAY, abs=200)


def opened_and_closed(source, count):
    """Each opens and ends at once. The first record puts some pairs astride two requests."""
    if source is PAGING:
        pairs = (incident(f"i{n}", status) for n in range(count) for status in ("open", "ended"))
        return [incident("lasting"), *pairs]
    pairs = (event(n, kind, f"k{n}") for n in range(count) for kind in ("silence", "resumed"))
    return [event("lasting", "silence", "lasting"), *pairs]


@pytest.mark.parametrize("source", [FLEET, PAGING], ids=["silences", "incidents"])
@pytest.mark.parametrize("count", [300, pytest.param(4000, marks=pytest.mark.long)])
async def test_what_opens_and_ends_at_once_is_not_left_firing(
    program, tmp_path, webhook, monkeypatch, source, count
):
    """By what a pager is told, since the API lists the right alerts even when it is not."""
    monkeypatch.undo()
    often = {"group_wait": "0s", "group_interval": "200ms", "repeat_interval": "200ms"}
    pager = {"name": "pager", "webhook_configs": [{"url": webhook.url, "send_resolved": False}]}
    config = json.dumps({"route": {"receiver": "pager"} | often, "receivers": [pager]})
    with Server(program("alertmanager"), tmp_path, config) as server:
        to = Alertmanager(NotifyConfig(kind="alertmanager", url=server.url), source)
        await deliver(to, *opened_and_closed(source, count))
        told = len(webhook.accepted)
        wait_until(lambda: [page for page in webhook.accepted[told:] if len(page["alerts"]) == 1])
    assert "lasting" in webhook.accepted[-1]["alerts"][0]["labels"].values()


async def test_a_request_holds_the_last_version_of_each_alert(webhook):
    kinds = ("silence", "resumed", "silence")
    notices = [notice(n, kind, key) for key in "ab" for n, kind in enumerate(kinds)][:-1]
    await send(receiver(webhook.url), *notices)
    [alerts] = webhook.accepted
    assert [(each["labels"]["key"], lifetime(each) > 0) for each in alerts] == [
        ("a", True),
        ("b", False),
    ]


async def test_an_end_is_not_committed_until_it_has_been_sent_again(webhook, monkeypatch):
    monkeypatch.setattr(module, "CONFIRM_AFTER", 1000)
    async with Delivery(receiver(webhook.url), [event(0), event(1, "silence")]) as delivery:
        await delivery.step()
        delivery.partition.events.append(event(2, "resumed"))
        await delivery.step()
        assert (len(webhook.accepted), delivery.feed.done) == (2, 2)
        monkeypatch.setattr(module, "CONFIRM_AFTER", 0)
        webhook.answer = lambda _: 503
        await delivery.run(lambda: delivery.status.failure)
        assert delivery.feed.done == 2
        webhook.answer = lambda _: 200
        await delivery.run()
    _, end, again = webhook.accepted
    assert again == end
    assert (delivery.status.sent, delivery.status.failure) == (3, None)


async def test_a_reminder_holds_back_no_offset(webhook):
    async with Delivery(receiver(webhook.url), [event(0, "silence")]) as delivery:
        await delivery.run()
        await delivery.receiver.send(*delivery.receiver.reminders())
        assert delivery.feed.done == 1
