"""What is going on: incidents, the series in them, and which of those have changed."""

from enum import IntEnum
from typing import TypeVar

import msgspec

from cpmstream.config.monitor import MonitorConfig
from cpmstream.incidents.constants import FAR, NEVER
from cpmstream.incidents.naming import BITS
from cpmstream.incidents.record import AckRecord, Decision, IncidentRecord
from cpmstream.incidents.timing import Spans, Timers, tick
from cpmstream.monitors.finding import WORTH_A_PAGE, Finding

Scope = tuple[bool, str, str]
"""Gross incidents or else all, of the groups with a label and value. Empty ones stand for any."""

_FINDING = msgspec.msgpack.Decoder(Finding)
T = TypeVar("T")


class Tracked(dict[int, T]):
    """Knows which numbers have to be stored again. Who edits an item adds it to `changed`."""

    def __init__(self) -> None:
        self.changed: set[int] = set()

    def put(self, number: int, item: T) -> None:
        self[number] = item
        self.changed.add(number)

    def drop(self, number: int) -> T:
        self.changed.add(number)
        return self.pop(number)


class Member(msgspec.Struct, array_like=True, gc=False):
    """One series in one incident."""

    incident: int
    series: int
    group: int
    joined: int
    monitor: str
    left: int = 0
    """When the first excursion began that it is not back from."""
    began: int = 0
    """When its latest excursion did."""
    time: int = 0
    """Of its latest finding in this incident."""
    heard: int = 0
    """When it came back. While it is away, the time of its latest finding in any incident."""
    pace: int = 0
    strength: float = 0.0
    """The highest so far."""
    lasting: float = 0.0
    """The same, without what was only sudden."""
    lately: float = 0.0
    """The highest since it last had no finding for a window."""
    before: float = 0.0
    """Its strength before its latest excursion, if any began after the incident's window."""
    gross: bool = False
    away: bool = False
    flapping: bool = False
    has_event: bool = False
    packed: bytes = b""
    limit: int = 0
    """As in its findings."""
    extent: float = 0.0
    """The widest of its sketches: see `sketch.extent`."""
    beyond: bool = False
    """As in its latest finding."""

    @property
    def id(self) -> int:
        return (self.series + (self.joined << 1)) % (1 << BITS)

    @property
    def silent(self) -> bool:
        return bool(self.series & 1)

    @property
    def finding(self) -> Finding:
        """The one that describes it best."""
        return _FINDING.decode(self.packed)

    def is_main(self, strongest: float) -> bool:
        return self.gross or self.strength >= main_strength(strongest)

    def is_watched_by(self, monitor: MonitorConfig | None) -> bool:
        if monitor is None or self.limit:
            return monitor is not None and self.limit <= len(monitor.limit)
        return monitor.silence is not None if self.silent else monitor.detects

    def end(self, spans: Spans, paged: bool) -> int:
        """Up to when it keeps its incident open, if it is a main series."""
        if self.away:
            return self.heard + spans.accept
        return self.heard + (spans.flapping(self.pace) if self.flapping and paged else 0)

    def rank(self) -> tuple[bool, float, int, int, int]:
        return not self.limit, -self.strength, self.began, self.series, self.joined


def main_strength(strongest: float) -> float:
    """That of a main series: near the incident's strongest, or worth a page by itself."""
    return min(strongest / FAR, WORTH_A_PAGE)


class State(IntEnum):
    """`review` has the transitions."""

    WEAK = 0
    PENDING = 1
    OPEN = 2


class Incident(msgspec.Struct, array_like=True, gc=False):
    """What happens to one group at about one time, or to many if it is a storm."""

    id: int
    opened: int
    began: int
    until: int
    """It takes in new series up to this time."""
    state: State = State.WEAK
    pace: int = 0
    """That of its strongest series."""
    strongest: float = 0.0
    score: float = 0.0
    """The highest so far."""
    gross: bool = False

    fresh: bool = False
    """Whether a finding has come since it was scored."""
    due: int = NEVER
    """When its hold is over."""
    end: int = NEVER
    """When it ends, if nothing more happens."""
    wake: int = NEVER

    paged: bool = False
    decision: Decision | None = None
    judged: float = 0.0
    """The score at the last decision."""
    told: tuple[float, int, int] = (0.0, 0, 0)
    """The score, groups and series of its last record."""

    scopes: tuple[Scope, ...] = ()
    """Where it counts towards a storm. Of a storm, where it takes in groups."""
    surged: int | None = None
    """Only of a storm: when it last took in more groups than chance explains."""
    taken: int = 0
    """How many it has taken in since."""
    members: dict[int, Member] = {}
    ack: AckRecord | None = None
    awaits_limit: bool = False
    """Whether all its main series were beyond a limit at the last decision."""

    def main(self) -> list[Member]:
        return [each for each in self.members.values() if each.is_main(self.strongest)]

    @property
    def rule(self) -> str | None:
        return self.decision.rule if self.decision else None

    @property
    def is_storm(self) -> bool:
        return self.surged is not None

    @property
    def is_waiting(self) -> bool:
        return self.rule == "waiting"

    def takes(self, began: int, now: int, window: int) -> bool:
        """What began with the incident belongs to it, even if it was slow to show."""
        return now <= self.until or abs(began - self.opened) <= window


class Table:
    def __init__(self) -> None:
        self.incidents: Tracked[Incident] = Tracked()
        self.members: Tracked[Member] = Tracked()
        self.recoveries: Tracked[int] = Tracked()
        """By series that has come back from a page: up to when a new excursion is flapping."""
        self.overflow: Tracked[IncidentRecord] = Tracked()
        """The last record of the overflow page, while that is open."""
        self.of_group: dict[int, tuple[int, ...]] = {}
        """The ids of its incidents."""
        self.of_series: dict[int, tuple[Member, ...]] = {}
        """In the order in which it joined."""
        self.timers = Timers()

    def add(self, member: Member) -> None:
        self.members.put(member.id, member)
        self.of_series[member.series] = (*self.of_series.get(member.series, ()), member)
        self._attach(member)

    def drop(self, member: Member) -> None:
        del self.incidents[member.incident].members[member.id]
        self.members.drop(member.id)
        if others := tuple(m for m in self.of_series.pop(member.series) if m is not member):
            self.of_series[member.series] = others

    def remove(self, incident: Incident, heir: Incident | None = None) -> None:
        """Its series go with it, unless an `heir` takes them."""
        for group in {member.group for member in incident.members.values()}:
            if others := tuple(n for n in self.of_group.pop(group) if n != incident.id):
                self.of_group[group] = others
        for number, member in list(incident.members.items()):
            if heir:
                member.incident = heir.id
                self.members.changed.add(number)
                self._attach(member)
            else:
                self.drop(member)
        self.wake(incident, NEVER)
        self.incidents.drop(incident.id)

    def wake(self, incident: Incident, time: int) -> None:
        incident.wake = self.timers.move(incident.id, incident.wake, time)
        self.incidents.changed.add(incident.id)

    def refresh(self, incident: Incident, now: int, pace: int) -> None:
        """Have it scored at the next tick."""
        incident.fresh = True
        self.wake(incident, min(incident.wake, tick(now, pace)))

    def _attach(self, member: Member) -> None:
        self.incidents[member.incident].members[member.id] = member
        if member.incident not in (others := self.of_group.get(member.group, ())):
            self.of_group[member.group] = (*others, member.incident)
