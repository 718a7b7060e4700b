"""Records in, events and incidents out, a few at a time."""

import asyncio
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby, islice
from typing import Any, NamedTuple, cast

import msgspec
import numpy as np

from cpmstream.config import MonitorConfig, plugins
from cpmstream.embedded.setup import Settings, Setup, set_up
from cpmstream.embedded.watermark import Watermark
from cpmstream.errors import UserError, suggestion
from cpmstream.files.chunk import Chunk, Share
from cpmstream.formats.cells.times import microseconds
from cpmstream.formats.codecs.schema_registry import SchemasNeeded
from cpmstream.formats.decoder import Decoder
from cpmstream.formats.objects import simpler
from cpmstream.formats.problems import Unusable
from cpmstream.formats.records import Decoded, Records
from cpmstream.formats.sampling import with_schemas
from cpmstream.incidents import IncidentRecord
from cpmstream.monitors.observations import NO_TIME
from cpmstream.published import ChangeEvent, Incident
from cpmstream.replay.engine import Replay
from cpmstream.replay.output import MOST_SHOWN
from cpmstream.replay.script import Script

log = logging.getLogger(__name__)

_BATCH = 20_000
_JSON = msgspec.json.Encoder(enc_hook=simpler, decimal_format="number")


class Message(NamedTuple):
    """A record as a topic would hold it."""

    key: bytes | None
    value: bytes | None
    as_json: bool = False
    """It was given as an object, so it is JSON whatever the monitors' `format`."""
    headers: Sequence[tuple[str, bytes | None]] = ()


class _Topic:
    def __init__(self, name: str, monitors: list[MonitorConfig], setup: Setup) -> None:
        self.name, self.monitors = name, monitors
        self.offset, self.watermark = 0, Watermark()
        self._setup = setup
        self._decoders: dict[bool, Decoder] = {}
        """Made when they are needed, since dicts need no Schema Registry whatever the format."""
        for format in {each.format for each in monitors}.difference(plugins.OWN_FORMATS):
            plugins.load("format", format)

    def decode(self, records: Records, as_json: bool) -> Decoded:
        if as_json not in self._decoders:
            plain = {"format": "json", "descriptor_set": None, "message": None} if as_json else {}
            monitors = [msgspec.structs.replace(each, **plain) for each in self.monitors]
            config, hooks = self._setup
            self._decoders[as_json] = Decoder(monitors, config.registry, hooks)
        decoder = self._decoders[as_json]
        try:
            return decoder.decode(records)
        except SchemasNeeded:
            fetching = with_schemas(lambda: decoder.decode(records), decoder.fetch_schemas)
            with ThreadPoolExecutor(1) as thread:  # This one may be running an event loop.
                return thread.submit(asyncio.run, fetching).result()


