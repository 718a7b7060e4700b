"""The stage's state as small pieces, of which only those that changed need be written.

A key is one letter and the numbers that name the piece. A value is the format's version, a
msgpack array, and the CRC-32 of the key and those two.
"""

import sys
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from cpmstream.incidents.budget import Account
from cpmstream.incidents.census import Census, Entry
from cpmstream.incidents.lapses import Lapses
from cpmstream.incidents.storms import Usual
from cpmstream.incidents.table import Episode, Incident, Member, Table

VERSION = 1
HEAD = b"h"


class UnreadableIncidents(Exception):
    """The stage's stored state is damaged or from a newer release."""


class Head(msgspec.Struct, array_like=True):
    now: int
    day: int
    account: Account
    usual: Usual
    halvings: int


class Restored(NamedTuple):
    head: Head | None
    table: Table
    census: Census
    lapses: Lapses


_KINDS: dict[bytes, Any] = {
    HEAD: Head,
    b"c": Entry,
    b"l": tuple[float, int],
    b"i": Incident,
    b"e": Episode,
    b"m": Member,
}
_DECODERS = {letter: msgspec.msgpack.Decoder(kind) for letter, kind in _KINDS.items()}


def changes(
    head: Head, table: Table, census: Census, lapses: Lapses
) -> Iterator[tuple[bytes, bytes | None]]:
    """None is a tombstone."""
    yield _piece(HEAD, head)
    for group in census.changed:
        yield _piece(b"c" + group.to_bytes(8), census.entries.get(group))
    for series in lapses.changed:
        yield _piece(b"l" + series.to_bytes(8), lapses.entries.get(series))
    for number in table.changed_incidents:
        incident = table.incidents.get(number)
        yield _piece(b"i" + number.to_bytes(8), incident and replace(incident, episodes={}))
    for number in table.changed_episodes:
        episode = table.episodes.get(number)
        yield _piece(b"e" + number.to_bytes(8), episode and replace(episode, members={}))
    for number, series in table.changed_members:
        episode = table.episodes.get(number)
        key = b"m" + number.to_bytes(8) + series.to_bytes(8)
        yield _piece(key, episode and episode.members[series])


def mark_saved(table: Table, census: Census, lapses: Lapses) -> None:
    census.changed.clear()
    lapses.changed.clear()
    for changed in (table.changed_incidents, table.changed_episodes, table.changed_members):
        changed.clear()


def restore(pieces: Iterable[tuple[bytes, bytes]]) -> Restored:
    found: dict[bytes, dict[int, Any]] = {letter: {} for letter in _KINDS}
    for key, data in pieces:
        piece = _read(key, data)
        found[key[:1]][int.from_bytes(key[1:])] = piece
    head, table = found[HEAD].get(0), Table()
    try:
        _fill(table, found[b"i"], found[b"e"].values(), found[b"m"].values())
        whole = all(each.members for each in table.episodes.values()) and all(
            each.episodes for each in table.incidents.values()
        )
    except KeyError:
        whole = False
    if not whole or (head is None and any(found.values())):
        raise UnreadableIncidents("the stored state of the incidents lacks some of its pieces")
    return Restored(
        head, table, Census(head.halvings if head else 0, found[b"c"]), Lapses(found[b"l"])
    )


def _fill(
    table: Table,
    incidents: dict[int, Incident],
    episodes: Iterable[Episode],
    members: Iterable[Member],
) -> None:
    table.incidents = incidents
    for incident in incidents.values():
        table.incident_timers.move(incident.id, -1, incident.wake)
    for episode in sorted(episodes, key=lambda each: each.opened):
        table.add_episode(episode)
        table.episode_timers.move(episode.id, -1, episode.wake)
        if owner := table.incident_of(episode):
            owner.episodes[episode.id] = episode
    for member in members:
        member.monitor = sys.intern(member.monitor)
        table.add_member(member)


def _piece(key: bytes, piece: object) -> tuple[bytes, bytes | None]:
    if piece is None:
        return key, None
    data = bytes([VERSION]) + msgspec.msgpack.encode(piece)
    return key, data + zlib.crc32(key + data).to_bytes(4)


def _read(key: bytes, data: bytes) -> Any:
    if len(data) > 5 and zlib.crc32(key + data[:-4]).to_bytes(4) == data[-4:]:
        if data[0] > VERSION:
            raise UnreadableIncidents(
                f"the stored state of the incidents has format version {data[0]}, "
                f"and this release reads up to {VERSION}"
            )
        return _DECODERS[key[:1]].decode(data[1:-4])
    raise UnreadableIncidents(f"the stored state of the incidents is damaged at {key.hex()}")
