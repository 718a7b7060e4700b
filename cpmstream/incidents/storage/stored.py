"""The stage's state as small pieces, of which only those that changed need be written.

A key is one letter and the number that names the piece. A value is the format's version, the piece
in msgpack, and the CRC-32 of the key and those two.
"""

import sys
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec
from msgspec.structs import replace

from cpmstream.incidents.constants import NEVER
from cpmstream.incidents.fleet import Group
from cpmstream.incidents.naming import BITS
from cpmstream.incidents.paging.budget import Account
from cpmstream.incidents.paging.pager import History
from cpmstream.incidents.record import IncidentRecord
from cpmstream.incidents.storms import Usual
from cpmstream.incidents.table import Incident, Member, Table, Tracked

VERSION = 2
HEAD = b"h"
_CRC_BYTES = 4


class UnreadableIncidents(Exception):
    """The stage's stored state is damaged or from a newer release."""


class Head(msgspec.Struct, array_like=True):
    now: int
    day: int
    accept: int
    """The `accept_after` under which the timers were set."""
    halvings: int
    account: Account
    usual: Usual
    history: History


@dataclass
class Pieces:
    """All but the head."""

    table: Table = field(default_factory=Table)
    sample: Tracked[Group] = field(default_factory=Tracked)
    obsolete: set[bytes] = field(default_factory=set)
    """Keys of an earlier format."""

    @property
    def parts(self) -> dict[bytes, Tracked[Any]]:
        table = self.table
        return {
            b"g": self.sample,
            b"n": table.incidents,
            b"s": table.members,
            b"r": table.recoveries,
            b"o": table.overflow,
        }

    def changes(self, head: Head) -> Iterator[tuple[bytes, bytes | None]]:
        """None is a tombstone."""
        yield HEAD, sealed(HEAD, head)
        yield from ((key, None) for key in self.obsolete)
        for letter, part in self.parts.items():
            for number in part.changed:
                key, piece = letter + number.to_bytes(BITS // 8), part.get(number)
                if isinstance(piece, Incident):
                    piece = replace(piece, members={})
                yield key, None if piece is None else sealed(key, piece)

    def keys(self) -> list[bytes]:
        """All that may be stored."""
        numbered = ((letter, part.keys() | part.changed) for letter, part in self.parts.items())
        return [HEAD, *(letter + n.to_bytes(BITS // 8) for letter, all in numbered for n in all)]

    def mark_saved(self) -> None:
        self.obsolete.clear()
        for part in self.parts.values():
            part.changed.clear()

    def link(self) -> None:
        """Make the indexes and the timers of a table that has only its incidents and members."""
        table = self.table
        for incident in table.incidents.values():
            table.timers.move(incident.id, NEVER, incident.wake)
        for member in sorted(table.members.values(), key=lambda each: each.joined):
            if member.incident not in table.incidents:
                raise lacking()
            member.monitor = sys.intern(member.monitor)
            table.add(member)
        if not all(each.members for each in table.incidents.values()):
            raise lacking()


_KINDS: dict[bytes, Any] = {
    HEAD: Head,
    b"g": Group,
    b"n": Incident,
    b"s": Member,
    b"r": int,
    b"o": IncidentRecord,
}
_DECODERS = {letter: msgspec.msgpack.Decoder(kind) for letter, kind in _KINDS.items()}


def unsealed(stored: Iterable[tuple[bytes, bytes]]) -> tuple[int, dict[bytes, bytes]]:
    """The format's version, and the msgpack of each key."""
    versions, contents = set(), {}
    for key, data in stored:
        version, contents[key] = opened(key, data)
        versions.add(version)
    if len(versions) > 1 or (contents and HEAD not in contents):
        raise lacking()
    return max(versions, default=VERSION), contents


def opened(key: bytes, data: bytes) -> tuple[int, bytes]:
    """The same for one piece."""
    body, check = data[:-_CRC_BYTES], data[-_CRC_BYTES:]
    if not body or zlib.crc32(key + body).to_bytes(_CRC_BYTES) != check:
        raise UnreadableIncidents(f"the stored state of the incidents is damaged at {key.hex()}")
    if body[0] > VERSION:
        raise UnreadableIncidents(
            f"the stored state of the incidents has format version {body[0]}, "
            f"and this release reads up to {VERSION}"
        )
    return body[0], body[1:]


def restore(contents: dict[bytes, bytes]) -> tuple[Head | None, Pieces]:
    head, pieces = None, Pieces()
    parts = pieces.parts
    for key, data in contents.items():
        piece = _DECODERS[key[:1]].decode(data)
        if key == HEAD:
            head = piece
        else:
            parts[key[:1]][int.from_bytes(key[1:])] = piece
    pieces.link()
    pieces.mark_saved()
    return head, pieces


def lacking() -> UnreadableIncidents:
    return UnreadableIncidents("the stored state of the incidents lacks some of its pieces")


def sealed(key: bytes, piece: object) -> bytes:
    data = bytes([VERSION]) + msgspec.msgpack.encode(piece)
    return data + zlib.crc32(key + data).to_bytes(_CRC_BYTES)
