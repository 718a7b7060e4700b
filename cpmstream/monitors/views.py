"""What a monitor tells about itself, for metrics and the status page."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Counts:
    """Running totals."""

    observations: int = 0
    skipped: int = 0
    """Not a finite number, or outside what the transform or the method takes."""
    late: int = 0
    """Left out for coming late or twice."""
    implausible: int = 0
    """Times far from the partition's clock, which went on without them."""
    alone: int = 0
    """Judged without `peers`, since too few of them had reported."""
    outside: int = 0
    """Not judged, since a driver or the peers' level was outside the range that was known."""
    created: int = 0
    restarted: int = 0
    """Series whose stored state did not fit an edited monitor."""
    expired: int = 0


@dataclass(frozen=True, slots=True)
class SeriesView:
    observations: int
    values: list[float]
    """The recent values since the last change, oldest first, in the units of events."""
    times: list[str | None]
    """Their times, as in events."""
    warm_up: float
    """From 0 to 1. Nothing is detected before it reaches 1."""
    warming_up_on: str | None
    """What the series still waits for, in words. None once it is warm."""
    statistic: float
    threshold: float
    earlier: list[tuple[str | None, float]] = field(default_factory=list)
    """The times and values that the window holds from before the last change."""
    expected: list[float] = field(default_factory=list)
    """With `given` or `peers`, for each of `earlier` and then of `values`."""
    note: str | None = None
    """Why it is not judged by its `peers` or its `given`, if it is not."""

    @property
    def nearness(self) -> float:
        """From 0 to 1: how near the statistic is to the threshold."""
        ready = self.warming_up_on is None and self.threshold > 0
        return min(1.0, max(0.0, self.statistic / self.threshold)) if ready else 0.0
