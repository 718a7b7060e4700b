"""Records as a command reads them. Unlike a worker, it does not wait long for Schema Registry."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from cpmstream.config.monitor import MonitorConfig
from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.formats.codecs.readers import Readers, wire
from cpmstream.formats.codecs.schema_registry import SchemasNeeded
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.parser import WHOLE, Parser
from cpmstream.formats.problems import Problems
from cpmstream.formats.record_keys import RecordKeys
from cpmstream.formats.records import Decoded, Records

T = TypeVar("T")

_PATIENCE = 10.0


class Opened(NamedTuple):
    documents: list[Any]
    rows: list[int]
    """The record that each document is in."""
    keys: list[bytes | None]
    """Of each record."""
    problems: Problems


async def opened(
    records: Records, monitor: MonitorConfig, registry: RegistryConfig | None
) -> Opened:
    """All that the records hold, in the monitor's format."""
    readers, own = Readers([monitor], registry), wire(monitor)
    ready = await with_schemas(lambda: readers.ready(records, [own], True), readers.fetch)
    parser = Parser(monitor.format, WHOLE, readers.by_wire.get(own))
    parsed = parser.parse(ready.values, ready.times_ms)
    found, keyless = RecordKeys(readers.of_keys).of(ready)
    keys = [None if row in keyless else key for row, key in enumerate(found)]
    return Opened(parsed.documents, parsed.document_rows, keys, parsed.problems)


async def decoded(
    records: Records, monitors: Sequence[MonitorConfig], registry: RegistryConfig | None
) -> Decoded:
    decoder = Decoder(monitors, registry)
    return await with_schemas(lambda: decoder.decode(records), decoder.fetch_schemas)


async def with_schemas(
    attempt: Callable[[], T], fetch: Callable[[Iterable[bytes]], Awaitable[None]]
) -> T:
    while True:
        try:
            return attempt()
        except SchemasNeeded as needed:
            try:
                await asyncio.wait_for(fetch(needed.ids), _PATIENCE)
            except TimeoutError:
                raise UserError(
                    "Schema Registry does not answer. Start it, or correct url in [registry]."
                ) from None
