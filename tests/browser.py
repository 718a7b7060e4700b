"""Headless Chromium, for the tests of pages."""

import contextlib
import re
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.kafka.clients import PATIENCE

HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>\"'&amp;"
PHONE = 360

_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextlib.contextmanager
def chromium(executable):
    """Playwright runs an event loop of its own, so no async test may run while this is open."""
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=_OFFLINE)
        yield browser
        browser.close()


@contextlib.contextmanager
def visit(browser, url, width=1280, scheme="light"):
    """A page that fails the test if it loads anything else, logs an error or opens a dialog."""
    page = browser.new_page(viewport={"width": width, "height": 900}, color_scheme=scheme)
    faults = []

    def check_request(request):
        own = urlsplit(request.url)[:2] == urlsplit(url)[:2]
        if not own or request.resource_type not in ("document", "fetch"):
            faults.append(request.url)

    def check_message(message):
        if message.type == "error" and not re.search("ERR_CONNECTION|of 404", message.text):
            faults.append(message.text)

    page.on("request", check_request)
    page.on("console", check_message)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.goto(url)
    try:
        yield page
    finally:
        page.close()
    assert not faults


def too_small_to_tap(page):
    """The controls that a finger can reach, and that are under 44 pixels in some direction."""
    script = """(all) => all.filter((each) => {
        const { width, height } = each.getBoundingClientRect();
        const reachable = each.checkVisibility() && getComputedStyle(each).pointerEvents !== "none";
        return reachable && Math.min(width, height) < 43.9;
    }).map((each) => each.outerHTML.slice(0, 120))"""
    controls = page.locator("a[href], button, input, select, summary")
    assert controls.count()
    return controls.evaluate_all(script)


def cut_off(page, selector):
    """The texts that reach past the screen's edge, or past their own box."""
    script = """(all) => all.filter((each) => {
        const inside = each.getBoundingClientRect().right <= document.documentElement.clientWidth;
        return !inside || each.scrollWidth > each.clientWidth + 1;
    }).map((each) => each.textContent.trim().slice(0, 80))"""
    assert page.locator(selector).count()
    return page.locator(selector).evaluate_all(script)
