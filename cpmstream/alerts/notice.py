"""An event, or a record of an incident, as it is read back from its topic.

Each has the fields that receivers use. Fields and types of later versions pass through.
"""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

import msgspec

from cpmstream.links import incident_path, series_path


class Event(msgspec.Struct, frozen=True):
    """An event."""

    id: str
    type: str
    monitor: str
    key: str
    summary: str
    field: str | None = None
    labels: dict[str, str] = {}
    limit: str | None = None
    changed_at: str | None = None
    detected_at: str | None = None
    aspect: str | None = None
    direction: str | None = None
    before: dict[str, Any] | None = None
    after: dict[str, Any] | None = None

    @property
    def series(self) -> Hashable:
        """Each limit is a series of its own, since it opens and closes apart."""
        return self.monitor, self.key, self.field, *filter(None, [self.limit])

    @property
    def opens(self) -> bool:
        return self.type in ("silence", "breach")

    @property
    def closes(self) -> bool:
        return self.type in ("resumed", "cleared")

    @property
    def path(self) -> str:
        return series_path(self.monitor, self.key, self.field, self.id)


class Member(msgspec.Struct, frozen=True):
    monitor: str
    summary: str


class Decision(msgspec.Struct, frozen=True):
    text: str = ""
    """Why the incident paged, or why not."""
    rule: str = ""


class Budget(msgspec.Struct, frozen=True):
    labels: dict[str, str] = {}


class Note(msgspec.Struct, frozen=True):
    text: str
    by: str | None = None
    url: str | None = None


class Ack(msgspec.Struct, frozen=True):
    by: str | None = None


class Incident(msgspec.Struct, frozen=True):
    """The whole state of an incident at one time.

    It asks less than the `IncidentRecord` that is written, or than the console's reading of it: a
    page must go out though a status is of a later version, or a time or a sketch cannot be read.
    """

    id: str
    type: Literal["incident"]
    status: str
    page: bool
    summary: str
    score: float | None = None
    began_at: str | None = None
    at: str | None = None
    groups: list[dict[str, str]] = []
    group_count: int | None = None
    series_count: int | None = None
    common: dict[str, str] = {}
    monitors: list[str] = []
    members: list[Member] = []
    merged_into: str | None = None
    decision: Decision | None = None
    label_sets: list[dict[str, str | None]] = []
    notes: list[Note] = []
    ack: Ack | None = None
    budget: Budget = Budget()

    @property
    def series(self) -> Hashable:
        """Its records are delivered in order, and held together, as the events of a series are."""
        return self.id

    @property
    def opens(self) -> bool:
        return self.status == "open"

    @property
    def closes(self) -> bool:
        return not self.opens

    @property
    def breached(self) -> bool:
        return self.decision is not None and self.decision.rule == "limit"

    @property
    def path(self) -> str:
        return incident_path(self.merged_into or self.id)

    @property
    def labels(self) -> dict[str, str]:
        """Its budget's, what its members have in common, and what holds for all its groups."""
        common = self.budget.labels | self.common
        if not self.groups or self.group_count != len(self.groups):
            return common
        shared = set.intersection(*(set(group.items()) for group in self.groups))
        return common | dict(sorted(shared))


Content = Event | Incident


@dataclass(frozen=True, slots=True)
class Notice:
    event: Content
    raw: bytes
    partition: int
    offset: int
    published: float
    """The record's timestamp, in seconds since the epoch."""


class Record(NamedTuple):
    value: bytes | None
    partition: int
    offset: int
    timestamp: int


def read_notice(record: Record, expected: type[Content] = Event) -> Notice | None:
    """What a Kafka record holds, or None when that is not what is expected."""
    raw = record.value or b""
    try:
        event = msgspec.json.decode(raw, type=expected)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    return Notice(event, raw, record.partition, record.offset, record.timestamp / 1000)


def withdrawn(notice: Notice, now: float) -> Notice:
    """The end of what is open, for when an edit of the config means that no worker will tell it."""
    content, fields = notice.event, msgspec.json.decode(notice.raw)
    at = f"{datetime.fromtimestamp(now, UTC):%Y-%m-%dT%H:%M:%SZ}"
    fields["summary"] = f"No longer followed, since the config was edited: {content.summary}"
    if isinstance(content, Incident):
        fields |= {"status": "ended", "at": at}
    else:
        name = hashlib.blake2b(content.id.encode(), digest_size=8).hexdigest()
        kind = "cleared" if content.limit else "resumed"
        fields |= {"id": name, "type": kind, "changed_at": at, "detected_at": at, "source": None}
    ended = msgspec.convert(fields, type(content))
    return Notice(ended, msgspec.json.encode(fields), notice.partition, notice.offset, now)
