"""Puts each finding into its incident.

Where a finding goes depends only on its own series and on what timers have set, so findings of
different series that have the same time give the same table in any order.
"""

import sys

import msgspec

from cpmstream.incidents import naming
from cpmstream.incidents.constants import (
    FAR,
    MOST_IN_ONE,
    MOST_OF_A_SERIES,
    MOST_SERIES,
    MOST_WEAK_SERIES,
    WORTH_A_RECORD,
)
from cpmstream.incidents.table import Incident, Member, State, Table
from cpmstream.incidents.timing import Spans
from cpmstream.monitors.finding import SILENT, WORTH_A_PAGE, Finding
from cpmstream.monitors.follow.trace import sketch


class Intake:
    def __init__(self, by: tuple[str, ...], spans: Spans, table: Table, salt: bytes) -> None:
        """`salt` keeps the ids of one budget's incidents from those of another's."""
        self._by, self._spans, self._table, self._salt = by, spans, table, salt

    def take_away(self, finding: Finding, now: int) -> bool:
        """Take `ODD` or `SILENT`. Returns whether there was room for it."""
        silent = finding.kind == SILENT
        gross = finding.gross or (silent and finding.strength >= WORTH_A_PAGE)
        if silent and not gross:  # the series never reported regularly, so this is no news
            return True
        table, series = self._table, naming.series_of(finding)
        for each in table.of_series.get(series, ()):
            if self._hear(each, now) and finding.limit and not finding.event:
                return True  # it is in breach still
        member = self._own(series, finding, now) or self._join(series, finding, gross, now)
        if member is None:
            return False
        if not self._is_away(member, now):
            member.left = finding.began
        incident, window = table.incidents[member.incident], self._spans.window(finding.pace)
        member.began, member.before = finding.began, _before(member, finding, incident, now)
        member.lately = max(finding.strength, member.lately if now <= member.time + window else 0)
        if not member.has_event and (finding.event or finding.strength >= member.strength):
            member.has_event, member.packed = bool(finding.event), msgspec.msgpack.encode(finding)
        member.time = member.heard = now
        member.beyond = finding.beyond
        member.away, member.gross, member.pace = True, member.gross or gross, finding.pace
        member.strength = max(member.strength, finding.strength)
        member.lasting = max(member.lasting, finding.strength - finding.sudden)
        member.extent = max(member.extent, sketch.extent(finding.sketch), key=abs)
        table.members.changed.add(member.id)

        incident.began = min(incident.began, finding.began)
        if incident.opened == now:
            incident.until = max(incident.until, now + window)
        table.refresh(incident, now, finding.pace)
        return True

    def take_back(self, finding: Finding, now: int) -> None:
        """Take `BACK` or `RESUMED`."""
        table = self._table
        for member in table.of_series.get(naming.series_of(finding), ()):
            self._hear(member, now)
            if member.away and (member.silent or finding.began <= member.left):
                member.away, member.heard = False, now
                table.members.changed.add(member.id)
                if (incident := table.incidents[member.incident]).state != State.WEAK:
                    table.refresh(incident, now, member.pace)

    def _hear(self, member: Member, now: int) -> bool:
        """Any finding of a series puts off its acceptance. Returns whether it is away."""
        if away := self._is_away(member, now):
            member.heard = now
            self._table.members.changed.add(member.id)
        return away

    def _is_away(self, member: Member, now: int) -> bool:
        return member.away and now < member.heard + self._spans.accept

    def _own(self, series: int, finding: Finding, now: int) -> Member | None:
        """The series' place in its latest incident, if the finding belongs there."""
        if not (members := self._table.of_series.get(series)):
            return None
        member = members[-1]
        incident = self._table.incidents[member.incident]
        before = _before(member, finding, incident, now)
        if not before or now == member.joined or len(members) >= MOST_OF_A_SERIES:
            return member
        # A further excursion stays in the series' own page, unless it is far stronger.
        has_page = (incident.paged or incident.is_waiting) and member.is_main(incident.strongest)
        if has_page and now < member.end(self._spans, incident.paged):
            return member if finding.strength < FAR * before else None
        return member if finding.began == member.began or now <= incident.until else None

    def _join(self, series: int, finding: Finding, gross: bool, now: int) -> Member | None:
        table, group = self._table, naming.group_of(finding, self._by)
        strong = gross or finding.strength >= WORTH_A_RECORD
        if len(table.members) >= (MOST_SERIES if strong else MOST_WEAK_SERIES):
            return None
        left = {member.incident for member in table.of_series.get(series, ())}
        takers = [
            each
            for each in map(table.incidents.__getitem__, table.of_group.get(group, ()))
            if each.takes(finding.began, now, self._spans.window(each.pace)) and each.id not in left
        ]
        if takers:
            incident = min(takers, key=lambda each: (each.opened, each.id))
            if len(incident.members) >= MOST_IN_ONE:
                return None
        else:
            incident = Incident(
                naming.number(b"%d %d" % (group, now) + self._salt), now, finding.began, now
            )
            table.incidents.put(incident.id, incident)
        member = Member(
            incident.id, series, group, now, sys.intern(finding.monitor), limit=finding.limit
        )
        member.flapping = now < table.recoveries.get(series, now)
        table.add(member)
        return member


def _before(member: Member, finding: Finding, incident: Incident, now: int) -> float:
    """What `member.before` is with this finding."""
    further = finding.began != member.began and (member.before or now > incident.until)
    return member.strength if further else member.before
