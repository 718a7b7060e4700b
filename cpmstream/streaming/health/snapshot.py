"""A read-only view of a worker, for health checks, metrics and the status page."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from cpmstream.config.monitor import MonitorConfig

if TYPE_CHECKING:
    from cpmstream.monitors import SeriesView


@dataclass(frozen=True, slots=True)
class PartitionStatus:
    """One partition that this worker consumes."""

    topic: str
    partition: int
    position: int | None
    """The offset of the next record. None until it is known."""
    lag: int | None
    """Offsets between the position and the partition's end. None until both are known."""
    checkpoint_age: float
    """Seconds that the oldest work not yet in a checkpoint has waited. 0 when there is none."""


@dataclass(frozen=True, slots=True)
class MonitorStatus:
    config: MonitorConfig
    series: int = 0
    """Series in this worker's partitions, in memory or on disk."""
    hot_series: int = 0
    hot_bytes: int = 0
    counts: dict[str, int] = field(default_factory=dict)
    """Totals since the start: observations, skipped, late, created, restarted, expired."""
    events: dict[str, int] = field(default_factory=dict)
    """Events published since the start, by type."""


@dataclass(frozen=True, slots=True)
class TopicStatus:
    """Totals since the start for one consumed topic."""

    name: str
    records: int = 0
    tombstones: int = 0
    rejections: dict[str, int] = field(default_factory=dict)
    """By reason, which is one of a small fixed set of codes."""
    lost: int = 0
    """Offsets that retention deleted before they were read."""


@dataclass(frozen=True, slots=True)
class IncidentStatus:
    pages_per_day: float
    counts: dict[str, int] = field(default_factory=dict)
    """Totals since the start: findings, late, dropped, incidents, pages."""
    open: int | None = None
    pages_left: float | None = None
    """These two are None but in the one worker that runs the stage."""


@dataclass(frozen=True, slots=True)
class Snapshot:
    group: str
    uptime: float
    """Seconds."""
    problem: str | None = None
    """Why the worker is unhealthy and should be restarted. None when it is healthy."""
    waiting_for: str | None = None
    """Why it is not consuming, such as "the brokers" or "recovery". None when it is ready."""
    rate: float = 0.0
    """Records a second, over the last few seconds."""
    monitors: Sequence[MonitorStatus] = ()
    topics: Sequence[TopicStatus] = ()
    partitions: Sequence[PartitionStatus] = ()
    hot_standbys: Sequence[tuple[str, int, bool]] = ()
    """The topic and partition of each, and whether it is keeping up."""
    recent_events: Sequence[dict[str, Any]] = ()
    """The last events published, newest first, as on the output topic."""
    incidents: IncidentStatus | None = None
    plugin_failures: dict[tuple[str, str], int] = field(default_factory=dict)
    """Since the start, by kind and name."""


@dataclass(frozen=True, slots=True)
class FoundSeries:
    monitor: str
    topic: str
    partition: int
    view: "SeriesView | None"
    problem: str | None = None
    """Why there is no view: the stored state cannot be read."""
    field: str | None = None


class Status(Protocol):
    """Call these on the worker's event loop. Neither waits on the network."""

    def snapshot(self) -> Snapshot: ...

    def look_up(self, key: bytes) -> list[FoundSeries]:
        """The series with this key in this worker's partitions, under any monitor."""
