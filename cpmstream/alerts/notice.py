"""An event as it is read back from the output topic."""

from dataclasses import dataclass
from typing import Any

import msgspec


class Published(msgspec.Struct, frozen=True):
    """The fields that receivers use. Fields and types of later versions pass through."""

    id: str
    type: str
    monitor: str
    key: str
    summary: str
    changed_at: str | None = None
    detected_at: str | None = None
    aspect: str | None = None
    direction: str | None = None
    before: dict[str, Any] | None = None
    after: dict[str, Any] | None = None

    @property
    def series(self) -> tuple[str, str]:
        return self.monitor, self.key


@dataclass(frozen=True, slots=True)
class Notice:
    event: Published
    raw: bytes
    partition: int
    offset: int
    published: float
    """The record's timestamp, in seconds since the epoch."""


def read_notice(record: Any) -> Notice | None:
    """The event in a Kafka record, or None when it holds something else."""
    try:
        event = msgspec.json.decode(record.value or b"", type=Published)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    return Notice(event, record.value, record.partition, record.offset, record.timestamp / 1000)
