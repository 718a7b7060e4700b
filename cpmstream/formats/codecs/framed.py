"""What the formats of Schema Registry share: each record is read with the schema that wrote it."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import compress
from typing import Any, Protocol

from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.formats.codecs.columnar.scanner import Schema
from cpmstream.formats.codecs.frames import frame, framed_keys, frames, schema_id
from cpmstream.formats.codecs.schema_registry import Registry, SchemasNeeded, Source
from cpmstream.formats.problems import Unusable, shown
from cpmstream.formats.records import Records

_MOST_DENIED = 2**17


class PayloadReader(Protocol):
    @property
    def schema(self) -> Schema: ...

    def read(self, payload: bytes) -> Any:
        """Its document. Raises ValueError if it does not fit."""


class FramedReader(ABC):
    """Knows each schema by its frame."""

    language: str
    serialized = False
    """Whether to ask the registry for schemas in their compiled form."""

    def __init__(self, config: RegistryConfig) -> None:
        self._registry = Registry(config, self.serialized)
        self._schemas: dict[bytes, Any] = {}
        self._unreadable: dict[bytes, str] = {}
        # An id that the registry lacks may be given out later, so the next batch asks again for a
        # value. A key with such an id is a binary one that only looks framed, and will come again.
        self._just_denied: set[bytes] = set()
        self._ever_denied: set[bytes] = set()

    @abstractmethod
    def _compile(self, sources: list[Source]) -> Any:
        """The last of `sources`, which may refer to those before it."""

    @abstractmethod
    def _payload(self, schema: Any, raw: bytes, start: int) -> tuple[int, PayloadReader]:
        """Where it starts, given the end of the frame. Raises ValueError if there is none."""

    def require(self, records: Records, values: bool, keys: bool) -> None:
        """Raise `SchemasNeeded` unless the registry has answered for all that will be read."""
        needed = set()
        if values:
            needed = frames(records.values) - self._just_denied
        if keys and self._unknown(frames(records.keys) - self._ever_denied):
            framed = frames(list(compress(records.keys, framed_keys(records).tolist())))
            needed |= framed - self._ever_denied - self._just_denied
        if needed := self._unknown(needed):
            raise SchemasNeeded(needed)
        self._just_denied = set()

    def _unknown(self, framings: set[bytes]) -> set[bytes]:
        return set(filter(any, framings)) - self._schemas.keys() - self._unreadable.keys()

    async def fetch(self, framings: Iterable[bytes]) -> None:
        by_id = {schema_id(framing): framing for framing in framings}
        if len(self._ever_denied) > _MOST_DENIED:
            self._ever_denied = set()
        for identity, sources in (await self._registry.fetch(by_id)).items():
            framing = by_id[identity]
            if sources is None:
                self._just_denied.add(framing)
                self._ever_denied.add(framing)
                continue
            try:
                self._schemas[framing] = await asyncio.to_thread(self._compile, sources)
            except (UserError, OSError):  # The fault is this machine's, not the records'.
                raise
            except Exception as error:  # The libraries have no common base for their errors.
                self._unreadable[framing] = shown(str(error))

    def parse(self, raw: bytes) -> Any:
        framing = frame(raw)
        if framing not in self._schemas:
            raise self._why_not(framing, raw)
        try:
            start, reader = self._payload(self._schemas[framing], raw, len(framing))
            return reader.read(raw[start:])
        except ValueError:
            misfit = f"the record does not fit its {self.language} schema, {schema_id(framing)}"
            raise Unusable("malformed", misfit) from None

    def locate(self, raw: bytes) -> tuple[int, Schema] | None:
        framing = frame(raw)
        try:
            start, reader = self._payload(self._schemas[framing], raw, len(framing))
        except (KeyError, ValueError):
            return None
        return start, reader.schema

    def _why_not(self, framing: bytes, raw: bytes) -> Unusable:
        if not framing:
            return Unusable(
                "malformed", f"the record lacks Schema Registry's framing: {shown(raw)}"
            )
        identity = schema_id(framing)
        if why := self._unreadable.get(framing):
            return Unusable(
                "bad_schema", f"schema {identity} is not {self.language} that we can read: {why}"
            )
        return Unusable("bad_schema", f"the registry has no schema {identity}")
