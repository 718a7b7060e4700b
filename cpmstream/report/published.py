"""Events and incidents as pages read them. Fields of later versions are passed over."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Literal

import msgspec

from cpmstream.monitors.event import Event
from cpmstream.monitors.follow.finding_words import short

Time = Annotated[datetime, msgspec.Meta(tz=True)]


class Side(msgspec.Struct, frozen=True):
    level: float
    spread: float = 0.0


class Trace(msgspec.Struct, frozen=True):
    times: list[Time | None]
    values: list[float]
    expected: list[float] = []


class Peers(msgspec.Struct, frozen=True):
    low: float
    high: float


class Sketch(msgspec.Struct, frozen=True):
    start: Time
    end: Time
    values: list[float]


class OfSeries(msgspec.Struct, frozen=True, kw_only=True):
    monitor: str
    key: str
    field: str | None = None
    summary: str

    @property
    def series(self) -> tuple[str, str, str | None]:
        return series_name(self.monitor, self.key, self.field)


class PublishedEvent(OfSeries, frozen=True, kw_only=True):
    id: str
    type: str
    labels: dict[str, str] = {}
    changed_at: Time | None = None
    detected_at: Time | None = None
    aspect: str | None = None
    direction: str | None = None
    shape: str | None = None
    undoes: str | None = None
    before: Side | None = None
    after: Side | None = None
    expected: float | None = None
    peers: Peers | None = None
    trace: Trace | None = None


class Member(OfSeries, frozen=True, kw_only=True):
    event: str | None = None
    began_at: Time | None = None
    sketch: Sketch | None = None


class Balance(msgspec.Struct, frozen=True):
    left: float


class Decision(msgspec.Struct, frozen=True):
    text: str
    """Why it paged, or why not."""
    rule: str = ""


class Said(msgspec.Struct, frozen=True):
    """A note, or an ack."""

    at: Time
    text: str = ""
    by: str | None = None
    url: str | None = None


class PublishedIncident(msgspec.Struct, frozen=True, kw_only=True):
    """An `IncidentRecord` of any version, with its times parsed for charts.

    msgspec fixes a field's type and whether it is required, so the writer's struct cannot serve.
    """

    id: str
    type: Literal["incident"]
    status: str
    page: bool
    score: float
    began_at: Time
    at: Time
    groups: list[dict[str, str]]
    group_count: int
    series_count: int
    common: dict[str, str]
    members: list[Member]
    summary: str
    budget: Balance | None = None
    merged_into: str | None = None
    decision: Decision | None = None
    label_sets: list[dict[str, str | None]] = []
    notes: list[Said] = []
    ack: Said | None = None

    @property
    def is_overflow(self) -> bool:
        return self.decision is not None and self.decision.rule == "overflow"

    @property
    def group_names(self) -> list[str]:
        return [group_name(list(group.values())) for group in self.groups]


def change_size(event: Event | PublishedEvent) -> tuple[float, float] | None:
    """Of a change, its size as `min_change` measures it, and that of the level before it."""
    if event.before is None or event.after is None:
        return None
    part = "spread" if event.aspect == "spread" else "level"
    return abs(getattr(event.after, part) - getattr(event.before, part)), abs(event.before.level)


def series_name(monitor: str, key: str, field: str | None) -> tuple[str, str, str | None]:
    """Incidents shorten long texts, so that is how an event and a member are matched."""
    return monitor, short(key), field and short(field)


def group_name(values: Sequence[str]) -> str:
    """As an incident's sentence has it."""
    return "/".join(map(short, values))


def ms(time: datetime) -> float:
    """Pages count time in milliseconds since the epoch."""
    return time.timestamp() * 1000
