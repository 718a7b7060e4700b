"""From an address to its page."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from urllib.parse import quote, urlencode

from aiohttp import web

from cpmstream import links
from cpmstream.config.kafka import required
from cpmstream.console.follower import Follower
from cpmstream.console.history.words import quoted
from cpmstream.console.views import details, lists, noise
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.views.period import RANGES, Period
from cpmstream.errors import UserError
from cpmstream.report.pages import Templates
from cpmstream.report.published import OfSeries
from cpmstream.web import HEADERS, Handler, verdict

View = Callable[[Fleet, Period, lists.Query], dict[str, Any]]

_VIEWS: dict[str, View] = {
    "/": lists.overview,
    "/list": lists.listing,
    "/search": lists.search,
    "/noise": noise.noise,
    links.INCIDENT: details.incident,
    links.SERIES: details.series,
}
_TEMPLATES = Templates("cpmstream.console")


class Links:
    """They are relative, so that a proxy can serve the console under any path."""

    def __init__(self, request: web.Request) -> None:
        self._root = "/".join([".."] * (request.raw_path.partition("?")[0].count("/") - 1)) or "."
        self._path, query = request.path, request.query
        self._query = {name: query.getall(name) for name in query}
        self.kept = {name: query[name] for name in ("range", "until", "group") if name in query}
        """The period and the group, which go along from page to page."""

    def to(self, path: str, /, **given: object) -> str:
        """What is None is left out, and a list is given once for each of its items."""
        query = {name: value for name, value in given.items() if value is not None}
        text = urlencode(query, doseq=True, quote_via=quote)
        return self._root + path + (f"{'&' if '?' in path else '?'}{text}" if text else "")

    def within(self, path: str, **given: object) -> str:
        return self.to(path, **{**self.kept, **given})

    def here(self, **changed: object) -> str:
        return self.to(self._path, **{**self._query, "page": None, "event": None, **changed})

    def search(self, whole: str) -> str:
        return self.within("/search", q=quoted(whole))

    def incident(self, incident: str) -> str:
        return self.within(links.incident_path(incident))

    def series(self, of: OfSeries, event: str | None = None) -> str:
        return self.within(links.series_path(*of.series, event))


class Routes:
    def __init__(self, fleet: Fleet, followers: Sequence[Follower]) -> None:
        self._fleet, self._followers = fleet, followers
        self.pages: dict[str, Handler] = {
            path: partial(self._page, view) for path, view in _VIEWS.items()
        }
        self.probes: dict[str, Handler] = {"/healthz": self._health, "/readyz": self._readiness}

    async def _health(self, _: web.Request) -> web.Response:
        return verdict(None)

    async def _readiness(self, _: web.Request) -> web.Response:
        return verdict(self._state())

    def _state(self) -> str | None:
        for follower in self._followers:
            if follower.waiting_for:
                return f"waiting for {follower.waiting_for}"
        if not all(follower.loaded for follower in self._followers):
            return f"loading, {sum(each.lag for each in self._followers):,} offsets to go"
        return None

    async def _page(self, view: View, request: web.Request) -> web.Response:
        fleet, query = self._fleet, lists.Query(request.query)
        query.update(request.match_info)
        template, status, now = view.__name__, 200, time.time() * 1000
        try:
            period = Period.asked(fleet, query, now)
            context = {"period": period} | view(fleet, period, query)
        except details.Unknown as error:
            template, status, context = "problem", 404, {"unknown": str(error)}
        except UserError as error:
            template, status, context = "problem", 400, {"unknown": None, "problem": str(error)}
        context |= {
            "group": required(fleet.config.kafka).group,
            "paging": fleet.config.incidents,
            "state": self._state(),
            "workers": fleet.workers,
            "unreadable": sum(follower.unreadable for follower in self._followers),
            "forgot": fleet.events.archive.forgot or fleet.incidents.archive.forgot,
            "link": Links(request),
            "query": query,
            "now": now,
            "ranges": RANGES,
        }
        scripts = ["live.js", "zoom.js"]
        page = _TEMPLATES.render(f"{template}.html", ["console.css"], scripts, **context)
        body = page.encode(errors="backslashreplace")
        headers = HEADERS | {"Content-Type": "text/html; charset=utf-8"}
        return web.Response(body=body, status=status, headers=headers)
