"""What a monitor tells the incident stage, and how that travels."""

from collections.abc import Sequence

import msgspec

ROLL_CALL, ODD, BACK, SILENT, RESUMED = range(5)
"""A series exists; is outside what is usual for it, or has changed; is back from that; has
stopped; has started again."""

WORTH_A_PAGE = 2.5
"""The least strength, or score, that pages. Independent noise seldom reaches it."""

_VERSION = 1


class Sign(msgspec.Struct, frozen=True, array_like=True, omit_defaults=True, gc=False):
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
    """When the series' spell began. All the signs of one spell agree on it, and `BACK` ends the
    spells from that time on."""
    pace: int = 0
    """The usual time between the series' points."""
    strength: float = 0.0
    """Of the whole spell so far."""
    summary: str = ""
    event: str | None = None
    sudden: float = 0.0
    """The part of `strength` that showed within three points."""
    sketch: bytes = b""
    """The series' newest points, for `trace.sketch.read`."""


class UnreadableSigns(Exception):
    """They are damaged, or from a newer release."""


_DECODER = msgspec.msgpack.Decoder(list[Sign])


def pack(signs: Sequence[Sign]) -> bytes:
    return bytes([_VERSION]) + msgspec.msgpack.encode(signs)


def unpack(data: bytes) -> list[Sign]:
    if data[:1] != bytes([_VERSION]):
        raise UnreadableSigns(f"they are not of version {_VERSION}, which this release reads")
    try:
        return _DECODER.decode(memoryview(data)[1:])
    except msgspec.DecodeError as error:
        raise UnreadableSigns(f"they are damaged: {error}") from None
