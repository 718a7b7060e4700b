"""Gathers signs into episodes, and scores those.

Signs of different series that have the same time give the same episodes in any order.
"""

import math
import sys

import msgspec

from cpmstream.config.incidents import IncidentsConfig
from cpmstream.incidents import naming, timing
from cpmstream.incidents.lapses import Lapses
from cpmstream.incidents.table import Episode, Member, Table
from cpmstream.incidents.timing import SECOND
from cpmstream.monitors.signs.sign import Sign

WORTH_A_RECORD = 1.5
"""The score at which an episode without an event becomes an incident."""
MOST_SERIES, MOST_IN_ONE = 250_000, 150_000

_SUDDEN, _SLOW = 2.5, 0.25
_LEAP = 1.0  # the sudden strength of a series that moves by about its usual range
_MOMENTS = 6  # in a window
_MATERIAL = 0.25  # of an episode's score, for signs that keep it open


class Episodes:
    def __init__(self, config: IncidentsConfig, table: Table, lapses: Lapses) -> None:
        self._lapses = lapses
        self._table, self._by = table, config.group_labels
        self._window = round((config.window_seconds or 0) * SECOND)

    def take(self, sign: Sign, now: int) -> bool:
        """Returns whether there was room for it."""
        table, series = self._table, naming.series_of(sign)
        window = self._window or timing.window(sign.pace)
        known = self._member(series, sign, now)
        creeping = None if known else self._creeping(series, sign)
        member = known or creeping or self._join(series, sign, now, window)
        if member is None:
            return False
        if not member.has_event and (sign.event or sign.strength >= member.strength):
            member.has_event, member.packed = bool(sign.event), msgspec.msgpack.encode(sign)
        member.left = member.left if member.away else sign.began
        member.time, member.away = now, True
        if not creeping:  # so that the spell is still an incident of its own, should it leap
            member.began = sign.began
        weight = self._lapses.weight(series) if member.silent else 1.0
        member.strength = max(member.strength, weight * sign.strength)
        if weight * sign.sudden > member.sudden:
            member.sudden, member.leapt = weight * sign.sudden, now
        table.changed_members.add((member.episode, series))

        episode = table.episodes[member.episode]
        episode.pace, episode.window = max(episode.pace, sign.pace), max(episode.window, window)
        episode.began, episode.stirred = min(episode.began, sign.began), True
        table.wake_episode(episode, min(episode.wake, timing.tick(now, sign.pace)))
        return True

    def take_back(self, sign: Sign, now: int) -> list[Episode]:
        """The episodes in which the series was away."""
        episodes = []
        for member in self._table.of_series.get(naming.series_of(sign), ()):
            if member.away and (member.silent or sign.began <= member.left):
                member.away = False
                if member.silent:
                    self._lapses.note(member.series, now)
                self._table.changed_members.add((member.episode, member.series))
                episodes.append(self._table.episodes[member.episode])
        return episodes

    def score(self, episode: Episode, now: int) -> list[Member]:
        """Returns the members that count at this time, the strongest first."""
        latest = max(member.time for member in episode.members.values())
        live = [each for each in episode.members.values() if each.time >= latest - episode.window]
        live.sort(key=lambda member: (-member.strength, member.series))
        score = _together(live, episode.window)
        episode.score, episode.stirred = max(episode.score, score), False
        if latest <= episode.until and score >= _MATERIAL * episode.score:
            longest = episode.opened + timing.LONGEST * episode.window
            episode.until = max(episode.until, min(latest + episode.window, longest))
        return live

    def _member(self, series: int, sign: Sign, now: int) -> Member | None:
        """The series' place in an episode, if the sign is of the same spell or near it in time."""
        if members := self._table.of_series.get(series):
            member = members[-1]
            episode = self._table.episodes[member.episode]
            if member.began == sign.began or _belongs(sign, episode, now):
                return member
        return None

    def _creeping(self, series: int, sign: Sign) -> Member | None:
        """A series that has paged and slowly goes further, as a leak does, is no new incident."""
        if sign.sudden < _LEAP and (members := self._table.of_series.get(series)):
            incident = self._table.incident_of(self._table.episodes[members[-1].episode])
            if incident and incident.paged and members[-1].away:
                return members[-1]
        return None

    def _join(self, series: int, sign: Sign, now: int, window: int) -> Member | None:
        table, group = self._table, naming.group_of(sign, self._by)
        # Weak signs leave room for strong ones.
        if table.size >= (MOST_SERIES if sign.strength >= WORTH_A_RECORD else MOST_SERIES * 0.8):
            return None
        episode = table.of_group.get(group)
        if episode is None or not _belongs(sign, episode, now):
            number = naming.number(b"%d %d" % (group, now))
            table.add_episode(episode := Episode(number, group, now, sign.began, now))
        incident = table.incident_of(episode)
        if (incident.size if incident else len(episode.members)) >= MOST_IN_ONE:
            return None
        if incident:
            incident.size += 1
            table.changed_incidents.add(incident.id)
        if episode.opened == now:
            episode.until = max(episode.until, now + window)
        member = Member(episode.id, series, sys.intern(sign.monitor), sign.began, sign.began)
        table.add_member(member)
        return member


def _together(members: list[Member], window: int) -> float:
    """The score of the series of one group, given the strongest first.

    A busy day lifts all of a host's series, so slow departures add little to the strongest. That
    many leap at once is rare, and counts for more.
    """
    if len(members) == 1:
        return members[0].strength
    leaps = {each.series: each.sudden for each in _at_once(members, window // _MOMENTS)[1:]}
    rest = (each.strength - leaps.get(each.series, 0.0) for each in members[1:])
    slow = math.sqrt(math.fsum(each * each for each in rest))
    return members[0].strength + _SUDDEN * math.fsum(leaps.values()) + _SLOW * slow


def _at_once(members: list[Member], reach: int) -> list[Member]:
    """Those that leapt within `reach` of each other, where that comes to the most."""
    by_time = sorted((each for each in members if each.sudden), key=lambda each: each.leapt)
    first = since = until = 0
    total = most = 0.0
    for member in by_time:
        total += member.sudden
        while by_time[first].leapt < member.leapt - reach:
            total, first = total - by_time[first].sudden, first + 1
        if total > most:
            most, since, until = total, by_time[first].leapt, member.leapt
    return [each for each in members if each.sudden and since <= each.leapt <= until]


def _belongs(sign: Sign, episode: Episode, now: int) -> bool:
    """A spell that began with the episode belongs to it, even if it was slow to show."""
    return now <= episode.until or episode.opened - episode.window <= sign.began <= episode.until
