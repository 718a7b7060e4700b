"""The records of a changelog partition. Stored state must keep opening: see docs/production.md."""

from typing import TypeVar

import msgspec

from cpmstream.errors import UserError
from cpmstream.monitors.clock.merge import MergeState
from cpmstream.monitors.clock.order import START

VERSION = 2
"""The latest that can be read. A record has the earliest version that reads it rightly."""

PROGRESS_KEY = b"progress"
RESET_PREFIX = b"reset\0"


class Versioned(msgspec.Struct, kw_only=True):
    version: int = 1


class Merging(msgspec.Struct):
    """Where one monitor's merge stands, in a partition of a repartition topic."""

    meaning: int
    state: MergeState = msgspec.field(name="standing")
    stalled: bool


class Progress(Versioned, kw_only=True):
    """Where one partition stands. Both offsets are those of the next record."""

    version: int = 2
    topic_id: str
    applied: int
    """The stored series have seen the input before this offset."""
    emitted: int
    """The output caused by the input before this offset has been published."""
    checkpoints: int = 0
    """How many there have been."""
    place: int = START
    """The place in a merge that the input before `emitted` has reached."""
    actions: int = 0
    """The offset of the next action, in the topic that has the id `actions_id`."""
    actions_id: str = ""
    # These are by monitor. A worker carries along the entries of monitors that it lacks.
    clocks: dict[str, bytes] = {}
    series: dict[str, int] = {}
    keyed_by: dict[str, list[str]] = {}
    """The paths of each monitor's `key`, so that a start can tell that they were edited."""
    missed: dict[str, bool] = {}
    """Whether a worker that lacks the monitor has gone on without its series."""
    unsent: dict[str, bool] = {}
    """The same for a monitor whose observations go to a repartition topic."""
    merges: dict[str, Merging] = {}
    """As of `applied`, and only for the monitors of the worker that got there."""
    released: dict[str, int] = {}
    """The number of a merge's rows whose output has been published."""
    deserialized: list[str] = []
    """The monitors whose series are named by what a Faust topic's serializer makes of a key."""

    def with_checkpoint_of(self, frozen: "Progress") -> "Progress":
        """With all that an earlier one tells of the stored series."""
        names = "applied", "checkpoints", "clocks", "series", "keyed_by", "missed", "merges"
        released = {name: rows for name, rows in self.released.items() if name in frozen.merges}
        stored = {name: getattr(frozen, name) for name in names}
        return msgspec.structs.replace(self, released=released, **stored)

    def has_raw_keys(self, monitor: str) -> bool:
        """Whether it has had series here under the bytes of their keys, as all had in format 2."""
        has_run = monitor in self.clocks if self.clocks else self.emitted > self.applied
        return has_run and monitor not in self.deserialized


class Reset(Versioned, kw_only=True):
    """An operator's request to forget a series, or with `found`, the answer to it."""

    monitors: list[str]
    key: bytes
    before: int
    """The series starts afresh with the input from this offset on."""
    field: bytes | None = None
    """Without it, all the key's fields."""
    found: list[str] | None = None
    """The monitors that had such a series."""


V = TypeVar("V", bound=Versioned)


def series_prefix(monitor: str) -> bytes:
    """Followed by a series' key, this is the key of its envelope."""
    return b"s\0" + monitor.encode() + b"\0"


def pack(record: Versioned) -> bytes:
    return msgspec.msgpack.encode(record)


def unpack(data: bytes, kind: type[V], where: str) -> V:
    """Raises `UserError`, since such a record must be neither guessed at nor replaced."""
    what = f"The {kind.__name__.lower()} record in {where}"
    try:
        version = msgspec.msgpack.decode(data, type=Versioned).version
        if version <= VERSION:
            return msgspec.msgpack.decode(data, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise UserError(
            f"{what} cannot be read ({error}). It has been left as it is. "
            "Restore the topic, or start afresh under another group."
        ) from None
    raise UserError(
        f"{what} has format version {version}, and this cpmstream reads up to {VERSION}. "
        "It has been left as it is. Upgrade cpmstream."
    )
