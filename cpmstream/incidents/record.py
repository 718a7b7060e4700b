"""What is published of an incident. `incident.schema.json` describes it."""

from typing import Any, Literal

import msgspec

from cpmstream.monitors.follow.trace.sketch import Sketch

MOST_GROUPS, MOST_MEMBERS = 100, 20
Status = Literal["open", "ended", "recovered"]
Rule = Literal[
    "limit", "gross", "disaster", "rare", "overflow", "ordinary", "waiting", "muted", "noise"
]


class MemberRecord(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    monitor: str
    key: str
    field: str | None = None
    event: str | None
    summary: str
    began_at: str | None = None
    sketch: Sketch | None = None


class BudgetRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    pages_per_day: float
    left: float
    most: float
    labels: dict[str, str] = {}
    """Its values of `budget_by`."""


class NoteRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    at: str
    text: str
    by: str | None = None
    url: str | None = None


class AckRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    at: str
    by: str | None = None


class Decision(msgspec.Struct, frozen=True):
    """Why an incident paged, or why it has not."""

    rule: Rule
    text: str


class IncidentRecord(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """An incident's whole state at the event time `at`."""

    id: str
    type: Literal["incident"]
    status: Status
    page: bool
    decision: Decision
    score: float
    began_at: str
    at: str
    groups: list[dict[str, str]]
    group_count: int
    series_count: int
    common: dict[str, str]
    monitors: list[str]
    members: list[MemberRecord]
    summary: str
    budget: BudgetRecord
    merged_into: str | None = None
    label_sets: list[dict[str, str | None]] = []
    """Those of its main series. None stands for the values of a label that has too many."""
    notes: list[NoteRecord] = []
    ack: AckRecord | None = None

    def to_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = msgspec.to_builtins(self)
        return fields

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)
