"""A file of binary records, each after its length: Protobuf, OTLP, or SenML in CBOR."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from cpmstream.config.monitor import MonitorConfig
from cpmstream.config.registry import RegistryConfig
from cpmstream.errors import UserError
from cpmstream.files.records.table import Raws, RecordTable
from cpmstream.files.text import BLOCK, TextFile, may_be_binary
from cpmstream.formats.codecs.frames import varint
from cpmstream.formats.codecs.readers import Readers, wire
from cpmstream.formats.records import MAX_RECORD_BYTES, Records
from cpmstream.formats.sampling import with_schemas

_Length = Callable[[bytes, int], tuple[int, int]]


def delimited_table(
    file: TextFile, monitors: Sequence[MonitorConfig], registry: RegistryConfig | None
) -> RecordTable:
    """Its lines are the numbers of its records."""
    first, *others = [monitor for monitor in monitors if may_be_binary(monitor.format)]
    if any(wire(other) != wire(first) for other in others):
        raise UserError(
            f"{file.name} is binary, and the monitors differ in format or message. "
            "Choose those that read it with --monitor."
        )
    readers = Readers([first], registry)

    def batches(_: TextFile) -> Raws:
        for numbers, raws, done in _records(file):
            attempt = partial(readers.ready, Records([], list(raws), []), [wire(first)], keys=False)
            asyncio.run(with_schemas(attempt, readers.fetch))
            yield numbers, raws, done

    return RecordTable(file, first.format, batches, readers.by_wire.get(wire(first)))


def _four_bytes(data: bytes, at: int) -> tuple[int, int]:
    if at + 4 > len(data):
        raise ValueError
    return int.from_bytes(data[at : at + 4]), at + 4


def _records(file: TextFile) -> Raws:
    """A record is under 16 MiB, so a length in four bytes starts with a zero. A varint does not."""
    data, first = b"", 1
    length: _Length | None = None
    for block, done in file.raw_blocks():
        data += block
        length = length or (_four_bytes if data[0] == 0 or data[:4] == b"\xff" * 4 else varint)
        spans = list(_spans(data, length))
        raws = [None if start is None else data[start:end] for start, end in spans]
        yield range(first, first + len(spans)), raws, done
        data, first = data[spans[-1][1] if spans else 0 :], first + len(spans)
        if len(data) > MAX_RECORD_BYTES + BLOCK:
            break
    if data:
        raise UserError(
            f"{file.name} is cut short or damaged at record {first:,}. Each record must follow its "
            "length, in four bytes or as a varint. kcat -C -e -f '%R%s' saves a topic like that."
        )


def _spans(data: bytes, length: _Length) -> Iterator[tuple[int | None, int]]:
    end = 0
    while True:
        try:
            size, start = length(data, end)
        except ValueError:
            return
        if size == 2**32 - 1:  # A tombstone, as kcat writes it
            yield None, (end := start)
        elif (end := start + size) <= len(data):
            yield start, end
        else:
            return
