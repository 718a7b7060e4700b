"""What is going on: series within episodes within incidents, and which of them have changed.

An episode is what happens to one group at about one time. Most are too weak to become an incident.
An incident has one episode, or many if it is a storm.
"""

from collections.abc import Iterator

import msgspec

from cpmstream.incidents.budget import Place
from cpmstream.incidents.timing import NEVER, Timers
from cpmstream.monitors.signs.sign import Sign

Scope = tuple[bool, str, str]
"""Silences or else changes, among the groups with a label and value. Empty ones stand for all."""

_SIGN = msgspec.msgpack.Decoder(Sign)


class Member(msgspec.Struct, array_like=True, gc=False):
    """One series in one episode."""

    episode: int
    series: int
    monitor: str
    began: int
    """When its latest spell did."""
    left: int
    """When the first spell began that it is not back from."""
    time: int = 0
    """Of its latest sign."""
    strength: float = 0.0
    sudden: float = 0.0
    leapt: int = 0
    """When `sudden` last rose."""
    away: bool = True
    has_event: bool = False
    packed: bytes = b""

    @property
    def silent(self) -> bool:
        return bool(self.series & 1)

    @property
    def sign(self) -> Sign:
        """The one that describes it best."""
        return _SIGN.decode(self.packed)


class Episode(msgspec.Struct, array_like=True, gc=False):
    id: int
    group: int
    opened: int
    began: int
    until: int
    """It takes in new series up to this time."""
    pace: int = 0
    window: int = 0
    stirred: bool = False
    """Whether a sign has come since it was scored."""
    wake: int = NEVER
    score: float = 0.0
    incident: int | None = None
    scopes: tuple[Scope, ...] = ()
    """Those in which it counts as a hit, up to `hit_until`."""
    hit_until: int = NEVER
    hit_score: float = 0.0
    hit_silent: bool = False
    members: dict[int, Member] = {}


class Incident(msgspec.Struct, array_like=True, gc=False):
    id: int
    opened: int
    began: int
    pace: int
    window: int
    wake: int = NEVER
    stirred: bool = False
    active: int = 0
    """When it last took in a series or a stronger sign."""
    score: float = 0.0
    place: Place | None = None
    paged: bool = False
    told: tuple[float, int, int] | None = None
    """The score, groups and series of its last record."""
    scopes: tuple[Scope, ...] = ()
    """Where it is a storm."""
    surged: int = 0
    """When one of those last had more hits than chance explains."""
    size: int = 0
    """How many members it has."""
    episodes: dict[int, Episode] = {}

    def members(self) -> Iterator[Member]:
        return (member for each in self.episodes.values() for member in each.members.values())


class Table:
    def __init__(self) -> None:
        self.episodes: dict[int, Episode] = {}
        self.incidents: dict[int, Incident] = {}
        self.of_group: dict[int, Episode] = {}
        """Each group's latest."""
        self.of_series: dict[int, tuple[Member, ...]] = {}
        """In the order of their episodes."""
        self.size = 0
        self.episode_timers, self.incident_timers = Timers(), Timers()
        self.changed_members: set[tuple[int, int]] = set()
        self.changed_episodes: set[int] = set()
        self.changed_incidents: set[int] = set()

    def incident_of(self, episode: Episode) -> Incident | None:
        return None if episode.incident is None else self.incidents[episode.incident]

    def add_episode(self, episode: Episode) -> None:
        self.episodes[episode.id] = self.of_group[episode.group] = episode

    def add_member(self, member: Member) -> None:
        episode = self.episodes[member.episode]
        episode.members[member.series] = member
        others = self.of_series.get(member.series)
        self.of_series[member.series] = (
            tuple(sorted((*others, member), key=self._age)) if others else (member,)
        )
        self.size += 1

    def wake_episode(self, episode: Episode, time: int) -> None:
        episode.wake = self.episode_timers.move(episode.id, episode.wake, time)
        self.changed_episodes.add(episode.id)

    def wake_incident(self, incident: Incident, time: int) -> None:
        incident.wake = self.incident_timers.move(incident.id, incident.wake, time)
        self.changed_incidents.add(incident.id)

    def attach(self, episode: Episode, incident: Incident) -> None:
        episode.incident, incident.episodes[episode.id] = incident.id, episode
        incident.size += len(episode.members)
        incident.window = max(incident.window, episode.window)
        self.changed_episodes.add(episode.id)

    def remove_episode(self, episode: Episode) -> None:
        self.wake_episode(episode, NEVER)
        del self.episodes[episode.id]
        if self.of_group.get(episode.group) is episode:
            del self.of_group[episode.group]
        for series, member in episode.members.items():
            self.changed_members.add((episode.id, series))
            if others := tuple(each for each in self.of_series.pop(series) if each is not member):
                self.of_series[series] = others
        self.size -= len(episode.members)

    def remove_incident(self, incident: Incident) -> None:
        self.wake_incident(incident, NEVER)
        del self.incidents[incident.id]

    def _age(self, member: Member) -> int:
        return self.episodes[member.episode].opened
