import json
import time

import pytest

from tests.alerts.delivery import LINKED, PAGING, Delivery, deliver, receiver
from tests.alerts.events import event, incident, notice

TWO = ["web-1", "web-2"]
STORY = [
    incident("minor", page=False),
    incident("a", page=False),
    incident("a"),
    incident("a", hosts=TWO),
    incident("minor", "ended", page=False),
    incident("a", "recovered", hosts=TWO),
]


def headlines(webhook):
    return [each["text"].partition(" (")[0] for each in webhook.accepted]


@pytest.mark.parametrize(("send", "sent"), [(None, [2, 3, 5]), ("incidents", range(6))])
async def test_a_webhook_gets_every_record_that_it_asks_for(webhook, send, sent):
    await deliver(receiver("webhook", webhook.url, PAGING, send=send), *STORY)
    assert webhook.accepted == [STORY[at] for at in sent]


@pytest.mark.parametrize("restart_at", range(len(STORY)))
async def test_a_chat_gets_a_page_and_its_end_wherever_it_restarts(webhook, restart_at):
    async with Delivery(receiver("chat", webhook.url, PAGING), STORY[:restart_at]) as delivery:
        await delivery.run()
        delivery.restart(restart_at)
        await delivery.publish(*STORY[restart_at:])
    assert headlines(webhook) == ["Page: a on 1", "Recovered: a on 2"]
    assert delivery.status.sent == 2


async def test_a_chat_that_asks_for_incidents_gets_their_openings_too(webhook):
    await deliver(receiver("chat", webhook.url, PAGING, send="incidents"), *STORY)
    assert headlines(webhook) == [
        "Incident: minor on 1",
        "Incident: a on 1",
        "Page: a on 1",
        "Ended: minor on 1",
        "Recovered: a on 2",
    ]


async def test_a_page_that_is_absorbed_is_not_said_to_be_over(webhook):
    history = incident("a"), incident("a", "ended", merged_into="storm")
    await deliver(receiver("chat", webhook.url, LINKED), *history)
    assert headlines(webhook) == ["Page: a on 1", "Now part of a wider incident: a on 1"]
    assert webhook.accepted[1]["text"].endswith("/incidents/storm")


async def test_a_page_that_is_given_up_is_made_good_by_its_next_record(webhook):
    webhook.answer = lambda body: 400 if "a on 1" in body["text"] else 200
    history = incident("a"), incident("a", hosts=TWO), incident("b")
    status = await deliver(receiver("chat", webhook.url, PAGING), *history)
    assert (headlines(webhook), status.given_up) == (["Page: b on 1", "Page: a on 2"], 1)


async def test_an_incident_of_a_chosen_monitor_is_followed_to_its_end(webhook):
    history = [incident("other"), incident("a"), incident("a", hosts=TWO, monitors=["disks"])]
    async with Delivery(receiver("chat", webhook.url, PAGING, monitors=["disks"]), history) as run:
        await run.run()
        run.restart(3)
        await run.publish(incident("other", "ended"), incident("a", "ended"))
    assert headlines(webhook) == ["Page: a on 2", "Ended: a on 1"]


async def test_keys_stay_text_in_a_chat_and_only_the_console_is_a_link(webhook):
    key = "<!channel> @all a@b.c [x](y) http://z &\n"
    text = "&lt;!channel&gt; @\u200ball a@b.c [x]\u200b(y) http:\u200b//z &amp;\\n"
    await deliver(receiver("chat", webhook.url), event(0, key=key))
    await deliver(receiver("chat", webhook.url, LINKED), incident("a", summary=key))
    await deliver(receiver("chat", webhook.url, LINKED, send="events"), event(0, key="@all>"))
    plain, page, linked = (each["text"] for each in webhook.accepted)
    assert plain == f"change of {text} (detected at 2026-03-01T10:14:50Z)"
    assert page == (
        f"Page: {text} (began at 2026-03-01T10:14:00Z)\nhttps://example.com/console/incidents/a"
    )
    assert linked.endswith("/console/series?monitor=temperature&key=%40all%3E&event=0")


async def test_a_chat_gets_one_message_a_second_with_its_markup_off(webhook, monkeypatch):
    monkeypatch.undo()
    began = time.monotonic()
    await deliver(receiver("chat", webhook.url), event(0, key="*a* `b`"), event(1))
    assert time.monotonic() - began >= 1
    text = "change of *a* `b` (detected at 2026-03-01T10:14:50Z)"
    assert (webhook.accepted[0], len(webhook.accepted)) == ({"text": text, "mrkdwn": False}, 2)


def test_the_body_for_google_chat_has_only_its_text():
    body = receiver("chat", "https://chat.googleapis.com/v1/spaces/a/messages").body([notice(0)])
    assert list(json.loads(body)) == ["text"]


async def test_a_page_says_why_it_paged(webhook):
    why = {"rule": "gross", "text": "<b> is far outside its past."}
    history = incident("a", decision=why), incident("a", "ended", decision=why)
    await deliver(receiver("chat", webhook.url, PAGING), *history)
    reasons = [each["text"].split("\n")[1:] for each in webhook.accepted]
    assert reasons == [["&lt;b&gt; is far outside its past."], []]
