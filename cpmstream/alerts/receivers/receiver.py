"""What all receivers share: one HTTP POST, and failures told without their secrets."""

import asyncio
import string
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from http.client import responses
from urllib.parse import quote, urlsplit

import aiohttp
from yarl import URL

from cpmstream import http_client
from cpmstream.alerts.notice import Content, Incident, Notice
from cpmstream.alerts.receivers.selection import Selection
from cpmstream.config import MonitorConfig
from cpmstream.config.notify import NotifyConfig, Send

_TIMEOUT = 10
_LONGEST_RETRY_AFTER = 600
_ABOUT_THE_BODY = (400, 413, 422)
_LONGEST_LINK = 2000


class Undelivered(Exception):
    """Says why. It never holds the URL, a header or the answer's body, which may echo them."""

    def __init__(self, why: str, retry_after: float = 0) -> None:
        super().__init__(why)
        self.retry_after = retry_after


class Refused(Undelivered):
    """The receiver is up, and objects to this body."""


@dataclass(frozen=True)
class Source:
    """What the rest of the config says of the group whose records are sent."""

    group: str
    monitors: Sequence[MonitorConfig] = ()
    has_incidents: bool = False
    console: str | None = None

    def watches(self, content: Content) -> bool:
        """False if a silence or a breach is of a monitor or a setting that is gone."""
        if not self.monitors or isinstance(content, Incident):
            return True
        own = [each for each in self.monitors if each.name == content.monitor]
        if content.limit:
            return any(limit.words == content.limit for each in own for limit in each.limit)
        return any(each.silence for each in own)

    def link(self, content: Content) -> str | None:
        """Its page in the console, or the first page if its key is too long for an address."""
        if self.console is None:
            return None
        link = self.console.rstrip("/") + content.path
        return link if len(link) <= _LONGEST_LINK else self.console


class Receiver(ABC):
    batch = 1
    """How many events one request takes. A record of an incident always goes alone."""

    updates = True
    """Whether it is sent the records between an incident's opening, its page and its end."""

    interval = 0.0
    """Seconds between requests, for a service that has a rate limit."""

    throttled_wait = 0.0
    """Seconds to wait after a 429 that does not say how long."""

    to_check = "kind, url and headers"

    def __init__(self, config: NotifyConfig, source: Source) -> None:
        self.config = config
        self.source = source
        self.name = config.receiver
        self.sends: Send = config.send or ("pages" if source.has_incidents else "events")
        self.selection = Selection(self.sends, config, self.updates)
        self.keeps_history = self.sends != "events"
        """Whether it must read all that was delivered, if no commit has listed what is open."""
        self.url = _as_written(config.address, self._path)
        self._session: aiohttp.ClientSession | None = None
        self._next_request_at = 0.0

    def _path(self, written: str) -> str:
        """Where to post, given the path of the configured URL."""
        return written

    def remember(self, notice: Notice) -> None:
        """Called with each record that has been delivered, in the order of its series."""
        self.selection.remember(notice)

    def forget(self) -> None:
        """Drop all that was remembered."""
        self.selection.open.clear()

    def reminders(self) -> Iterator[Sequence[Notice]]:
        """Batches of delivered records that should be sent again from time to time."""
        return iter(())

    def unconfirmed(self) -> list[Notice]:
        """Records that were accepted, but are not delivered until `confirm` has sent them again."""
        return []

    async def confirm(self) -> bool:
        """Send one request for those that are due, and say whether there were any."""
        return False

    @abstractmethod
    async def send(self, notices: Sequence[Notice]) -> None:
        """Return only when the receiver has accepted them."""

    async def _post(self, json: bytes) -> None:
        if (early := self._next_request_at - time.monotonic()) > 0:
            await asyncio.sleep(early)
        self._next_request_at = time.monotonic() + self.interval
        self._session = self._session or self._open()
        body = aiohttp.BytesPayload(json, content_type="application/json")
        try:
            # A redirect would turn the POST into a GET, or carry the headers to another host.
            async with self._session.post(self.url, data=body, allow_redirects=False) as answer:
                status, wait = answer.status, answer.headers.get("Retry-After", "")
        except http_client.FAILURES as error:
            raise Undelivered(http_client.why_failed(error, _TIMEOUT)) from None
        if 200 <= status < 300:
            return
        why = f"it answered {status} {responses.get(status, '')}".strip()
        if status < 500 and status not in (408, 429):
            why += f"; check its {self.to_check}"
        seconds = self.throttled_wait if status == 429 else 0
        if wait.isdecimal():
            seconds = min(float(wait), _LONGEST_RETRY_AFTER)
        raise (Refused if status in _ABOUT_THE_BODY else Undelivered)(why, seconds)

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    def _open(self) -> aiohttp.ClientSession:
        headers = {name: value.strip() for name, value in self.config.headers.items()}
        remote = self.url.host not in ("localhost", "127.0.0.1", "::1")
        return http_client.session(headers, _TIMEOUT, trust_env=remote)


class PlainReceiver(Receiver):
    """One that keeps no account of what it has posted."""

    @abstractmethod
    def body(self, notices: Sequence[Notice]) -> bytes:
        """The JSON of one request."""

    async def send(self, notices: Sequence[Notice]) -> None:
        await self._post(self.body(notices))


def _as_written(url: str, path_for: Callable[[str], str]) -> URL:
    """yarl would rewrite escapes such as `%2F`, and so break the signature of a signed URL."""
    parts = urlsplit(url)
    target = path_for(parts.path) + (parts.query and f"?{parts.query}")
    origin = f"{parts.scheme}://{URL(url).raw_authority}"
    return URL(origin + quote(target, safe=string.punctuation), encoded=True)
