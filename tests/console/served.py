"""A console in a thread of the test's process, which is given its records without Kafka."""

import asyncio
import contextlib
import html
import json
import re
import threading
from datetime import UTC, datetime
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from cpmstream.config import Config, build
from cpmstream.console.service import serve
from cpmstream.console.views.fleet import Fleet
from cpmstream.kafka.actions import Entry

START = datetime(2026, 3, 1, tzinfo=UTC).timestamp()


def at(minutes):
    return datetime.fromtimestamp(START + 60 * minutes, UTC).isoformat()


def get(url, **options):
    try:
        answer = urlopen(Request(url, **options))
    except HTTPError as error:
        answer = error
    with answer:
        return answer.status, answer.read().decode()


def texts(page, name):
    """Of the elements whose class is `name`."""
    found = re.findall(rf'<(\w+) class="{name}"[^>]*>(.*?)</\1>', page, re.S)
    return [" ".join(html.unescape(re.sub("<[^>]*>", "", text)).split()) for _, text in found]


def hrefs(page, text):
    """Where the links lead that have this in their tag or their content."""
    found = re.findall(r'<a ([^>]*href="\.*([^"]*)"[^>]*>.*?)</a>', page, re.S)
    return [html.unescape(href) for whole, href in found if text in whole]


def plots(page):
    return [json.loads(each) for each in re.findall(r"data-plot='(.*?)'", page)]


class Served(contextlib.AbstractContextManager):
    def __init__(self, *monitors, **tables):
        listed = [{"topic": "in"} | each for each in monitors or [{"name": "temperature"}]]
        kafka = {"brokers": ["localhost:9092"], "group": "fleet"}
        self.fleet = Fleet(build(Config, {"kafka": kafka, "monitor": listed} | tables))
        self._loop, self._stack = asyncio.new_event_loop(), contextlib.AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        self.url = self._call(
            self._stack.enter_async_context(serve(self.fleet, [], "127.0.0.1:0", self.publish))
        )

    async def publish(self, action):
        self.fleet.hear([*self.fleet.actions, Entry(len(self.fleet.actions), action)])

    def add(self, *records):
        async def add():
            for record in records:
                own = self.fleet.incidents if record["type"] == "incident" else self.fleet.events
                own.archive.add([own.entry(json.dumps(record).encode(), 0)])

        self._call(add())

    def page(self, path):
        status, text = get(self.url + path)
        assert status == 200, text
        return text

    def stop(self):
        self._call(self._stack.aclose())

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()
