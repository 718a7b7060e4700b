"""Schema Registry's framing, which says what schema wrote a payload.

Before a payload it is a zero byte and a big-endian id. In a header it is that, or a one and a GUID.
Protobuf's message indexes follow either, and are left to its reader.
"""

from collections.abc import Sequence
from itertools import compress
from math import inf
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from cpmstream.formats.records import SCHEMA_HEADERS, Records, sizes_of

SchemaId = int | UUID

_ID_BYTES = 5
_SIZES = {b"\0": _ID_BYTES, b"\1": 17}
_NO_ID = bytes(_ID_BYTES)
_MOVED = _NO_ID + b"header:"
"""Starts a frame that we moved out of a header. No schema has the id 0."""
_HEADER = np.dtype([("moved", f"S{len(_MOVED)}"), ("magic", "u1"), ("id", ">u4")])
_LONGEST = len(_MOVED) + max(_SIZES.values())
_LONG_BYTES = 8
_MOST_AHEAD = 1000


def frame(raw: bytes) -> bytes:
    """The framing that `raw` starts with. Empty when it has none."""
    if len(raw) < _ID_BYTES or raw[0]:
        return b""
    if raw.startswith(_MOVED):
        size = _SIZES.get(raw[len(_MOVED) : len(_MOVED) + 1])
        if size and len(raw) >= len(_MOVED) + size:
            return raw[: len(_MOVED) + size]
    return raw[:_ID_BYTES]


def frames(raws: Sequence[Any]) -> set[bytes]:
    """The `frame` of each that has one with a schema's id. Any of them may be None."""
    ids, moved = _ids(raws)
    found = {int(each).to_bytes(_ID_BYTES) for each in np.unique(ids[(ids > 0) & ~moved])}
    return found | set(map(frame, {raw[:_LONGEST] for raw in compress(raws, moved.tolist())}))


def _ids(raws: Sequence[Any]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The id in each `frame`, or 0 for none or a GUID, and whether it came from a header."""
    heads = np.array(raws, "S8").view(">i8") >> 8 * (8 - _ID_BYTES)  # None is spelt out.
    ids, moved = np.where(heads >> 32 == 0, heads, 0), np.zeros(len(raws), np.bool_)
    if (heads & 0xFF_0000_00FF == 0).any():  # Zeros also fill up one that is too short.
        ids[sizes_of(raws) < _ID_BYTES] = 0
    if (heads == 0).any():
        header = np.array(raws, f"S{_HEADER.itemsize}").view(_HEADER)
        sizes = sizes_of(raws)
        for magic, size in _SIZES.items():
            moved |= (header["magic"] == magic[0]) & (sizes >= len(_MOVED) + size)
        moved &= header["moved"] == _MOVED
        ids = np.where(moved & (header["magic"] == 0), header["id"], ids)
    return ids, moved


def unframed(raw: bytes) -> bytes:
    return raw[len(frame(raw)) :]


def varint(raw: bytes, at: int) -> tuple[int, int]:
    """The number at `at`, seven bits to a byte, and where it ends. Raises ValueError for none."""
    number = 0
    for used, byte in enumerate(raw[at : at + 5]):
        number |= (byte & 0x7F) << 7 * used
        if byte < 0x80:
            return number, at + used + 1
    raise ValueError


def schema_id(framing: bytes) -> SchemaId:
    framing = framing.removeprefix(_MOVED)
    return UUID(bytes=framing[1:]) if framing[0] else int.from_bytes(framing[1:])


def framed_keys(records: Records) -> NDArray[np.bool_]:
    """Which keys have a `frame`, given that a binary key can start with a zero byte too.

    Producers frame a key only with its value. And registries give ids out in order, so a key with
    the length of a Java long, and an id far past its value's, is such a long.
    """
    own, own_moved = _ids(records.keys)
    if not own.any() and not own_moved.any():
        return own_moved
    beside, moved = _ids(records.values)
    near = own <= beside + _MOST_AHEAD
    if not near.all():
        near |= sizes_of(records.keys) != _LONG_BYTES
    framed = (own > 0) & ((beside > 0) | moved) & near
    return np.where(own_moved, sizes_of(records.values) > 0, framed) if own_moved.any() else framed


def with_header_frames(records: Records) -> Records:
    """The records as they would be with each frame before its payload."""
    if records.header is None:
        return records
    columns = [records.keys, records.values]
    for index, name in enumerate(SCHEMA_HEADERS):
        if any(headers := records.header(name)):
            columns[index] = [
                _MOVED + header + raw
                if header and raw is not None and len(header) >= _SIZES.get(header[:1], inf)
                else raw
                for header, raw in zip(headers, columns[index], strict=True)
            ]
    return Records(columns[0], columns[1], records.times_ms, records.header)
