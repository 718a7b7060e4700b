"""What a monitor publishes."""

import hashlib
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import msgspec

from cpmstream.monitors.observations import NO_TIME

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_INTERNAL = ("row", "series")
_OPTIONAL = ("field", "fields", "limit", "value", "expected", "peers", "undoes", "trace")
_CHANGE_ONLY = (
    "method",
    "change_index",
    "detection_index",
    "aspect",
    "direction",
    "shape",
    "before",
    "after",
    "statistic",
    "threshold",
)


class Segment(msgspec.Struct, frozen=True):
    """One side of a change, in the user's units."""

    count: int
    level: float
    spread: float


class Trace(msgspec.Struct, frozen=True, omit_defaults=True):
    """The points that show a change, or means of runs of them, in the units of `Segment`."""

    times: list[str | None]
    values: list[float]
    expected: list[float] | None = None


class Peers(msgspec.Struct, frozen=True):
    """Those that a series was held against, and the band in which most would put it."""

    count: int
    low: float
    high: float


class Event(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    type: Literal["change", "silence", "resumed", "breach", "cleared"]
    monitor: str
    key: str
    field: str | None = None
    """Which of the key's fields it is about. Of a vector, the one that moved most."""
    fields: list[str] | None = None
    """All those of a vector that moved."""
    labels: dict[str, str] = {}
    method: str | None = None
    change_index: int | None = None
    detection_index: int | None = None
    changed_at: str | None
    detected_at: str | None
    aspect: Literal["level", "spread", "rate"] | None = None
    direction: Literal["up", "down"] | None = None
    shape: Literal["step", "drift", "stuck", "outlier"] | None = None
    undoes: str | None = None
    """The id of the event that this one takes back. It is published only where there is one."""
    before: Segment | None = None
    after: Segment | None = None
    expected: float | None = None
    """What `season`, `given` and `peers` suggest for the newest point."""
    peers: Peers | None = None
    statistic: float | None = None
    threshold: float | None = None
    limit: str | None = None
    """The one that is breached or cleared, in words."""
    value: float | None = None
    summary: str
    trace: Trace | None = None

    row: int
    """The record of the batch that caused it, or -1 when the wall clock did."""
    series: bytes
    """The series byte for byte: see `identity`. `key` escapes what is not UTF-8."""

    @property
    def key_bytes(self) -> bytes:
        """`series` without its field."""
        return (
            self.series if self.field is None or self.fields else self.series.rpartition(b"\0")[0]
        )

    def to_dict(self, source: dict[str, Any] | None = None) -> dict[str, Any]:
        """The published fields. `source` is the position of the record that caused the event."""
        hidden: tuple[str, ...] = _INTERNAL if self.type == "change" else _INTERNAL + _CHANGE_ONLY
        hidden += tuple(name for name in _OPTIONAL if getattr(self, name) is None)
        fields = {n: getattr(self, n) for n in self.__struct_fields__ if n not in hidden}
        return {**msgspec.to_builtins(fields), "source": source}

    def to_json(self, source: dict[str, Any] | None = None) -> bytes:
        return msgspec.json.encode(self.to_dict(source))


def event_id(monitor: str, key: bytes, *facts: str | int) -> str:
    """The same wherever and whenever the same event is derived."""
    return hashlib.blake2b(repr((monitor, key, facts)).encode(), digest_size=8).hexdigest()


def key_text(key: bytes) -> str:
    return key.decode(errors="backslashreplace")


def time_text(time: int) -> str | None:
    """RFC 3339 in UTC, with only as many decimals as the time has."""
    if time == NO_TIME:
        return None
    try:
        moment = _EPOCH + timedelta(microseconds=time)
    except OverflowError:
        moment = datetime.max if time > 0 else datetime.min
    fraction = moment.microsecond
    places = "microseconds" if fraction % 1000 else "milliseconds" if fraction else "seconds"
    return moment.replace(tzinfo=None).isoformat(timespec=places) + "Z"