class Pipeline:
    """A config's monitors and incidents, with no broker. It serves one thread at a time.

    `config` is the path of a TOML file, or a dict of the same shape, in which a monitor's `value`
    may be a function of the record.
    """

    def __init__(self, config: Settings | Setup) -> None:
        setup = set_up(config)
        monitors, self._incidents = setup.config.monitors, setup.config.incidents
        self._engine = Replay(monitors, False, self._incidents, Script(setup.config))
        self._topics = {
            name: _Topic(name, [each for each in monitors if each.topic == name], setup)
            for name in dict.fromkeys(each.topic for each in monitors)
        }
        self._finished = False
        self.rejected = 0
        """How many records a monitor could not use. The first hundred are logged, with why."""

    def process(
        self, records: Iterable[Any], topic: str | None = None
    ) -> list[ChangeEvent | Incident]:
        """Take the next records of a topic, and give the events and incident records now due.

        A record is a dict or bytes, or a tuple `(key, value)` or `(key, value, timestamp)`.
        `topic` is needed when the monitors read several.
        """
        if self._finished:
            raise UserError("This Pipeline has finished. Make another for more records.")
        if isinstance(records, Mapping | bytes | str) or hasattr(records, "columns"):
            raise UserError("process takes a list of records. Write [record], or scan a frame.")
        source, remaining = self._topic(topic), iter(records)
        # All are read first, so that a call that is refused has changed nothing.
        batches: list[tuple[Records, bool]] = []
        while piece := list(islice(remaining, _BATCH)):
            batches += self._batches(source, piece)
        decoded = [(source.decode(*batch), len(batch[0])) for batch in batches]
        return [record for each in decoded for record in self._apply(source, *each)]

    def finish(self) -> list[ChangeEvent | Incident]:
        """End the input, and give what waited for more of it."""
        if self._finished:
            return []
        self._finished = True
        events = [cast(ChangeEvent, event.to_dict()) for event in self._engine.finish()]
        return [*events, *_published(self._engine.incidents)]

    def _message(self, topic: str, key: Any, value: Any) -> Message:
        if key is None:  # As in a file, records without a key are one series.
            key = topic or "records"
        if not isinstance(key, bytes):
            key = str(key).encode(errors="surrogateescape")
        if isinstance(value, str):
            return Message(key, value.encode(errors="surrogateescape"))
        if value is None or isinstance(value, bytes | bytearray | memoryview):
            return Message(key, value if value is None else bytes(value))
        return Message(key, _JSON.encode(value), as_json=True)

    def _topic(self, name: str | None) -> _Topic:
        if name is None and len(self._topics) > 1:
            named = ", ".join(map(repr, self._topics))
            raise UserError(f"The monitors read several topics: {named}. Say which with topic=.")
        if name is None or list(self._topics) == [""]:
            return next(iter(self._topics.values()))
        if name not in self._topics:
            raise UserError(f"No monitor reads {name!r}. {suggestion(str(name), self._topics)}")
        return self._topics[name]

    def _batches(self, topic: _Topic, records: list[Any]) -> Iterator[tuple[Records, bool]]:
        stamped = []
        for record in records:
            key, value, *stamp = record if _has_key(record) else (None, record)
            try:
                stamped.append((self._message(topic.name, key, value), _milliseconds(*stamp)))
            except (TypeError, ValueError, OverflowError, RecursionError) as error:
                raise UserError(f"Cannot take the record {record!r:.200}: {error}.") from None
        if any(time < 0 for _, time in stamped):
            self._check_times(topic)
        for as_json, run in groupby(stamped, lambda pair: pair[0].as_json):
            messages, times = zip(*run, strict=True)
            yield _as_records(messages, times), as_json

    def _check_times(self, topic: _Topic) -> None:
        for monitor in topic.monitors:
            if not monitor.time and (needs := monitor.needs_times or self._incidents):
                raise UserError(
                    f"Monitor {monitor.name!r} needs the time of every record, for "
                    f"{needs if isinstance(needs, str) else 'incidents'}. Name its field with "
                    "time, or give each record as (key, value, timestamp)."
                )

    def _apply(
        self, topic: _Topic, decoded: Decoded, count: int
    ) -> Iterator[ChangeEvent | Incident]:
        first, topic.offset = topic.offset, topic.offset + count

        def source(row: int) -> dict[str, Any]:
            return {"topic": topic.name, "partition": 0, "offset": first + row}

        for rejection in decoded.rejections[: max(MOST_SHOWN - self.rejected, 0)]:
            log.warning("Rejected record %d: %s", first + rejection.row, rejection.message)
        self.rejected += len(decoded.rejections)
        others = [each.watermark.time for each in self._topics.values() if each is not topic]
        runs = [(count, NO_TIME)]
        if self._incidents:
            runs = topic.watermark.hear(decoded.observations, count)
        start = 0
        for stop, watermark in runs:
            shares = [
                Share(monitor.name, None, found.piece(*np.searchsorted(found.rows, [start, stop])))
                for monitor, found in zip(topic.monitors, decoded.observations, strict=True)
            ]
            for event in self._engine.apply(Chunk(shares, [], source, topic.name, 0.0)):
                yield cast(ChangeEvent, event.to_dict(source(event.row)))
            yield from _published(self._engine.incidents_until(min([watermark, *others])))
            start = stop


def _has_key(record: Any) -> bool:
    return type(record) is tuple and len(record) in (2, 3)


def _milliseconds(timestamp: Any = None) -> int:
    try:
        return -1 if timestamp is None else microseconds(timestamp) // 1000
    except Unusable as error:
        raise ValueError(f"its timestamp {error.problem.message}") from None


def _as_records(messages: Sequence[Message], times_ms: Sequence[int]) -> Records:
    keys, values = [each.key for each in messages], [each.value for each in messages]
    if not any(each.headers for each in messages):
        return Records(keys, values, times_ms)
    return Records(
        *(keys, values, times_ms),
        header=lambda name: [dict(each.headers).get(name) for each in messages],
        headers=lambda row: messages[row].headers,
    )


def _published(records: list[IncidentRecord]) -> list[Incident]:
    return [cast(Incident, record.to_dict()) for record in records]
