"""What the clients of receivers, Schema Registry and token endpoints share.

Import it only when a request is due, since aiohttp is slow to load.
"""

import os
import socket
import ssl
from collections.abc import Mapping
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp

FAILURES = (aiohttp.ClientError, OSError, ValueError)
"""What a request that gets no answer may raise."""


def session(
    headers: Mapping[str, str],
    timeout: float,
    *,
    tls: ssl.SSLContext | None = None,
    trust_env: bool = False,
) -> aiohttp.ClientSession:
    """With `trust_env`, it follows `HTTPS_PROXY` and `.netrc`."""
    return aiohttp.ClientSession(
        headers=headers,
        timeout=aiohttp.ClientTimeout(total=timeout),
        connector=aiohttp.TCPConnector(ssl=tls or True),
        trust_env=trust_env,
    )


def proxy_for(url: str) -> str | None:
    """The environment's, for a request whose own login a line of `.netrc` would clash with."""
    parts = urlsplit(url)
    proxy = None if proxy_bypass(parts.netloc) else getproxies().get(parts.scheme)
    return proxy if proxy is None or "://" in proxy else f"http://{proxy}"


def why_failed(error: Exception, timeout: float) -> str:
    """Never in the error's own words, which may hold a URL's secret or a proxy's login."""
    if isinstance(error, TimeoutError):
        return f"no answer within {timeout:g} s"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "its certificate is not trusted; SSL_CERT_FILE can name your CA"
    if isinstance(error, aiohttp.ClientSSLError):
        return "TLS failed; check that it speaks https"
    if isinstance(getattr(error, "os_error", None), socket.gaierror):
        return "its host name is not known"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return f"the request failed with {type(error).__name__}"
