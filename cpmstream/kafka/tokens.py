"""Tokens for SASL/OAUTHBEARER: from an OAuth endpoint, or signed with AWS credentials."""

import asyncio
import base64
import re
import threading
import time
from collections.abc import Callable
from typing import Annotated
from urllib.parse import quote_plus, urlsplit

import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from cpmstream.config.kafka import SaslConfig
from cpmstream.errors import UserError

_TIMEOUT_SECONDS = 5.0
_RETRY_SECONDS = 2.0
_MOST_BYTES = 2**20

_Issue = Callable[[], tuple[str, float]]
"""Gives a token and the seconds that it lasts. It may block."""


class NoToken(KafkaConnectionError):
    """To aiokafka this is a connection that failed, so it tries again."""


class Tokens(AbstractTokenProvider):
    """One token for all connections, in any thread. It is renewed at half its life."""

    def __init__(self, issue: _Issue, extensions: dict[str, str]) -> None:
        self._issue, self._extensions = issue, extensions
        self._lock = threading.Lock()
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0
        self.failure: str | None = None
        """Why the last try gave no token."""

    async def token(self) -> str:
        if time.time() >= self._renew_at:
            await asyncio.to_thread(self._renew)
        if self.failure and time.time() >= self._expires_at:
            raise NoToken(self.failure)
        return self._token

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def _renew(self) -> None:
        with self._lock:
            if (now := time.time()) < self._renew_at:
                return
            try:
                self._token, seconds = self._issue()
            except NoToken as error:
                self.failure, self._renew_at = error.args[0], time.time() + _RETRY_SECONDS
            else:
                self.failure, self._expires_at = None, now + seconds
                self._renew_at = now + seconds / 2


def tokens(sasl: SaslConfig) -> Tokens:
    if sasl.mechanism == "AWS_MSK_IAM":
        return Tokens(_aws_signer(str(sasl.region)), {})
    return Tokens(lambda: asyncio.run(_client_credentials(sasl)), sasl.extensions)


class _Grant(msgspec.Struct):
    access_token: Annotated[str, msgspec.Meta(pattern=r"\A[!-~]+\Z")]
    expires_in: Annotated[float, msgspec.Meta(ge=0)] | None = None


async def _client_credentials(sasl: SaslConfig) -> tuple[str, float]:
    """RFC 6749, section 4.4."""
    where = f"The token endpoint at {urlsplit(str(sasl.token_url)).netloc}"
    status, body = await _post(sasl, where)
    if not 200 <= status < 300:
        # Only its code, since the rest of a body may repeat what was sent.
        code = re.search(rb'"error"\s*:\s*"([a-z_]{1,40})"', body)
        why = f" ({code[1].decode()})" if code else ""
        raise NoToken(
            f"{where} answered {status}{why}. "
            "Check token_url, client_id, client_secret and scope in [kafka.sasl]."
        )
    try:
        grant = msgspec.json.decode(body, type=_Grant, strict=False)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise NoToken(f"{where} gave no access_token. Check token_url in [kafka.sasl].") from None
    return grant.access_token, grant.expires_in or 60.0


async def _post(sasl: SaslConfig, where: str) -> tuple[int, bytes]:
    from cpmstream import http_client

    url = str(sasl.token_url)
    login = f"{quote_plus(str(sasl.client_id))}:{quote_plus(str(sasl.client_secret))}"
    form = {"grant_type": "client_credentials"} | ({"scope": sasl.scope} if sasl.scope else {})
    headers = {
        "Authorization": f"Basic {base64.b64encode(login.encode()).decode()}",
        "Accept": "application/json",
    }
    try:
        proxy = http_client.proxy_for(url)
        async with (
            http_client.session(headers, _TIMEOUT_SECONDS) as session,
            # A redirect would carry the secret to another address.
            session.post(url, data=form, allow_redirects=False, proxy=proxy) as response,
        ):
            body = b""
            while piece := await response.content.read(_MOST_BYTES - len(body)):
                body += piece
            return response.status, body
    except http_client.FAILURES as error:
        why = http_client.why_failed(error, _TIMEOUT_SECONDS)
        raise NoToken(
            f"{where} does not answer ({why}). Check token_url in [kafka.sasl]."
        ) from None


def _aws_signer(region: str) -> _Issue:
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise UserError(
            'AWS_MSK_IAM needs the aws extra. Install it with pip install ".[aws]" in a '
            "checkout, or add [aws] to the wheel or URL that you installed from."
        ) from None

    def sign() -> tuple[str, float]:
        try:
            token, expires_ms = MSKAuthTokenProvider.generate_auth_token(region)
        except Exception as error:  # botocore's own, and the signer's when it finds no credentials
            raise NoToken(
                f"Cannot sign a login for MSK ({type(error).__name__}). Give the process AWS "
                "credentials: a role, AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            ) from None
        # The credentials behind it may end sooner than the signature does.
        return token, min(expires_ms / 1000 - time.time(), 240.0)

    return sign
