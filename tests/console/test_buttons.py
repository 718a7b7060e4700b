"""Acting through the console, and the page of a healthy series."""

from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from cpmstream.config import build
from cpmstream.config.console import ConsoleConfig
from cpmstream.console.lookups import Lookups
from cpmstream.errors import UserError
from cpmstream.kafka.actions import Entry
from cpmstream.monitors import SeriesSet
from cpmstream.oncall.actions import action_of
from cpmstream.operations.standing import standing_of
from tests.browser import HOSTILE, PHONE, chromium, cut_off, too_small_to_tap, visit
from tests.console import served
from tests.console.made import member, record, step
from tests.console.served import Served, at, get
from tests.monitors.feed import START, batch, monitor

ID, TOKEN = "0123456789abcdef", "correct-horse-battery"
OWN = {"Sec-Fetch-Site": "same-origin"}
PROXIED = {"user_header": "X-User"}


def console_of(**settings):
    console = Served({"name": "temperature", "key": "host"}, incidents={}, console=settings)
    change = step("web-1", 906, 20, 30, labels={"host": "web-1"})
    notes = [{"at": at(890), "text": HOSTILE, "url": "javascript:alert(3)"}]
    console.add(change, record(ID, 907, [member(change)], notes=notes))
    said = [
        {"action": "note", "at": at(890), "text": HOSTILE, "where": {"host": "web-1"}},
        {"action": "note", "at": at(880), "text": "elsewhere", "where": {"host": "web-2"}},
        {"action": "mute", "at": at(850), "name": "repair", "for": "30m"},
    ]
    console.fleet.hear([Entry(n, action_of(each)) for n, each in enumerate(said)])
    return console


def published(console):
    return [entry.action for entry in console.fleet.actions[3:]]


def post(console, headers, **form):
    data = urlencode({"incident": ID, "do": "ack"} | form).encode()
    return get(console.url + "/actions", data=data, headers=headers)


def test_on_a_phone_one_gives_the_token_once_and_presses_each_button(program):
    with (
        console_of(token=TOKEN) as console,
        chromium(program("chromium")) as browser,
        visit(browser, f"{console.url}/incidents/{ID}", PHONE) as page,
    ):
        expect(page.locator(".chart .note title")).to_have_text([HOSTILE])
        expect(page.locator(".chart .mute text")).to_have_text("muted: repair")
        expect(page.locator(".noted dd")).to_have_text(HOSTILE)
        assert not page.locator(".noted a").count()
        assert not too_small_to_tap(page)
        assert not cut_off(page, "html, #act p, dd")
        page.get_by_label("Your name").fill(HOSTILE)
        page.get_by_label("token").fill(TOKEN)
        page.get_by_label("token").press("Enter")  # which presses no button
        for name in "Acknowledge", "Noise", "Mute", "Unmute":
            page.get_by_role("button", name=name, exact=True).click()
            expect(page.locator("#done")).to_contain_text(name[1:])
        expect(page.locator("#judged dd")).to_have_text(f"noise, by {HOSTILE}")
        assert not cut_off(page, "html, #act p, dd")
        assert TOKEN not in page.content() + str(page.context.cookies())
        ack, verdict, mute, unmute = done = published(console)
    assert {each.by for each in done} == {HOSTILE}
    assert (ack.action, ack.incident, verdict.verdict) == ("ack", ID, "noise")
    assert (mute.where, mute.monitors, mute.duration) == (
        {"host": ["web-1"]},
        ["temperature"],
        "1h",
    )
    assert (unmute.action, unmute.name) == ("unmute", mute.name)


@pytest.mark.parametrize(
    ("settings", "headers", "form", "why"),
    [
        ({}, OWN, {}, "read-only"),
        ({"token": TOKEN}, OWN, {"token": "wrong", "user": "x"}, "token is wrong"),
        ({"token": TOKEN}, OWN | {"Cookie": "cpmstream=41.00"}, {}, "token is wrong"),
        ({"token": TOKEN}, OWN, {"token": TOKEN}, "Give your name"),
        (PROXIED, OWN, {}, "did not name you"),
        (PROXIED, {"X-User": "x", "Sec-Fetch-Site": "same-site"}, {}, "own page"),
        (PROXIED, {"X-User": "x", "Origin": "https://other.example"}, {}, "own page"),
        (PROXIED, {"X-User": "x"}, {}, "own page"),
    ],
)
def test_what_is_forbidden_publishes_nothing(settings, headers, form, why):
    with console_of(**settings) as console:
        status, page = post(console, headers, **form)
        assert (status, why in page, published(console)) == (403, True, [])
        assert ("<button" in console.page(f"/incidents/{ID}")) == bool(settings)


def test_behind_a_proxy_the_header_says_who_acted_and_bad_forms_are_refused():
    with console_of(**PROXIED) as console:
        headers = {"X-User": "ops@example.com", "Origin": console.url}
        assert post(console, headers, incident="f" * 16)[0] == 404
        assert post(console, headers, do="delete")[0] == 400
        assert post(console, headers, do="mute", **{"for": "1 year"})[0] == 400
        assert post(console, headers, user="x" * 20_000)[0] == 413
        assert post(console, headers, user="another")[0] == 200
        assert [each.by for each in published(console)] == ["ops@example.com"]


@pytest.mark.parametrize(
    "settings", [{"token": "short"}, {"user_header": "X User"}, {"token": TOKEN} | PROXIED]
)
def test_mistakes_do_not_show_the_token(settings):
    with pytest.raises(UserError) as raised:
        build(ConsoleConfig, settings)
    assert settings.get("token", TOKEN) not in str(raised.value)


def test_a_series_that_never_changed_is_found_and_has_its_chart_and_reason():
    series = SeriesSet(watching := monitor(name="temperature", key="host"))
    seconds = served.START - START + 60 * np.arange(900)
    series.apply(batch(np.random.default_rng(0).normal(20, 1, 900), seconds, b"web-2"))

    async def fetch(name):
        return [standing_of(watching, *pair) for pair in series.changes() if name[1] == "web-2"]

    with console_of() as console:
        console.fleet.lookups = Lookups(fetch)
        [link] = served.hrefs(console.page("/search?q=web-2"), "key=web-2")
        page = console.page(link)
        assert get(console.url + link.replace("web-2", "web-3"))[0] == 404
    [plot] = served.plots(page)
    assert len(plot["pieces"][0]) == 128
    assert [mark["text"] for mark in plot["events"]] == ["repair", "elsewhere"]
    assert "<dd>normal</dd>" in page
    assert "<dd>about 20" in page
    assert "nothing to page for" in page
