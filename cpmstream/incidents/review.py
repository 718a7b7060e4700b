"""An incident's life. All of it happens when timers are due.

WEAK ── worth a record ──▶ PENDING ── its hold is over ──▶ OPEN ──▶ recovered, or ended
  │                           │                              │
  ▼ no finding for a window      └───── part of a storm ────────┴────▶ merged
forgotten
"""

from collections import defaultdict
from dataclasses import dataclass

from msgspec.structs import replace

from cpmstream.incidents import describe
from cpmstream.incidents.constants import (
    FAR,
    LONGEST_WINDOWS,
    MOST_IN_ONE,
    MOST_SERIES,
    NEVER,
    SECOND,
    SERIES_A_SECOND,
    WORTH_A_RECORD,
)
from cpmstream.incidents.fleet import FleetSample
from cpmstream.incidents.oncall.operators import Operators
from cpmstream.incidents.oncall.verdicts import Case
from cpmstream.incidents.paging.pager import Pager, priority
from cpmstream.incidents.record import MOST_GROUPS, AckRecord, BudgetRecord, IncidentRecord, Status
from cpmstream.incidents.score import group_score, joint_score
from cpmstream.incidents.storms import Storms
from cpmstream.incidents.table import Incident, Member, State, Table, main_strength
from cpmstream.incidents.timing import Spans, hold, tick
from cpmstream.monitors.event import time_text
from cpmstream.monitors.finding import WORTH_A_PAGE


@dataclass(slots=True)
class Counts:
    """Since the stage was made. They are not stored."""

    findings: int = 0
    late: int = 0
    dropped: int = 0
    """Findings for which there was no room."""
    incidents: int = 0
    pages: int = 0
    unbudgeted: int = 0
    """Findings that fell to the shared budget, because there were too many others."""


