"""The records of the output topic and of the rejected topic."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

from aiokafka import TopicPartition

from cpmstream.config.kafka import KafkaConfig
from cpmstream.formats.records import SCHEMA_HEADERS, Rejection
from cpmstream.incidents import IncidentRecord
from cpmstream.kafka.batches import Batch
from cpmstream.kafka.compression import MOST_BATCH_BYTES
from cpmstream.kafka.transactions import Message
from cpmstream.monitors import Event

BAD_ACTION = "bad_action"
OUTBOX_BYTES = 8 * 2**20
"""With more output waiting, no further input is read."""

_FRAMING_BYTES = 200


@dataclass(slots=True)
class Outbox:
    """Output that has been derived and not yet published."""

    messages: list[Message] = field(default_factory=list)
    size: int = 0
    events: list[tuple[Event, bytes]] = field(default_factory=list)
    rejections: Counter[str] = field(default_factory=Counter)
    incidents: Counter[str] = field(default_factory=Counter)
    """What the incident stage has counted."""

    def add(self, message: Message) -> None:
        self.messages.append(message)
        self.size += size(message)


def event_message(kafka: KafkaConfig, event: Event, source: dict[str, Any] | None) -> Message:
    source_uri = f"/cpmstream/{kafka.group}/{quote(event.monitor, safe='')}"
    headers = _cloud_event(event.id, source_uri, event.type, event.detected_at)
    return Message(kafka.output_name, event.key_bytes, event.to_json(source), headers)


def incident_message(kafka: KafkaConfig, record: IncidentRecord) -> Message:
    # A CloudEvent's id is its own, or receivers would take an update for a duplicate.
    name, source_uri = f"{record.id}@{record.at}", f"/cpmstream/{kafka.group}"
    headers = _cloud_event(name, source_uri, record.type, record.at, subject=record.id)
    return Message(kafka.incidents_name, record.id.encode(), record.to_json(), headers)


def rejected_message(
    topic: str, most_bytes: int, tp: TopicPartition, batch: Batch, rejection: Rejection
) -> Message:
    """The record byte for byte, unless it is more than the rejected topic takes."""
    row, records = rejection.row, batch.records
    code, reason = rejection.code, rejection.message
    if batch.oversized:
        code = "too_large"
        reason = (
            f"offsets {batch.offsets[row]} to {batch.next_offset - 1} are one compressed batch "
            f"of more than {MOST_BATCH_BYTES >> 20} MiB"
        )
    headers = _encoded(
        {
            "reason": code,
            "message": reason,
            "monitors": ",".join(rejection.monitors),
            "topic": tp.topic,
            "partition": tp.partition,
            "offset": batch.offsets[row],
            "timestamp": records.times_ms[row],
        }
    )
    schemas = [
        (name, found)
        for name in SCHEMA_HEADERS
        if records.header and (found := records.header(name)[row])
    ]
    message = Message(topic, records.keys[row], records.values[row], headers + schemas)
    if size(message) <= most_bytes and not batch.oversized:
        return message
    return Message(topic, None, b"", [*headers, ("omitted", b"true")])


def rejected_action(kafka: KafkaConfig, offset: int, record: bytes, why: str) -> Message:
    place = {"topic": kafka.actions_name, "partition": 0, "offset": offset}
    return Message(
        kafka.rejected_name, None, record, _encoded({"reason": BAD_ACTION, "message": why} | place)
    )


def size(message: Message) -> int:
    """At least the bytes that a batch of this message alone takes."""
    headers = sum(len(name) + len(value) + 10 for name, value in message.headers or ())
    return len(message.key or b"") + len(message.value or b"") + headers + _FRAMING_BYTES


def _cloud_event(
    id: str, source: str, type: str, time: str | None, subject: str | None = None
) -> list[tuple[str, bytes]]:
    """The headers of one in binary mode."""
    return _encoded(
        {
            "ce_specversion": "1.0",
            "ce_id": id,
            "ce_source": source,
            "ce_type": f"cpmstream.{type}",
            "ce_subject": subject,
            "ce_time": time,
            "content-type": "application/json",
        }
    )


def _encoded(headers: dict[str, Any]) -> list[tuple[str, bytes]]:
    return [
        (name, str(value).encode(errors="backslashreplace"))
        for name, value in headers.items()
        if value is not None
    ]
