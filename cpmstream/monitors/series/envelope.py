"""How one series is stored: a msgpack array that starts with the format version.

Versions 1 to 3 are `[version, fingerprint, presence, state, labels, checksum]`:

- `fingerprint` stands for the settings that give the state its meaning.
- `presence` is its entry in the liveness table, or nil without `silence` and `expire_after`.
- `state` is the series' parts end to end, little-endian, as one LZ4 block.
- `labels` is left out where the series has none.
- `checksum` is the CRC-32 of those four, begun from the version less one. Kernels trust their
  state, so damage must stop here.

They differ in their parts: see `monitors/upgrade`.
"""

import zlib
from typing import NamedTuple

import cramjam
import msgpack

from cpmstream.monitors.event import key_text

FORMAT_VERSION = 3

_FASTER = 4  # twice as fast as the default, for 6% more bytes


class UnreadableState(Exception):
    """Stored state is damaged or from a newer release. It is never replaced unasked."""

    def __init__(self, key: bytes, why: str) -> None:
        super().__init__(f"the stored state of {key_text(key)!r} {why}")
        self.key = key
        self.why = why


class Envelope(NamedTuple):
    version: int
    fingerprint: bytes
    presence: bytes | None
    compressed: bytes
    labels: bytes = b""

    @classmethod
    def of(
        cls, fingerprint: bytes, presence: bytes | None, state: memoryview, labels: bytes = b""
    ) -> "Envelope":
        compressed = bytes(cramjam.lz4.compress_block(state, mode="fast", acceleration=_FASTER))
        return cls(FORMAT_VERSION, fingerprint, presence, compressed, labels)

    @classmethod
    def read(cls, key: bytes, stored: bytes) -> "Envelope":
        try:
            version, *fields = msgpack.unpackb(stored)
            if version > FORMAT_VERSION:
                why = f"has format version {version}, and this release reads up to {FORMAT_VERSION}"
                raise UnreadableState(key, why)
            envelope = cls(version, *fields[:-1])
            if version >= 1 and fields[-1] == envelope._checksum():
                return envelope
        except (ValueError, TypeError):
            pass
        raise UnreadableState(key, "is damaged")

    def write(self) -> bytes:
        return msgpack.packb((*(self if self.labels else self[:-1]), self._checksum()))

    @property
    def state_bytes(self) -> int:
        return int.from_bytes(self.compressed[:4], "little")

    def state(self, key: bytes, size: int) -> bytes:
        """The parts end to end, which must be `size` bytes."""
        if self.state_bytes != size:
            raise UnreadableState(key, "has the wrong size for its monitor")
        try:
            return bytes(cramjam.lz4.decompress_block(self.compressed))
        except cramjam.DecompressionError:
            raise UnreadableState(key, "is damaged") from None

    def _checksum(self) -> int:
        head = zlib.crc32(self.fingerprint + (self.presence or b"") + self.labels, self.version - 1)
        return zlib.crc32(self.compressed, head)
