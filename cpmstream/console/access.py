"""Who may act through the console, and from where."""

import base64
import hmac
from collections.abc import Mapping
from urllib.parse import urlsplit

from aiohttp import web

from cpmstream.config.console import ConsoleConfig
from cpmstream.oncall.actions import LONGEST

_COOKIE = "cpmstream"
_COOKIE_SECONDS = 30 * 86_400


class Forbidden(Exception):
    """Says why, and never repeats a token."""


class Access:
    def __init__(self, config: ConsoleConfig) -> None:
        self._config = config

    def user(self, request: web.Request) -> str | None:
        """As the proxy names them, or as they named themselves when they gave the token."""
        if self._config.user_header:
            return _name(request.headers.get(self._config.user_header, ""))
        cookie = request.cookies.get(_COOKIE, "")
        try:
            name = base64.b16decode(cookie.partition(".")[0]).decode()
        except ValueError:
            return None
        return name if self._config.token and _same(cookie, self._signed(name)) else None

    def check_origin(self, request: web.Request) -> None:
        """Another site can make a browser post here with its cookies, but not forge these."""
        if not self._config.writes:
            raise Forbidden("This console is read-only. Set token or user_header in [console].")
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin", "")
        own = {request.host.lower(), urlsplit(self._config.url or "").netloc.lower()} - {""}
        if not (site == "same-origin" if site else origin.lower().partition("://")[2] in own):
            raise Forbidden("That request did not come from the console's own page.")

    def actor(self, request: web.Request, form: Mapping[str, str]) -> str:
        if name := self.user(request):
            return name
        if self._config.user_header:
            raise Forbidden(f"The proxy did not name you in {self._config.user_header}.")
        if not _same(form.get("token", "").strip(), (self._config.token or "").strip()):
            raise Forbidden("The token is wrong.")
        if not (name := _name(form.get("user", ""))):
            raise Forbidden("Give your name, so that others can see who acted.")
        return name

    def remember(self, request: web.Request, response: web.Response, name: str) -> None:
        """The cookie does not hold the token, and is void once that is changed."""
        if self._config.token:
            secure = request.headers.get("Origin", "").startswith("https:")
            # Lax, since an alert's link comes from another site, and must find its reader known.
            response.set_cookie(
                *(_COOKIE, self._signed(name)),
                max_age=_COOKIE_SECONDS,
                httponly=True,
                samesite="Lax",
                secure=secure,
            )

    def _signed(self, name: str) -> str:
        signature = hmac.digest((self._config.token or "").encode(), name.encode(), "sha256")
        return f"{base64.b16encode(name.encode()).decode()}.{signature.hex()}"


def _name(given: str) -> str | None:
    return given.encode(errors="replace").decode().strip()[: LONGEST["by"]] or None


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())
