"""An incident as a record: what it is made of, what that has in common, and a sentence."""

import heapq
from collections import Counter

import msgspec

from cpmstream.incidents import naming
from cpmstream.incidents.budget import Budget
from cpmstream.incidents.census import Census
from cpmstream.incidents.record import (
    MOST_GROUPS,
    MOST_MEMBERS,
    IncidentRecord,
    MemberRecord,
    Status,
)
from cpmstream.incidents.table import Episode, Incident, Member
from cpmstream.monitors.event import time_text
from cpmstream.monitors.signs.sign import Sign
from cpmstream.monitors.trace import sketch

_SAMPLE = 256  # series, whose labels stand for all
_SHARED = 0.9  # of an incident's series
_RARER = 0.85  # the most of that which the fleet's share may be
_GROUP_BYTES = 100_000
_NAMED = 3  # groups or labels in a sentence


def counts(incident: Incident) -> tuple[int, int]:
    """Its groups and its series."""
    groups = {episode.group for episode in incident.episodes.values()}
    return len(groups), len({member.series >> 1 for member in incident.members()})


def describe(
    incident: Incident,
    status: Status,
    now: int,
    census: Census,
    budget: Budget,
    by: tuple[str, ...],
) -> IncidentRecord:
    group_count, series_count = counts(incident)
    strongest = [each.sign for each in heapq.nsmallest(MOST_MEMBERS, incident.members(), _rank)]
    groups = _groups(incident, by)
    common = _common(incident, census, groups[0] if group_count == 1 else {})
    summary = strongest[0].summary
    if series_count > 1:
        kinds = {member.silent for member in incident.members()}
        did = " or ".join(("changed", "went silent")[silent] for silent in sorted(kinds))
        where = _where(groups, group_count, common)
        summary = f"{series_count:,} series {did} on {where}. Most of all, {summary}"
    return IncidentRecord(
        id=id_text(incident),
        type="incident",
        status=status,
        page=incident.paged,
        score=round(incident.score, 2),
        began_at=time_text(min(now, *(e.began for e in incident.episodes.values()))) or "",
        at=time_text(now) or "",
        groups=groups,
        group_count=group_count,
        series_count=series_count,
        common=common,
        monitors=sorted({member.monitor for member in incident.members()}),
        members=[_member(sign) for sign in strongest],
        summary=summary,
        budget=budget.record(now),
    )


def id_text(incident: Incident) -> str:
    return f"{incident.id:016x}"


def _member(sign: Sign) -> MemberRecord:
    return MemberRecord(
        monitor=sign.monitor,
        key=sign.key,
        field=sign.field,
        event=sign.event,
        summary=sign.summary,
        began_at=time_text(sign.began),
        sketch=sketch.read(sign.sketch),
    )


def _rank(member: Member) -> tuple[float, int, int, int]:
    return -member.strength, member.began, member.series, member.episode


def _groups(incident: Incident, by: tuple[str, ...]) -> list[dict[str, str]]:
    episodes: dict[int, Episode] = {}
    for episode in sorted(incident.episodes.values(), key=lambda e: (-e.score, e.opened, e.id)):
        episodes.setdefault(episode.group, episode)
        if len(episodes) == MOST_GROUPS:
            break
    groups = [
        naming.group_labels(min(e.members.values(), key=_rank).sign, by) for e in episodes.values()
    ]
    while len(groups) > _NAMED and len(msgspec.json.encode(groups)) > _GROUP_BYTES:
        del groups[max(len(groups) // 2, _NAMED) :]
    return groups


def _common(incident: Incident, census: Census, known: dict[str, str]) -> dict[str, str]:
    """The rarest first, without those that are `known` to name its only group."""
    sample = heapq.nsmallest(_SAMPLE, incident.members(), lambda each: (each.series, each.episode))
    pairs = Counter(pair for member in sample for pair in member.sign.labels.items())
    shared = [
        (share, pair)
        for pair, count in pairs.items()
        if count >= _SHARED * len(sample)
        and pair[0] not in known
        and (share := census.share(*pair)) <= _RARER * count / len(sample)
    ]
    return dict(pair for _, pair in sorted(shared))


def _where(groups: list[dict[str, str]], count: int, common: dict[str, str]) -> str:
    names = ["/".join(group.values()) for group in groups[:_NAMED]]
    if count > _NAMED:
        names[-1] = f"{count - _NAMED + 1:,} others"
    shared = [f"{label} {value}" for label, value in common.items()][:_NAMED]
    if not shared:
        return _listed(names)
    return f"{_listed(names)}, {('', 'both ', 'all ')[min(count, 3) - 1]}in {_listed(shared)}"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
