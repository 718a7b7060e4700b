"""One alert for each series or incident, whatever its labels, on the real Alertmanager."""

import json
import time
from datetime import datetime
from urllib.parse import parse_qs, urlsplit

import pytest

from tests.alerts.delivery import LINKED, PAGING, Delivery, deliver, receiver
from tests.alerts.events import event, incident
from tests.kafka.clients import wait_until
from tests.receivers import Alertmanager as Server

TWO = ["web-1", "web-2"]


async def test_labels_of_the_data_cannot_overwrite_ours_or_be_refused(alertmanager):
    labels = dict.fromkeys(("alertname", "monitor", "severity", "incident_id"), "theirs")
    labels |= {"host": 'é"\n', "key": "pump-17", "a.b": "1", "a_b": "2", "9": "3", "__x": "4"}
    to = receiver("alertmanager", alertmanager.url, labels={"severity": "ours"})
    await deliver(to, event(0, "silence", field="load1", labels=labels | {"empty": ""}))
    [alert] = alertmanager.firing()
    assert alert["labels"] == {
        "alertname": "CpmstreamSilence",
        "group": "fleet",
        "monitor": "temperature",
        "key": "pump-17",
        "field": "load1",
        "severity": "ours",
        "host": 'é"\\n',
        "a_b": "2",
        "exported_a_b": "1",
        "exported_9": "3",
        "exported___x": "4",
        "exported_alertname": "theirs",
        "exported_monitor": "theirs",
        "exported_severity": "theirs",
        "exported_incident_id": "theirs",
    }


@pytest.mark.parametrize(("fixed", "name"), [({}, "field"), ({"field": "north"}, "exported_field")])
async def test_each_field_has_its_own_silence(alertmanager, fixed, name):
    silences = [event(field, "silence", field=field) for field in ("a", "b")]
    to = receiver("alertmanager", alertmanager.url, labels=fixed)
    await deliver(to, *silences, event(2, "resumed", field="a"))
    assert [alert["labels"][name] for alert in alertmanager.firing()] == ["b"]
    assert [each.event.field for [each] in to.reminders()] == ["b"]


@pytest.mark.parametrize("between", ["nothing", "a request", "a restart", "retention"])
async def test_a_series_that_resumes_with_other_labels_ends_its_silence(alertmanager, between):
    silence = event(0, "silence", labels={} if between == "retention" else {"firmware": "1"})
    async with Delivery(receiver("alertmanager", alertmanager.url), [silence]) as delivery:
        if between != "nothing":
            await delivery.run()
            assert alertmanager.firing()
        if between in ("a restart", "retention"):
            delivery.partition.first = int(between == "retention")
            delivery.restart(1)
        await delivery.publish(event(1), event(2, "resumed", labels={"firmware": "2"}))
    assert not alertmanager.firing(alertname="CpmstreamSilence")


@pytest.mark.parametrize("status", ["ended", "recovered"])
async def test_an_incident_is_one_alert_from_its_page_to_its_end(alertmanager, status):
    to = receiver("alertmanager", alertmanager.url, PAGING)
    async with Delivery(to, [incident("a", page=False)]) as delivery:
        await delivery.run()
        assert not alertmanager.firing()
        await delivery.publish(incident("a", common={"region": "eu", "group": "theirs"}))
        delivery.restart(2)
        await delivery.publish(incident("a", hosts=TWO, decision={"text": "It is\agross."}))
        [alert] = alertmanager.firing()
        assert [[each.offset for each in batch] for batch in to.reminders()] == [[2]]
        await delivery.publish(incident("a", status, hosts=TWO))
    assert not alertmanager.firing()
    assert not list(to.reminders())
    assert alert["labels"] == {
        "alertname": "CpmstreamIncident",
        "group": "fleet",
        "incident_id": "a",
        "host": "web-1",
        "region": "eu",
        "exported_group": "theirs",
    }
    assert alert["annotations"]["summary"] == "a on 2"
    assert alert["annotations"]["decision"] == "It is\\x07gross."
    assert alert["annotations"]["groups"] == "host=web-1\nhost=web-2"
    assert alert["annotations"]["description"] == "load of web-1 rose\nload of web-2 rose"
    assert datetime.fromisoformat(alert["endsAt"]).timestamp() - time.time() > 23 * 3600
    assert not alert.get("generatorURL")


async def test_an_incident_has_only_the_labels_that_hold_for_all_its_groups(alertmanager):
    groups = [{"site": "north", "key": "a"}, {"site": "north", "key": "b"}]
    await deliver(
        receiver("alertmanager", alertmanager.url, PAGING),
        incident("one", groups=groups[:1]),
        incident("both", groups=groups, group_count=2),
        incident("more", groups=groups, group_count=500),
    )
    labels = [alert["labels"] for alert in alertmanager.firing()]
    found = {each["incident_id"]: (each.get("site"), each.get("key")) for each in labels}
    assert found == {"one": ("north", "a"), "both": ("north", None), "more": (None, None)}


async def test_a_pager_behind_it_hears_of_an_incident_and_of_its_end(
    alertmanager_program, tmp_path, webhook
):
    route = {"receiver": "pager", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    pager = {"name": "pager", "webhook_configs": [{"url": webhook.url}]}
    config = json.dumps({"route": route, "receivers": [pager]})
    with Server(alertmanager_program, tmp_path, config) as server:
        to = receiver("alertmanager", server.url, PAGING, send="incidents")
        async with Delivery(to, [incident("a", page=False)]) as delivery:
            await delivery.publish(incident("a"), incident("a", hosts=TWO))
            wait_until(lambda: webhook.accepted)
            await delivery.publish(incident("a", "ended", hosts=TWO))
        wait_until(lambda: webhook.accepted[-1]["status"] == "resolved")
    told = [(each["status"], len(each["alerts"])) for each in webhook.accepted]
    assert told == [("firing", 1), ("resolved", 1)]


async def test_an_event_links_to_its_series_in_the_console(alertmanager):
    key = "a b&event=1/é#"
    to = receiver("alertmanager", alertmanager.url, LINKED, send="events")
    await deliver(to, event(0, key=key, field="load1"), event(1, key="é" * 1000))
    link = urlsplit(alertmanager.firing(event_id="0")[0]["generatorURL"])
    assert (link.netloc, link.path) == ("example.com", "/console/series")
    wanted = {"monitor": ["temperature"], "key": [key], "field": ["load1"], "event": ["0"]}
    assert parse_qs(link.query) == wanted
    assert alertmanager.firing(event_id="1")[0]["generatorURL"] == LINKED.console