@dataclass
class Review:
    by: tuple[str, ...]
    spans: Spans
    table: Table
    fleet: FleetSample
    storms: Storms
    pager: Pager
    counts: Counts
    records: list[IncidentRecord]
    operators: Operators
    team: dict[str, str]

    def run(self, now: int) -> None:
        table = self.table
        woken = {number: table.incidents[number] for number in table.timers.pop(now)}
        # 1. Score what has had findings.
        fresh = [each for each in woken.values() if each.fresh]
        risen = [each for each in fresh if self._score(each, now)]
        # 2. Merge what is part of a storm.
        for storm, parts in self.storms.gather(risen, fresh, now):
            for part in parts:
                self._merge(part, storm, now)
            self._hold(storm, now)
            woken[storm.id] = storm
        # 3. Page, publish and end. What is gross goes first, whether it is new or has waited.
        due = {n: e for n, e in woken.items() if min(e.due, e.end) <= now and n in table.incidents}
        due |= {each.id: each for each in self.pager.next_in_line(now)}
        for incident in due.values():
            self._sum_up(incident)
        statuses = {self._decide(each, now) for each in sorted(due.values(), key=priority)}
        self.tell_overflow(now, "recovered" if statuses - {None} == {"recovered"} else "ended")
        # 4. Set the next timers.
        for number, incident in (woken | due).items():
            if number in table.incidents:
                self._sleep(incident, now)

    def end(self, incident: Incident, status: Status, now: int) -> None:
        if incident.state == State.OPEN:
            self.records.append(replace(self._describe(incident, now), status=status))
            self.operators.verdicts.close(incident.id, Case.of(incident, now))
        self._remove(incident)

    def acknowledge(self, number: int, ack: AckRecord, now: int) -> None:
        """Only the first is told of."""
        incidents, pages = self.table.incidents, self.table.overflow
        if number in pages and not pages[number].ack:
            pages.put(number, replace(pages[number], at=time_text(now) or "", ack=ack))
            self.records.append(pages[number])
        elif number in incidents and not incidents[number].ack:
            incidents[number].ack = ack
            incidents.changed.add(number)
            self.records.append(self._describe(incidents[number], now))

    def tell_overflow(self, now: int, status: Status) -> None:
        """Open it, keep it current, or end it as `status` if nothing waits any more."""
        pages = self.table.overflow
        if incident := self.pager.overflow(now):
            incident.ack = pages[incident.id].ack if incident.id in pages else None
            self.counts.incidents += not pages
            self.counts.pages += not pages
            pages.put(incident.id, self._describe(incident, now))
            self.records.append(pages[incident.id])
        elif pages and not self.pager.waiting:
            last, budget = pages.drop(*pages), self._budget(now)
            self.operators.verdicts.close(int(last.id, 16), Case(now, True, last.summary, []))
            self.records.append(replace(last, status=status, at=time_text(now), budget=budget))

    def _score(self, incident: Incident, now: int) -> bool:
        """Returns whether a group has just become worth a page, or gross."""
        incident.fresh = False
        if incident.is_storm:  # it may be vast, so it is summed up only when its hold is over
            self._hold(incident, now)
            return False
        members, window = list(incident.members.values()), self.spans.window
        latest = max(each.time for each in members)
        recent = [each for each in members if latest <= each.time + window(each.pace)]
        score = group_score(recent, self.fleet.size(recent[0].group))
        grade = _grade(incident)
        incident.gross |= any(each.gross for each in recent)
        if incident.state == State.WEAK:  # it is only what the last window holds
            for member in members:
                if latest > member.time + window(member.pace):
                    self.table.drop(member)
            members, incident.score = recent, score
            incident.opened = min(each.time for each in recent)
            incident.began = min(each.left for each in recent)
            if incident.gross or score >= WORTH_A_RECORD or any(m.has_event for m in recent):
                incident.state = State.PENDING
        strongest = min(members, key=Member.rank)
        incident.strongest, incident.pace = strongest.strength, strongest.pace
        incident.score = max(incident.score, score)
        if FAR * score >= incident.score:  # weak findings do not keep it taking in series
            least = main_strength(incident.strongest)
            active = [each.time + window(each.pace) for each in recent if each.lately >= least]
            longest = incident.opened + LONGEST_WINDOWS * window(incident.pace)
            incident.until = max(incident.until, min(max(active, default=incident.until), longest))
        if incident.state != State.WEAK:
            self._hold(incident, now)
        return _grade(incident) > grade

    def _hold(self, incident: Incident, now: int) -> None:
        _, _, series = incident.told
        wait = hold(incident.pace) + series // SERIES_A_SECOND * SECOND
        incident.due = min(incident.due, tick(now + wait - 1, incident.pace))

    def _merge(self, part: Incident, storm: Incident, now: int) -> None:
        if part.state == State.OPEN:
            record, into = self._describe(part, now), describe.id_text(storm)
            self.records.append(replace(record, status="ended", merged_into=into))
            self.operators.verdicts.close(part.id, Case(now, part.paged, "", [], storm.id))
        storm.began, storm.gross = min(storm.began, part.began), storm.gross or part.gross
        has_room = len(storm.members) + len(part.members) <= MOST_IN_ONE
        self.counts.dropped += 0 if has_room else len(part.members)
        self._remove(part, storm if has_room else None)

    def _sum_up(self, incident: Incident) -> None:
        if incident.is_storm:
            groups = defaultdict(list)
            for member in incident.members.values():
                groups[member.group].append(member)
                incident.gross |= member.gross
            scores = (group_score(each, self.fleet.size(group)) for group, each in groups.items())
            incident.score = max(incident.score, joint_score(scores))
            incident.strongest = max(each.strength for each in incident.members.values())

    def _decide(self, incident: Incident, now: int) -> Status | None:
        """Returns how it has ended, if it has."""
        main, rule = incident.main(), incident.rule
        away = [each for each in main if each.away]
        first, paged = incident.state == State.PENDING, incident.paged
        live = first or any(now < each.end(self.spans, paged) for each in away)
        held = None if paged else self.operators.suppression(away or main, self.spans, now)
        self.pager.decide(incident, live, now, held.decision if held else None)
        if incident.paged:
            self._note_recoveries(main, now)
        end = max(incident.until, *(each.end(self.spans, incident.paged) for each in main))
        if end <= now and not first and incident.paged == paged:
            status: Status = "ended" if away else "recovered"
            self.end(incident, status, now)
            return status
        incident.state, incident.due = State.OPEN, NEVER
        incident.end = tick(max(min(end, held.until) if held else end, now), incident.pace)
        figures = (incident.score, *describe.counts(incident))
        if first or incident.rule != rule or _has_grown(incident.told, figures):
            incident.told = figures
            self.records.append(self._describe(incident, now))
            self.counts.incidents += first
            self.counts.pages += incident.paged and not paged
            self.pager.history.untold += incident.is_waiting
        return None

    def _note_recoveries(self, main: list[Member], now: int) -> None:
        recoveries = self.table.recoveries
        for member in main:
            until = member.heard + self.spans.flapping(member.pace)
            has_room = len(recoveries) < MOST_SERIES or member.series in recoveries
            if not member.away and has_room and until > recoveries.get(member.series, now):
                recoveries.put(member.series, until)

    def _sleep(self, incident: Incident, now: int) -> None:
        if incident.until < now and not incident.is_storm:
            self.storms.forget(incident)
            if incident.state == State.WEAK:
                return self._remove(incident)
        wake = min(
            incident.due, incident.end, tick(now, incident.pace) if incident.fresh else NEVER
        )
        if incident.state == State.WEAK or (incident.scopes and not incident.is_storm):
            wake = min(wake, tick(incident.until, incident.pace))
        self.table.wake(incident, wake)

    def _remove(self, incident: Incident, heir: Incident | None = None) -> None:
        self.storms.forget(incident)
        self.pager.forget(incident)
        self.table.remove(incident, heir)

    def _describe(self, incident: Incident, now: int) -> IncidentRecord:
        budget = self._budget(now)
        return describe.describe(incident, now, self.fleet, budget, self.by, self.operators)

    def _budget(self, now: int) -> BudgetRecord:
        return replace(self.pager.budget.record(now), labels=self.team)


def _grade(incident: Incident) -> tuple[bool, bool]:
    return incident.gross, incident.gross or incident.score >= WORTH_A_PAGE


def _has_grown(told: tuple[float, int, int], figures: tuple[float, int, int]) -> bool:
    """Each new group is told of, for as long as a record can name them all."""
    (old_score, old_groups, old_series), (score, groups, series) = told, figures
    wider = (groups - old_groups) * MOST_GROUPS >= old_groups
    return wider or score > FAR * old_score or series >= FAR * old_series
