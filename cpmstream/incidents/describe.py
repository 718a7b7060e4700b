"""An incident as a record: what it is made of, what that has in common, and a sentence."""

import heapq
from collections import Counter
from itertools import chain

import msgspec

from cpmstream.incidents import naming
from cpmstream.incidents.constants import (
    COMMON_SAMPLE,
    COMMON_SHARES,
    GROUP_BYTES,
    LABEL_SET_BYTES,
    NAMED,
)
from cpmstream.incidents.fleet import FleetSample
from cpmstream.incidents.oncall.operators import Operators
from cpmstream.incidents.record import (
    MOST_GROUPS,
    MOST_MEMBERS,
    BudgetRecord,
    IncidentRecord,
    MemberRecord,
)
from cpmstream.incidents.table import Incident, Member
from cpmstream.monitors.event import time_text
from cpmstream.monitors.finding import Finding
from cpmstream.monitors.follow.trace import sketch
from cpmstream.monitors.identity import key_words


def counts(incident: Incident) -> tuple[int, int]:
    """Its groups and its series."""
    members = incident.members.values()
    return len({each.group for each in members}), len(
        {naming.whole_series(each.series) for each in members}
    )


def describe(
    incident: Incident,
    now: int,
    fleet: FleetSample,
    budget: BudgetRecord,
    by: tuple[str, ...],
    operators: Operators,
) -> IncidentRecord:
    """As it is while it is open."""
    assert incident.decision is not None
    members = sorted(incident.members.values(), key=Member.rank)
    group_count, series_count = counts(incident)
    groups = _groups(members, by)
    common = _common(members, fleet, groups[0] if group_count == 1 else {})
    summary = members[0].finding.summary
    if series_count > 1:
        kinds = {member.silent for member in members}
        did = " or ".join(("changed", "went silent")[silent] for silent in sorted(kinds))
        where = _where(groups, group_count, common)
        summary = f"{series_count:,} series {did} on {where}. Most of all, {summary}"
    main = [member for member in members if member.is_main(incident.strongest)]
    if notes := operators.notes(incident, main, now):
        summary += f' (after "{notes[0].text}")'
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
        members=[_member(member.finding) for member in members[:MOST_MEMBERS]],
        summary=summary,
        budget=budget,
        label_sets=_label_sets(main),
        notes=notes,
        ack=incident.ack,
    )


def id_text(incident: Incident) -> str:
    return f"{incident.id:016x}"


def _member(finding: Finding) -> MemberRecord:
    return MemberRecord(
        monitor=finding.monitor,
        key=finding.key,
        field=finding.field,
        event=finding.event,
        summary=finding.summary,
        began_at=time_text(finding.began),
        sketch=sketch.read(finding.sketch),
    )


def _groups(ranked: list[Member], by: tuple[str, ...]) -> list[dict[str, str]]:
    strongest: dict[int, Member] = {}
    for member in ranked:
        strongest.setdefault(member.group, member)
        if len(strongest) == MOST_GROUPS:
            break
    groups = [naming.group_labels(member.finding, by) for member in strongest.values()]
    while len(groups) > NAMED and len(msgspec.json.encode(groups)) > GROUP_BYTES:
        del groups[max(len(groups) // 2, NAMED) :]
    return groups


def _label_sets(main: list[Member]) -> list[dict[str, str | None]]:
    """Until they fit, the label with the most values gives them up."""
    sets: list[tuple[tuple[str, str | None], ...]]
    sets = list(dict.fromkeys(tuple(member.finding.labels.items()) for member in main))
    while len(sets) > 1 and (
        len(sets) > LABEL_SET_BYTES // 10 or len(msgspec.json.encode(sets)) > LABEL_SET_BYTES
    ):
        values = Counter(name for name, text in {*chain(*sets)} if text is not None)
        if not values:
            break
        widest = max(sorted(values), key=values.__getitem__)
        cut = (tuple((n, None if n == widest else text) for n, text in each) for each in sets)
        sets = list(dict.fromkeys(cut))
    return list(map(dict, sets))


def _common(members: list[Member], fleet: FleetSample, known: dict[str, str]) -> dict[str, str]:
    """The rarest first, without those that are `known` to name its only group."""
    sample = heapq.nsmallest(COMMON_SAMPLE, members, lambda each: each.id)
    least, rarer = COMMON_SHARES
    pairs = Counter(pair for member in sample for pair in member.finding.labels.items())
    shared = [
        (share, pair)
        for pair, count in pairs.items()
        if count >= least * len(sample)
        and pair[0] not in known
        and (share := fleet.share(*pair)) <= rarer * count / len(sample)
    ]
    return dict(pair for _, pair in sorted(shared))


def _where(groups: list[dict[str, str]], count: int, common: dict[str, str]) -> str:
    names = ["/".join(map(key_words, group.values())) for group in groups[:NAMED]]
    if count > NAMED:
        names[-1] = f"{count - NAMED + 1:,} others"
    shared = [f"{label} {value}" for label, value in common.items()][:NAMED]
    if not shared:
        return _listed(names)
    each = {1: "", 2: "both "}.get(count, "all ")
    return f"{_listed(names)}, {each}in {_listed(shared)}"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
