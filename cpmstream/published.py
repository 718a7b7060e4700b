"""The types of the records that monitors publish, which are plain dicts.

`alerts/event.schema.json` and `incidents/incident.schema.json` describe each field. A test holds
these types to them, and the structs that write and read records, which cannot type a dict.
Times are RFC 3339 in UTC. Later versions may add fields.
"""

from typing import Literal, NotRequired, TypedDict


class Source(TypedDict, total=False):
    """A record of a topic, a line of a file, or a row of a frame."""

    topic: str
    partition: int
    offset: int
    file: str
    line: int
    row: int


class Segment(TypedDict):
    count: int
    level: float
    spread: float


class Trace(TypedDict):
    times: list[str | None]
    values: list[float]
    expected: NotRequired[list[float]]


class Peers(TypedDict):
    count: int
    low: float
    high: float


class ChangeEvent(TypedDict):
    """An event of one series. Which of the optional fields it has depends on its `type`."""

    id: str
    type: Literal["change", "silence", "resumed", "breach", "cleared"]
    monitor: str
    key: str
    labels: dict[str, str]
    changed_at: str | None
    detected_at: str | None
    summary: str
    source: Source | None
    field: NotRequired[str]
    fields: NotRequired[list[str]]
    method: NotRequired[str]
    change_index: NotRequired[int]
    detection_index: NotRequired[int]
    aspect: NotRequired[Literal["level", "spread", "rate"]]
    direction: NotRequired[Literal["up", "down"]]
    shape: NotRequired[str]
    undoes: NotRequired[str]
    before: NotRequired[Segment]
    after: NotRequired[Segment]
    expected: NotRequired[float]
    peers: NotRequired[Peers]
    statistic: NotRequired[float]
    threshold: NotRequired[float]
    limit: NotRequired[str]
    value: NotRequired[float]
    trace: NotRequired[Trace]


class Decision(TypedDict):
    rule: str
    text: str


class Sketch(TypedDict):
    start: str
    end: str
    values: list[float]


class Member(TypedDict):
    monitor: str
    key: str
    event: str | None
    summary: str
    field: NotRequired[str]
    began_at: NotRequired[str]
    sketch: NotRequired[Sketch]


class Budget(TypedDict):
    pages_per_day: float
    left: float
    most: float
    labels: NotRequired[dict[str, str]]


class Note(TypedDict):
    at: str
    text: str
    by: NotRequired[str]
    url: NotRequired[str]


class Ack(TypedDict):
    at: str
    by: NotRequired[str]


class Incident(TypedDict):
    """An incident's whole state at the event time `at`."""

    id: str
    type: Literal["incident"]
    status: Literal["open", "ended", "recovered"]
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
    members: list[Member]
    summary: str
    budget: Budget
    merged_into: NotRequired[str]
    label_sets: NotRequired[list[dict[str, str | None]]]
    notes: NotRequired[list[Note]]
    ack: NotRequired[Ack]
