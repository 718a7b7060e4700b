"""Puts each sign into its incident.

Where a sign goes depends only on its own series and on what timers have set, so signs of different
series that have the same time give the same table in any order.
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
from cpmstream.monitors.sign import SILENT, WORTH_A_PAGE, Sign
from cpmstream.monitors.trace import sketch


class Intake:
    def __init__(self, by: tuple[str, ...], spans: Spans, table: Table, salt: bytes) -> None:
        """`salt` keeps the ids of one budget's incidents from those of another's."""
        self._by, self._spans, self._table, self._salt = by, spans, table, salt

    def take_away(self, sign: Sign, now: int) -> bool:
        """Take `ODD` or `SILENT`. Returns whether there was room for it."""
        silent = sign.kind == SILENT
        gross = sign.gross or (silent and sign.strength >= WORTH_A_PAGE)
        if silent and not gross:  # the series never reported regularly, so this is no news
            return True
        table, series = self._table, naming.series_of(sign)
        for each in table.of_series.get(series, ()):
            if self._hear(each, now) and sign.limit and not sign.event:
                return True  # it is in breach still
        member = self._own(series, sign, now) or self._join(series, sign, gross, now)
        if member is None:
            return False
        if not self._is_away(member, now):
            member.left = sign.began
        incident, window = table.incidents[member.incident], self._spans.window(sign.pace)
        member.began, member.before = sign.began, _before(member, sign, incident, now)
        member.lately = max(sign.strength, member.lately if now <= member.time + window else 0)
        if not member.has_event and (sign.event or sign.strength >= member.strength):
            member.has_event, member.packed = bool(sign.event), msgspec.msgpack.encode(sign)
        member.time = member.heard = now
        member.beyond = sign.beyond
        member.away, member.gross, member.pace = True, member.gross or gross, sign.pace
        member.strength = max(member.strength, sign.strength)
        member.lasting = max(member.lasting, sign.strength - sign.sudden)
        member.extent = max(member.extent, sketch.extent(sign.sketch), key=abs)
        table.members.changed.add(member.id)

        incident.began = min(incident.began, sign.began)
        if incident.opened == now:
            incident.until = max(incident.until, now + window)
        table.refresh(incident, now, sign.pace)
        return True

    def take_back(self, sign: Sign, now: int) -> None:
        """Take `BACK` or `RESUMED`."""
        table = self._table
        for member in table.of_series.get(naming.series_of(sign), ()):
            self._hear(member, now)
            if member.away and (member.silent or sign.began <= member.left):
                member.away, member.heard = False, now
                table.members.changed.add(member.id)
                if (incident := table.incidents[member.incident]).state != State.WEAK:
                    table.refresh(incident, now, member.pace)

    def _hear(self, member: Member, now: int) -> bool:
        """Any sign of a series puts off its acceptance. Returns whether it is away."""
        if away := self._is_away(member, now):
            member.heard = now
            self._table.members.changed.add(member.id)
        return away

    def _is_away(self, member: Member, now: int) -> bool:
        return member.away and now < member.heard + self._spans.accept

    def _own(self, series: int, sign: Sign, now: int) -> Member | None:
        """The series' place in its latest incident, if the sign belongs there."""
        if not (members := self._table.of_series.get(series)):
            return None
        member = members[-1]
        incident = self._table.incidents[member.incident]
        before = _before(member, sign, incident, now)
        if not before or now == member.joined or len(members) >= MOST_OF_A_SERIES:
            return member
        # A further excursion stays in the series' own page, unless it is far stronger.
        has_page = (incident.paged or incident.is_waiting) and member.is_main(incident.strongest)
        if has_page and now < member.end(self._spans, incident.paged):
            return member if sign.strength < FAR * before else None
        return member if sign.began == member.began or now <= incident.until else None

    def _join(self, series: int, sign: Sign, gross: bool, now: int) -> Member | None:
        table, group = self._table, naming.group_of(sign, self._by)
        strong = gross or sign.strength >= WORTH_A_RECORD
        if len(table.members) >= (MOST_SERIES if strong else MOST_WEAK_SERIES):
            return None
        left = {member.incident for member in table.of_series.get(series, ())}
        takers = [
            each
            for each in map(table.incidents.__getitem__, table.of_group.get(group, ()))
            if each.takes(sign.began, now, self._spans.window(each.pace)) and each.id not in left
        ]
        if takers:
            incident = min(takers, key=lambda each: (each.opened, each.id))
            if len(incident.members) >= MOST_IN_ONE:
                return None
        else:
            incident = Incident(
                naming.number(b"%d %d" % (group, now) + self._salt), now, sign.began, now
            )
            table.incidents.put(incident.id, incident)
        member = Member(incident.id, series, group, now, sys.intern(sign.monitor), limit=sign.limit)
        member.flapping = now < table.recoveries.get(series, now)
        table.add(member)
        return member


def _before(member: Member, sign: Sign, incident: Incident, now: int) -> float:
    """What `member.before` is with this sign."""
    further = sign.began != member.began and (member.before or now > incident.until)
    return member.strength if further else member.before
