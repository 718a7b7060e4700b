"""An incident as a record: what it is made of, what that has in common, and a sentence."""

import heapq
from collections import Counter

import msgspec

from cpmstream.incidents import naming
from cpmstream.incidents.constants import (
    COMMON_SAMPLE,
    COMMON_SHARES,
    GROUP_BYTES,
    NAMED,
)
from cpmstream.incidents.fleet import FleetSample
from cpmstream.incidents.record import (
    MOST_GROUPS,
    MOST_MEMBERS,
    BudgetRecord,
    IncidentRecord,
    MemberRecord,
)
from cpmstream.incidents.table import Incident, Member
from cpmstream.monitors.event import time_text
from cpmstream.monitors.signs.sign import Sign
from cpmstream.monitors.trace import sketch


def counts(incident: Incident) -> tuple[int, int]:
    """Its groups and its series."""
    members = incident.members.values()
    return len({each.group for each in members}), len({each.series >> 1 for each in members})


def describe(
    incident: Incident, now: int, fleet: FleetSample, budget: BudgetRecord, by: tuple[str, ...]
) -> IncidentRecord:
    """As it is while it is open."""
    assert incident.decision is not None
    members = sorted(incident.members.values(), key=Member.rank)
    group_count, series_count = counts(incident)
    groups = _groups(members, by)
    common = _common(members, fleet, groups[0] if group_count == 1 else {})
    summary = members[0].sign.summary
    if series_count > 1:
        kinds = {member.silent for member in members}
        did = " or ".join(("changed", "went silent")[silent] for silent in sorted(kinds))
        where = _where(groups, group_count, common)
        summary = f"{series_count:,} series {did} on {where}. Most of all, {summary}"
    return IncidentRecord(
        id=id_text(incident),
        type="incident",
        status="open",
        page=incident.paged,
        decision=incident.decision,
        score=round(incident.score, 2),
        began_at=time_text(min(now, incident.began)) or "",
        at=time_text(now) or "",
        groups=groups,
        group_count=group_count,
        series_count=series_count,
        common=common,
        monitors=sorted({member.monitor for member in members}),
        members=[_member(member.sign) for member in members[:MOST_MEMBERS]],
        summary=summary,
        budget=budget,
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


def _groups(ranked: list[Member], by: tuple[str, ...]) -> list[dict[str, str]]:
    strongest: dict[int, Member] = {}
    for member in ranked:
        strongest.setdefault(member.group, member)
        if len(strongest) == MOST_GROUPS:
            break
    groups = [naming.group_labels(member.sign, by) for member in strongest.values()]
    while len(groups) > NAMED and len(msgspec.json.encode(groups)) > GROUP_BYTES:
        del groups[max(len(groups) // 2, NAMED) :]
    return groups


def _common(members: list[Member], fleet: FleetSample, known: dict[str, str]) -> dict[str, str]:
    """The rarest first, without those that are `known` to name its only group."""
    sample = heapq.nsmallest(COMMON_SAMPLE, members, lambda each: each.id)
    least, rarer = COMMON_SHARES
    pairs = Counter(pair for member in sample for pair in member.sign.labels.items())
    shared = [
        (share, pair)
        for pair, count in pairs.items()
        if count >= least * len(sample)
        and pair[0] not in known
        and (share := fleet.share(*pair)) <= rarer * count / len(sample)
    ]
    return dict(pair for _, pair in sorted(shared))


def _where(groups: list[dict[str, str]], count: int, common: dict[str, str]) -> str:
    names = ["/".join(group.values()) for group in groups[:NAMED]]
    if count > NAMED:
        names[-1] = f"{count - NAMED + 1:,} others"
    shared = [f"{label} {value}" for label, value in common.items()][:NAMED]
    if not shared:
        return _listed(names)
    each = {1: "", 2: "both "}.get(count, "all ")
    return f"{_listed(names)}, {each}in {_listed(shared)}"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
