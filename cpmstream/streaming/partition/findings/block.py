"""The records of the topic of findings. Times are microseconds of event time."""

import msgspec

from cpmstream.monitors.observations import MICROSECONDS
from cpmstream.streaming.partition.storage.changelog import Versioned

_SKEW_SECONDS = 5.0


def latest_present(wall_time: float) -> int:
    """A later time is in the future, by more than clocks that are right may differ."""
    return int((wall_time + _SKEW_SECONDS) * MICROSECONDS)


class TimeSummary(msgspec.Struct, array_like=True):
    """Some observations, by whether their times were in the future."""

    present: int = 0
    future: int = 0
    latest: int | None = None
    """Of those that were not."""
    furthest: int | None = None
    """Of all."""

    def plus(self, other: "TimeSummary") -> "TimeSummary":
        return TimeSummary(
            self.present + other.present,
            self.future + other.future,
            _later(self.latest, other.latest),
            _later(self.furthest, other.furthest),
        )


class FindingBlock(Versioned, kw_only=True):
    """One source partition's report, and perhaps findings."""

    topic: str
    partition: int
    findings: bytes = msgspec.field(default=b"", name="signs")
    """Packed, in order of time."""
    place: float
    """These findings and all that follow them are hardly earlier than this."""
    watermark: float = msgspec.field(name="reached")
    """The same for those that follow."""
    position: int
    """The source has sent the findings of all that is before this offset."""
    heard: TimeSummary = msgspec.field(default_factory=TimeSummary)
    """Since its last block."""
    catching_up: bool = False


def _later(one: int | None, other: int | None) -> int | None:
    return max((time for time in (one, other) if time is not None), default=None)
