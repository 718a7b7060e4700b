"""Fetches schemas from Schema Registry, and waits for a registry that is down."""

import asyncio
import base64
import logging
import ssl
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote

import msgspec

from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.formats.codecs.frames import SchemaId

if TYPE_CHECKING:
    import aiohttp

logger = logging.getLogger(__name__)

_FIRST_WAIT, _LONGEST_WAIT, _TIMEOUT = 0.2, 10.0, 10.0
# The registry's own codes for a subject, version or schema that it does not have. Any other 404
# may come from a wrong address or a proxy, and must not make us reject good records.
_NOT_FOUND = {40401, 40402, 40403}


class SchemasNeeded(Exception):
    """Await `Decoder.fetch_schemas(ids)`, then decode the same records again."""

    def __init__(self, ids: Iterable[bytes]) -> None:
        self.ids = sorted(ids)
        super().__init__(self.ids)


class Source(NamedTuple):
    name: str
    """By which another schema refers to it. Empty for the schema that was asked for."""
    text: str


class _Reference(msgspec.Struct, frozen=True):
    subject: str
    version: int
    name: str = ""


class _Answer(msgspec.Struct):
    schema: str | None = None
    references: list[_Reference] | None = None
    error_code: int | None = None


class Registry:
    def __init__(self, config: RegistryConfig, serialized: bool = False) -> None:
        """`serialized` asks for Protobuf schemas as descriptors, which not all registries do."""
        self._format = ["format=serialized"] if serialized else []
        self._url = config.url.rstrip("/")
        self._config = config
        self._served = ""
        # An id means something only within its context, which is named as a subject's prefix.
        self._context = f":.{config.context.removeprefix('.')}:" if config.context else ""
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if config.username is not None:
            login = base64.b64encode(f"{config.username}:{config.password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {login}"
        self._headers |= config.headers
        self._tls = _tls(config)
        try:
            self._bearer()
        except OSError as error:
            raise UserError(f"[registry] {error}.") from None

    async def fetch(self, ids: Iterable[SchemaId]) -> dict[SchemaId, list[Source] | None]:
        """Each schema after those that it refers to, or None when there is no such id."""
        from cpmstream import http_client

        async with http_client.session(self._headers, _TIMEOUT, tls=self._tls) as session:
            paths = {identity: self._path(identity) for identity in ids}
            return {
                identity: await self._sources(session, path, "", set()) if path else None
                for identity, path in paths.items()
            }

    def _path(self, identity: SchemaId) -> str | None:
        if not isinstance(identity, int):
            return self._query(f"/schemas/guids/{identity}")
        subject = [f"subject={quote(self._context, safe='')}"] if self._context else []
        return self._query(f"/schemas/ids/{identity}", *subject) if 0 < identity < 2**31 else None

    def _query(self, path: str, *parameters: str) -> str:
        return f"{path}?{'&'.join([*parameters, *self._format])}".removesuffix("?")

    async def _sources(
        self, session: "aiohttp.ClientSession", path: str, name: str, seen: set[_Reference]
    ) -> list[Source] | None:
        answer = await self._ask(session, path)
        if answer.schema is None:
            return None
        sources = []
        for reference in answer.references or ():
            if reference not in seen:
                seen.add(reference)
                context = "" if reference.subject.startswith(":.") else self._context
                subject = quote(context + reference.subject, safe="")
                path = self._query(
                    f"/subjects/{subject}/versions/{reference.version}", "deleted=true"
                )
                sources += await self._sources(session, path, reference.name or subject, seen) or []
        return [*sources, Source(name, answer.schema)]

    async def _ask(self, session: "aiohttp.ClientSession", path: str) -> _Answer:
        import aiohttp

        wait = _FIRST_WAIT
        while True:
            try:
                status, answer = await self._get(session, path)
                if answer.schema is not None:
                    self._served = path
                    return answer
                if answer.error_code in _NOT_FOUND:
                    return answer
                # Asked again once it is known to be up, in case it has only just come back
                if status == 404 and await self._is_up(session):
                    status, answer = await self._get(session, path)
                    if status == 404 or answer.schema is not None:
                        return answer
                trouble = (
                    f"answered HTTP {status} (if this lasts, check its {self._blamed(status)})"
                )
            except aiohttp.ClientHttpProxyError as error:  # Its text can hold the proxy's login.
                trouble = f"cannot be reached (the proxy answered HTTP {error.status})"
            except (aiohttp.ClientError, OSError) as error:
                trouble = f"cannot be reached ({str(error) or 'no answer in time'})"
            logger.warning("Schema Registry at %s %s. Waiting for it.", self._url, trouble)
            await asyncio.sleep(wait)
            wait = min(2 * wait, _LONGEST_WAIT)

    def _blamed(self, status: int) -> str:
        if status not in (401, 403):
            return "proxy" if status == 407 else "url"
        return "token" if self._config.token or self._config.token_file else "username and password"

    def _bearer(self) -> dict[str, str]:
        """The file is read for each request, since whoever writes it renews the token."""
        token, file = self._config.token, self._config.token_file
        if file is not None:
            try:
                token = Path(file).read_text("utf-8-sig", "replace")
            except OSError as error:
                raise OSError(f"token_file {file!r} cannot be read: {error.strerror}") from None
            if len(token.split()) != 1 or not token.strip().isprintable():
                raise OSError(f"token_file {file!r} must hold the token alone")
        return {"Authorization": f"Bearer {token.strip()}"} if token else {}

    async def _is_up(self, session: "aiohttp.ClientSession") -> bool:
        """Whether it still serves a schema that it served before."""
        return bool(self._served) and (await self._get(session, self._served))[1].schema is not None

    async def _get(self, session: "aiohttp.ClientSession", path: str) -> tuple[int, _Answer]:
        async with session.get(
            self._url + path, headers=self._bearer(), proxy=self._config.proxy
        ) as response:
            body = await response.read()
        try:
            return response.status, msgspec.json.decode(body, type=_Answer)
        except (ValueError, msgspec.DecodeError):
            return response.status, _Answer()


def _tls(config: RegistryConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=config.ca_file)
    except OSError as error:
        raise UserError(
            f"[registry] ca_file {config.ca_file!r} is not a readable PEM file: {error.strerror}."
        ) from None
    try:
        if config.cert_file:  # With no password at all, OpenSSL would ask on the terminal.
            context.load_cert_chain(config.cert_file, config.key_file, config.key_password or "")
    except OSError as error:
        raise UserError(
            f"[registry] cert_file {config.cert_file!r} and its key cannot be loaded: "
            f"{error.strerror}. Check key_file and key_password too."
        ) from None
    return context
