"""What the web servers share: listening, the answers to probes, and the guard on `Host`."""

import contextlib
import ipaddress
import os
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from urllib.parse import urlsplit

from aiohttp import web

from cpmstream.config.kafka import host_and_port
from cpmstream.errors import UserError

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_MOST_FORM_BYTES = 16_384
_METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"


@contextlib.asynccontextmanager
async def listen(
    bind: str,
    setting: str,
    *,
    probes: Mapping[str, Handler] | None = None,
    pages: Mapping[str, Handler] | None = None,
    forms: Mapping[str, Handler] | None = None,
    public_url: str | None = None,
) -> AsyncIterator[str]:
    """Serve on the running event loop, and give the URL. Port 0 takes any free port.

    `setting` is where the user gave `bind`. On loopback, `pages` answer only to its own names
    and that of `public_url`, while `probes`, which must show no key or value, answer to any.
    `forms` are guarded as pages are, and take POST.
    """
    host, port = host_and_port(bind, setting, "127.0.0.1:6066")
    app = web.Application(client_max_size=_MOST_FORM_BYTES)
    for path, handler in (probes or {}).items():
        app.router.add_get(path, handler)
        app.router.add_get(f"{path}/", handler)

    def guarded(handler: Handler) -> Handler:
        name = urlsplit(public_url or "").hostname
        return _private(handler, setting, name) if _is_loopback(host) else handler

    for path, handler in (forms or {}).items():
        app.router.add_post(path, guarded(handler))
    for path, handler in (pages or {}).items():
        app.router.add_get(path, guarded(handler))
        if path != "/":
            app.router.add_get(f"{path}/", _without_slash)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            code = getattr(error, "errno", None) or 0
            why = os.strerror(code) if code > 0 else "No such host"
            raise UserError(
                f"Cannot listen on {bind}: {why}. Set {setting} to a free address of this "
                'machine, or to "127.0.0.1:0" for any free port.'
            ) from None
        yield f"http://{bind.rpartition(':')[0]}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


def verdict(problem: str | None) -> web.Response:
    """The answer of a health check."""
    status = 200 if problem is None else 503
    return web.Response(text=f"{problem or 'ok'}\n", status=status, headers=HEADERS)


def scraped(exposition: bytes) -> web.Response:
    """The answer to Prometheus."""
    return web.Response(body=exposition, headers=HEADERS | {"Content-Type": _METRICS_TYPE})


async def _without_slash(request: web.Request) -> web.Response:
    """A page's links are relative, and so is this one, since a proxy may add to the path."""
    path, mark, query = request.raw_path.partition("?")
    location = f"../{path.split('/')[-2]}{mark}{query}"
    return web.Response(status=308, headers=HEADERS | {"Location": location})


def _private(handler: Handler, setting: str, public_name: str | None) -> Handler:
    """Any site can point its own name at 127.0.0.1, and so read a page on loopback."""

    async def guarded(request: web.Request) -> web.StreamResponse:
        name = re.sub(r":\d+$", "", request.host).strip("[]").lower()
        if name != public_name and not _is_loopback(name):
            raise web.HTTPForbidden(text=f"Open this page as localhost, or set {setting}.\n")
        return await handler(request)

    return guarded


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
