"""From an address to its page."""

import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode

from aiohttp import web

from cpmstream import links
from cpmstream.config.kafka import required
from cpmstream.console import forms
from cpmstream.console.access import Access, Forbidden
from cpmstream.console.follower import Follower
from cpmstream.console.history.words import quoted
from cpmstream.console.views import details, lists, noise
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.views.period import RANGES, Period
from cpmstream.errors import UserError
from cpmstream.oncall.actions import Action
from cpmstream.report.pages import Templates
from cpmstream.report.published import OfSeries
from cpmstream.web import HEADERS, Handler, verdict

log = logging.getLogger(__name__)

View = Callable[[Fleet, Period, lists.Query], dict[str, Any]]
Send = Callable[[Action], Awaitable[None]]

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
        return self.to(
            self._path, **{**self._query, "page": None, "event": None, "done": None, **changed}
        )

    def search(self, whole: str) -> str:
        return self.within("/search", q=quoted(whole))

    def incident(self, incident: str) -> str:
        return self.within(links.incident_path(incident))

    def series(self, of: OfSeries, event: str | None = None) -> str:
        return self.within(links.series_path(*of.series, event))


class Routes:
    def __init__(self, fleet: Fleet, followers: Sequence[Follower], send: Send) -> None:
        self._fleet, self._followers, self._send = fleet, followers, send
        self._access = Access(fleet.config.console)
        self.forms: dict[str, Handler] = {"/actions": self._act}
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
        if view is details.series and fleet.lookups and query.get("monitor") in fleet.monitors:
            await fleet.lookups.refresh(details.asked(query))
        try:
            period = Period.asked(fleet, query, time.time() * 1000)
            context = {"period": period} | view(fleet, period, query)
        except (details.Unknown, UserError) as error:
            return self._problem(request, error)
        return self._render(request, view.__name__, 200, context)

    async def _act(self, request: web.Request) -> web.Response:
        try:
            self._access.check_origin(request)
            form = dict(parse_qsl((await request.read()).decode(errors="replace"), True))
            user = self._access.actor(request, form)
            action, path = forms.action_for(self._fleet, form, user)
            await self._send(action)
        except (details.Unknown, UserError, Forbidden) as error:
            return self._problem(request, error)
        log.info("Published the action %s", action.to_json().decode())
        location = Links(request).to(path, done=form["do"])
        response = web.Response(status=303, headers=HEADERS | {"Location": location})
        self._access.remember(request, response, user)
        return response

    def _problem(self, request: web.Request, error: Exception) -> web.Response:
        unknown = str(error) if isinstance(error, details.Unknown) else None
        status = 404 if unknown else 403 if isinstance(error, Forbidden) else 400
        context = {"unknown": unknown, "problem": str(error), "posted": request.method == "POST"}
        return self._render(request, "problem", status, context)

    def _render(
        self, request: web.Request, template: str, status: int, context: dict[str, Any]
    ) -> web.Response:
        fleet, query = self._fleet, request.query
        context |= {
            "fleet": fleet,
            "writes": fleet.config.console.writes,
            "asks_token": fleet.config.console.token is not None,
            "user": self._access.user(request),
            "done": forms.DONE.get(query.get("done", "")),
            "group": required(fleet.config.kafka).group,
            "paging": fleet.config.incidents,
            "state": self._state(),
            "workers": fleet.workers,
            "unreadable": sum(follower.unreadable for follower in self._followers),
            "forgot": fleet.events.archive.forgot or fleet.incidents.archive.forgot,
            "link": Links(request),
            "query": query,
            "now": time.time() * 1000,
            "ranges": RANGES,
        }
        scripts = [] if request.method == "POST" else ["live.js", "zoom.js"]
        page = _TEMPLATES.render(f"{template}.html", ["console.css"], scripts, **context)
        body = page.encode(errors="backslashreplace")
        headers = HEADERS | {"Content-Type": "text/html; charset=utf-8"}
        return web.Response(body=body, status=status, headers=headers)
