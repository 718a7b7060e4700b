"""A checkpoint writes most series as deltas: the bytes that differ from the checkpoint before.

The changelog holds a series whole, and then a chain of deltas, each under its own key so that
compaction keeps it. Writing the series whole again deletes the chain. A database holds only
whole series, and the length of each chain.

A delta is the CRC-32 of the series that it gives, and then a `byte_diff` of state, presence and
labels end to end. When one of those changes in size, the series is written whole.
"""

import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from cpmstream.monitors.series.envelope import FORMAT_VERSION, Envelope, UnreadableState
from cpmstream.streaming.partition.storage import byte_diff

Entry = tuple[bytes, bytes | None]
Get = Callable[[list[bytes]], list[bytes | None]]

PREFIX = b"d\0"
WHOLE_EVERY = 10
"""Checkpoints. More would save little traffic, and a rebuild applies every delta of a chain."""

_SERIES_PREFIX, _LENGTH_PREFIX = b"s\0", b"\0chain\0"
_MOST_SHARE = 0.75
"""Of the whole series. A larger delta is not worth its place in a chain."""
_DAMAGED = b"\xc1"  # no msgpack, and so no envelope
_PIECE = 128


def key_of(series: bytes, number: int) -> bytes:
    """The changelog's key for a series' delta. The first has the number 1."""
    return PREFIX + series[len(_SERIES_PREFIX) :] + bytes([number])


def series_of(key: bytes) -> bytes:
    """The changelog's key of the series that a delta belongs to. Any other key is its own."""
    return _SERIES_PREFIX + key[len(PREFIX) : -1] if key.startswith(PREFIX) else key


def encoded(
    changes: Iterable[Entry], get: Get, checkpoint: int, all_whole: bool = False
) -> Iterator[Entry]:
    """The records of the checkpoint with that number. `get` reads the one before."""
    changes = iter(changes)
    while piece := list(islice(changes, _PIECE)):
        keys = [key for key, _ in piece]
        stored = [None] * len(keys) if all_whole else get(keys)
        lengths = get([_LENGTH_PREFIX + key for key in keys])
        for (key, new), old, noted in zip(piece, stored, lengths, strict=True):
            length = noted[0] if noted else 0
            # Series take turns to be written whole, so that no checkpoint is much the largest.
            whole = length + 1 >= WHOLE_EVERY or (zlib.crc32(key) + checkpoint) % WHOLE_EVERY == 0
            is_series = key.startswith(_SERIES_PREFIX)
            if is_series and old and new and not whole and (delta := _delta(key, old, new)):
                yield key_of(key, length + 1), delta
            else:
                yield key, new
                yield from ((key_of(key, number + 1), None) for number in range(length))


def applied(
    records: Iterable[tuple[bytes | None, bytes | None]], get: Get
) -> dict[bytes, bytes | None]:
    """What a database must write to follow these records of the changelog. None deletes."""
    keyed = [(key, value) for key, value in records if key is not None]
    wanted = [series_of(key) for key, value in keyed if value and key.startswith(PREFIX)]
    stored = dict(zip(wanted, get(wanted), strict=True)) if wanted else {}
    writes: dict[bytes, bytes | None] = {}
    for key, value in keyed:
        if not key.startswith(PREFIX):
            writes[key] = value
        elif value:
            series = series_of(key)
            writes[_LENGTH_PREFIX + series] = key[-1:]
            # Where compaction has taken the series or part of its chain, a later record has it.
            if old := writes.get(series, stored[series]):
                writes[series] = _patched(series, old, value)
        elif key[-1] == 1:
            writes[_LENGTH_PREFIX + series_of(key)] = None
    return writes


def folded(records: Iterable[tuple[bytes | None, bytes | None]]) -> dict[bytes, bytes]:
    """What these records amount to by themselves, with each series whole."""
    writes = applied(records, lambda keys: [None] * len(keys)).items()
    return {
        k: value for k, value in writes if value is not None and not k.startswith(_LENGTH_PREFIX)
    }


def _delta(key: bytes, old: bytes, new: bytes) -> bytes | None:
    try:
        before, after = Envelope.read(key, old), Envelope.read(key, new)
        if _shape(before) != _shape(after) or after.version != FORMAT_VERSION:
            return None
        body = _body(key, after)
        delta = _checksum(body) + byte_diff.diff(_body(key, before), body)
    except UnreadableState:
        return None
    return delta if len(delta) <= _MOST_SHARE * len(new) else None


def _patched(key: bytes, old: bytes, delta: bytes) -> bytes:
    try:
        before = Envelope.read(key, old)
        body = byte_diff.patch(_body(key, before), delta[4:])
    except UnreadableState:
        return old  # which says best what is wrong
    if body is None or _checksum(body) != delta[:4]:
        return _DAMAGED
    size, labels_at = before.state_bytes, len(body) - len(before.labels)
    presence = None if before.presence is None else body[size:labels_at]
    state = memoryview(body)[:size]
    return Envelope.of(before.fingerprint, presence, state, body[labels_at:]).write()


def _shape(envelope: Envelope) -> tuple[object, ...]:
    presence = None if envelope.presence is None else len(envelope.presence)
    sizes = envelope.state_bytes, presence, len(envelope.labels)
    return envelope.version, envelope.fingerprint, sizes


def _body(key: bytes, envelope: Envelope) -> bytes:
    return envelope.state(key, envelope.state_bytes) + (envelope.presence or b"") + envelope.labels


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")
