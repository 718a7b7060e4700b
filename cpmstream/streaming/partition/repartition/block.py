"""The records of a repartition topic."""

import zlib

import msgspec
import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.errors import UserError
from cpmstream.monitors.clock.merge import Release
from cpmstream.monitors.clock.order import START
from cpmstream.monitors.observations import Observations
from cpmstream.streaming.partition.repartition.rows import Packed, Rows
from cpmstream.streaming.partition.storage.changelog import Versioned

_ROW = np.dtype([("value", "<f8"), ("time", "<i8"), ("offset", "<i8")])


class Block(Versioned, kw_only=True):
    """A source partition's rows and its report, or else a `release`."""

    version: int = 2
    monitor: str
    meaning: int
    """Differs when the monitor was edited so that its values are of something else."""
    partition: int = 0
    partitions: int = 0
    """The source partition, and how many there are."""
    packed: Packed | None = None
    target: int = 0
    targets: int = 0
    """With `peers`: the partition that it is for, and how many there are."""
    keys: list[bytes] = []  # noqa: RUF012 (msgspec copies it)
    rows: bytes = b""
    """Version 1 has its rows in these two, the second as an array of `_ROW`."""
    watermark: int = msgspec.field(default=START, name="reached")
    """No later row of the source has an earlier place."""
    position: int = 0
    """The source has sent all that is before this offset."""
    missed: bool = False
    """The source has passed over records that the monitor never saw."""
    release: Release | None = None
    stalled: bool = False
    """With a release: some source has input that it does not send."""

    @property
    def has_rows(self) -> bool:
        return bool(self.packed or self.keys)

    def unpacked(self) -> Rows:
        try:
            if self.packed:
                found = Rows.unpacked(self.packed)
                return found.as_seen_by(self.target, self.targets) if self.targets else found
            rows = np.frombuffer(self.rows, _ROW)
            old = Observations(self.keys, rows["value"], rows["time"], rows["offset"])
            return Rows.of(old, old.rows, np.full(len(old), START))
        except ValueError as error:
            raise UserError(
                f"A block of monitor {self.monitor!r} in its repartition topic cannot be read "
                f"({error}). Restore the topic, or start afresh under another group."
            ) from None


def meaning(monitor: MonitorConfig) -> int:
    settings: list[object] = [monitor.kind, monitor.value, monitor.bounds]
    if monitor.per or monitor.aggregate == "count":
        settings += [monitor.per, monitor.aggregate == "count"]
    if monitor.has_vector:
        settings.append("vector")
    if monitor.given or monitor.peers:
        settings += [monitor.given, monitor.peers]
    return zlib.crc32(msgspec.json.encode(settings, order="sorted"))
