"""What a monitor tells the incident stage, and how that travels."""

from collections.abc import Sequence

import msgspec

HEARTBEAT, ODD, BACK, SILENT, RESUMED = range(5)
"""A series exists, which is its daily heartbeat; is away from its level; is back at it; has
stopped; has started again."""

WORTH_A_PAGE = 2.5
"""The least strength, or score, that pages. Independent noise seldom reaches it."""

_VERSION = 1


class Finding(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
    """Times are microseconds of event time."""

    time: int
    kind: int
    monitor: str
    series: bytes
    """The series' key in its `SeriesSet`."""
    key: str = ""
    labels: dict[str, str] = {}
    keyed: int = 0
    """How many of the labels, from the first, are parts of the key."""
    field: str | None = None
    began: int = 0
    """When the series' excursion began. All the findings of one excursion agree on it, and `BACK`
    ends the excursions from that time on."""
    pace: int = 0
    """The usual time between the series' points."""
    strength: float = 0.0
    """Of the excursion as it stands."""
    summary: str = ""
    event: str | None = None
    sudden: float = 0.0
    """The part of `strength` that has not lasted, and counts only in a sum with other series."""
    sketch: bytes = b""
    """The series' newest points, for `trace.sketch.read`."""
    gross: bool = False
    """Anyone would see it on the chart: a lasting departure far outside the series' past, a stuck
    sensor, or a silence. A silence that is `WORTH_A_PAGE` is gross without this, and one that is
    neither is ignored."""
    limit: int = 0
    """Which of its monitor's limits it is about, from 1, or 0 for none. Each is followed apart."""
    beyond: bool = False
    """Whether its reading is beyond one of those limits, which will page if that lasts."""


class UnreadableFindings(Exception):
    """They are damaged, or from a newer release."""


_DECODER = msgspec.msgpack.Decoder(list[Finding])


def pack(findings: Sequence[Finding]) -> bytes:
    return bytes([_VERSION]) + msgspec.msgpack.encode(findings)


def unpack(data: bytes) -> list[Finding]:
    if data[:1] != bytes([_VERSION]):
        raise UnreadableFindings(f"they are not of version {_VERSION}, which this release reads")
    try:
        return _DECODER.decode(memoryview(data)[1:])
    except msgspec.DecodeError as error:
        raise UnreadableFindings(f"they are damaged: {error}") from None
