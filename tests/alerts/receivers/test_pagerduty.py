"""Against a stand-in on loopback, which keeps the documented rules of the Events API v2."""

import json
import time

import pytest

from cpmstream.alerts import outbox
from cpmstream.alerts.receivers.receiver import Undelivered
from tests.alerts.delivery import FLEET, LINKED, PAGING, Delivery, deliver, receiver
from tests.alerts.events import event, incident, notice
from tests.receivers import Webhook

KEY = "0123456789abcdef" * 2


class Service(Webhook):
    def __init__(self):
        super().__init__(self._enqueue)
        self.open, self.pages = {}, 0

    def _enqueue(self, body):
        action, name, payload = body["event_action"], body["dedup_key"], body.get("payload", {})
        valid = body["routing_key"] == KEY and len(name) <= 255 and len(json.dumps(body)) <= 512_000
        if valid and action == "resolve":
            self.open.pop(name, None)
            return 202
        if not (
            valid
            and action == "trigger"
            and 0 < len(payload["summary"]) <= 1024
            and payload["source"]
            and payload["severity"] in ("critical", "error", "warning", "info")
        ):
            return 400
        self.pages += name not in self.open
        self.open.setdefault(name, body)
        return 202


@pytest.fixture
def service():
    with Service() as server:
        yield server


def to(service, source, **settings):
    settings = {"routing_key": f"{KEY}\n"} | settings
    return receiver("pagerduty", f"{service.url}/v2/enqueue", source, **settings)


async def test_a_page_is_triggered_once_and_resolved(service):
    async with Delivery(to(service, LINKED), [incident("b", page=False)]) as delivery:
        await delivery.publish(incident("a", common={"region": "eu"}))
        [trigger] = service.open.values()
        delivery.restart(2)
        await delivery.publish(incident("a", "recovered"))
    assert not service.open
    assert [each.path for each in service.requests] == ["/v2/enqueue"] * 2
    assert trigger["dedup_key"] == "fleet/a"
    assert trigger["links"][0]["href"] == "https://example.com/console/incidents/a"
    assert trigger["payload"].pop("custom_details")["description"] == "load of web-1 rose"
    assert trigger["payload"] == {
        "summary": "a on 1",
        "source": "region=eu, host=web-1",
        "timestamp": "2026-03-01T10:21:00Z",
        "severity": "critical",
        "group": "fleet",
        "class": "incident",
    }


async def test_an_incident_that_grows_after_someone_resolved_it_pages_no_more(service):
    async with Delivery(to(service, PAGING), []) as delivery:
        await delivery.publish(incident("a"))
        service.open.clear()
        await delivery.publish(incident("a", hosts=["web-1", "web-2"]), incident("a", "ended"))
    assert service.pages == 1


@pytest.mark.parametrize(("severity", "sent"), [(None, "warning"), ("info", "info")])
async def test_a_change_is_an_alert_and_a_silence_ends_with_its_field(service, severity, sent):
    silences = [event(field, "silence", field=field) for field in ("a", "b")]
    events = event(0), event(0), *silences, event(3, "resumed", field="a")
    await deliver(to(service, FLEET, severity=severity), *events)
    change, silence = (each["payload"] for each in service.open.values())
    assert service.pages == 3
    assert (change["source"], change["component"]) == ("pump-17", "temperature")
    assert change["timestamp"] == "2026-03-01T10:14:50Z"
    assert (change["severity"], silence["custom_details"]["field"]) == (sent, "b")


@pytest.mark.parametrize("text", ["", " ", "\n😀" * 5000])
async def test_no_key_or_label_breaks_a_limit(service, text):
    hosts, labels = [f"{text}{n}" for n in range(100)], {"site": text}
    await deliver(
        to(service, PAGING), incident("a", hosts=hosts, summary=f"a{text}", common=labels)
    )
    await deliver(to(service, FLEET), event(0, "silence", text, field=text, labels=labels))
    assert (service.pages, len(service.requests)) == (2, 2)
    assert all("\n" not in each["payload"]["summary"] for each in service.accepted)


async def test_a_wrong_routing_key_loses_nothing_and_is_not_logged(service, caplog):
    async with Delivery(to(service, PAGING, routing_key="hunter2"), [incident("a")]) as delivery:
        await delivery.run(lambda: len(service.requests) > 6)
    assert (delivery.feed.done, delivery.status.given_up) == (0, 0)
    assert "check its kind, url and routing_key" in caplog.text
    assert "hunter2" not in caplog.text


async def test_a_wrong_routing_key_is_not_ready_and_is_only_probed(service, monkeypatch):
    monkeypatch.setattr(outbox, "_backoff", lambda _: 1000)
    events = [event(n, key=f"pump-{n}") for n in range(200)]
    async with Delivery(to(service, FLEET, routing_key=KEY[1:]), events) as delivery:
        await delivery.run(lambda: delivery.status.obstacle)
        for _ in range(20):
            await delivery.step()
    assert len(service.requests) == outbox.REFUSALS
    assert delivery.status.obstacle == (
        "pagerduty refuses every request: it answered 400 Bad Request; check its kind, url and "
        "routing_key, which is not 32 characters long as PagerDuty's are"
    )


async def test_it_is_sent_two_events_a_second_and_left_alone_after_a_429(service, monkeypatch):
    monkeypatch.undo()
    pagerduty, began = to(service, FLEET), time.monotonic()
    await pagerduty.send([notice(0)])
    service.answer = lambda _: 429
    with pytest.raises(Undelivered) as caught:
        await pagerduty.send([notice(1)])
    await pagerduty.close()
    assert time.monotonic() - began >= 0.5
    assert caught.value.retry_after == 30
