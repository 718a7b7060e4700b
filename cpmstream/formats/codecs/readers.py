"""The readers of the formats that need a schema, for the monitors of one topic or file."""

from collections.abc import Container, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

from cpmstream.config.monitor import MonitorConfig
from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.formats.codecs.avro import AvroReader
from cpmstream.formats.codecs.columnar.scanner import Schema
from cpmstream.formats.codecs.framed import FramedReader
from cpmstream.formats.codecs.frames import with_header_frames
from cpmstream.formats.records import Records


class Reader(Protocol):
    def parse(self, raw: bytes) -> Any:
        """Raises `Unusable`."""

    def locate(self, raw: bytes) -> tuple[int, Schema] | None:
        """For a `Scanner`."""


class Wire(NamedTuple):
    """How a monitor reads records. Monitors that agree on it share one parse."""

    format: str
    descriptor_set: str | None = None
    message: str | None = None


def wire(monitor: MonitorConfig) -> Wire:
    return Wire(monitor.format, monitor.descriptor_set, monitor.message)


class Readers:
    def __init__(self, monitors: Sequence[MonitorConfig], registry: RegistryConfig | None) -> None:
        self._framed: dict[Wire, FramedReader] = {}
        self.by_wire: dict[Wire, Reader] = {}
        for monitor in monitors:
            if monitor.format in ("avro", "protobuf") and wire(monitor) not in self.by_wire:
                reader = _reader(monitor, registry)
                self.by_wire[wire(monitor)] = reader
                if isinstance(reader, FramedReader):
                    self._framed[wire(monitor)] = reader
        self.of_keys: Reader | None = next(iter(self._framed.values()), None)
        """Reads a key that is in the registry's framing, unless that holds JSON."""

    def ready(self, records: Records, parsed: Container[Wire], keys: bool) -> Records:
        """The records as the readers take them. Raises `SchemasNeeded`."""
        if self._framed:
            records = with_header_frames(records)
        for each, reader in self._framed.items():
            reader.require(records, each in parsed, keys)
        return records

    async def fetch(self, frames: Iterable[bytes]) -> None:
        frames = list(frames)
        for reader in self._framed.values():
            await reader.fetch(frames)


def _reader(monitor: MonitorConfig, registry: RegistryConfig | None) -> Reader:
    if monitor.descriptor_set and monitor.message:
        from cpmstream.formats.codecs.protobuf.reader import DescribedReader

        return DescribedReader(monitor.descriptor_set, monitor.message)
    if registry is None:
        other = ", or set descriptor_set and message" if monitor.format == "protobuf" else ""
        raise UserError(
            f'Monitor {monitor.name!r} has format = "{monitor.format}", which needs Schema '
            f'Registry. Add a [registry] table with url = "http://..."{other}.'
        )
    if monitor.format == "avro":
        return AvroReader(registry)
    from cpmstream.formats.codecs.protobuf.reader import ProtobufReader

    return ProtobufReader(registry)
