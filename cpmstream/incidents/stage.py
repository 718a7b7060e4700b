"""The second stage: takes the findings of a whole fleet in order of time, and gives its incidents.

Findings only change the table and set timers (`intake`). All else happens when a timer is due
(`review`), so the records do not depend on batches, on calls of `advance`, or on the order of
findings that have the same time. `constants` has every number.
"""

from collections.abc import Iterable, Iterator, Mapping

import msgspec
from msgspec.structs import replace

from cpmstream.config.incidents import IncidentsConfig
from cpmstream.config.monitor import MonitorConfig
from cpmstream.errors import UserError
from cpmstream.incidents import naming
from cpmstream.incidents.constants import (
    DAY,
    INCIDENT_BYTES,
    MEMBER_BYTES,
    MEMORY,
    NEVER,
    RECOVERY_BYTES,
)
from cpmstream.incidents.fleet import FleetSample
from cpmstream.incidents.intake import Intake
from cpmstream.incidents.oncall.operators import Operators
from cpmstream.incidents.oncall.verdicts import Case
from cpmstream.incidents.paging.budget import Budget, first_pages
from cpmstream.incidents.paging.pager import History, Pager
from cpmstream.incidents.record import AckRecord, IncidentRecord
from cpmstream.incidents.review import Counts, Review
from cpmstream.incidents.storage import migration, stored
from cpmstream.incidents.storms import Storms, Usual
from cpmstream.incidents.table import Incident, State
from cpmstream.incidents.timing import Spans
from cpmstream.monitors.event import time_text
from cpmstream.monitors.finding import BACK, HEARTBEAT, RESUMED, Finding
from cpmstream.oncall.actions import Action


class Stage:
    """The incidents of one budget, which is that of the labels `team`: see `teams`.

    `pieces` are all that `changes` has given and not deleted, in any order.
    """

    def __init__(
        self,
        config: IncidentsConfig,
        pieces: Iterable[tuple[bytes, bytes]] = (),
        operators: Operators | None = None,
        team: dict[str, str] | None = None,
        counts: Counts | None = None,
    ):
        self.config, self.counts = config, counts or Counts()
        self._operators, self._team = operators or Operators(), team or {}
        self._salt = msgspec.json.encode(team, order="sorted") if team else b""
        self._by = config.group_labels
        self.now: int | None = None
        """The event time reached, in microseconds. None before the first finding."""
        version, contents = stored.unsealed(pieces)
        head, self._pieces = (
            stored.restore(contents)
            if version == stored.VERSION
            else migration.from_format_1(contents, config.pages_per_day)
        )
        self._table, self._spans = self._pieces.table, Spans(config)
        self._fleet = FleetSample(head.halvings if head else 0, self._pieces.sample)
        self._intake = Intake(self._by, self._spans, self._table, self._salt)
        self._records: list[IncidentRecord] = []
        self._saved, self._touched = head and head.now, False
        if head:
            self._start(head.now, Budget(head.account), head.usual, head.history)
            self._day = head.day
            if head.account.per_day != config.pages_per_day:
                self._pager.budget.change(config.pages_per_day, head.now)
            if head.accept != self._spans.accept:
                for incident in self._table.incidents.values():
                    self._table.refresh(incident, head.now, incident.pace)

    def take(self, findings: Iterable[Finding]) -> list[IncidentRecord]:
        """Findings in order of time, and each series' own in their order.

        One that is earlier than `now` is late, and counts as if it were of that time.
        """
        by, counts = self._by, self.counts
        for finding in findings:
            if self.now is None:
                budget = Budget.opened(self.config.pages_per_day, finding.time)
                self._start(finding.time, budget, Usual(finding.time, finding.time), History())
            assert self.now is not None
            if finding.time > self.now:
                self._run_to(finding.time)
            now, self._touched = self.now, True
            counts.findings += 1
            counts.late += finding.time < now
            if now // DAY != self._day:
                self._begin_day(now)
            if finding.kind == HEARTBEAT:
                self._fleet.hear(naming.group_of(finding, by), finding, now)
            elif finding.kind in (BACK, RESUMED):
                self._intake.take_back(finding, now)
            elif not self._intake.take_away(finding, now):
                counts.dropped += 1
        return self._drain()

    def advance(self, time: int) -> list[IncidentRecord]:
        """Call when every finding earlier than `time` has been taken."""
        if self.now is not None and time > self.now:
            self._run_to(time)
        return self._drain()

    def finish(self) -> list[IncidentRecord]:
        """At the end of the input: advance just so far that no finding is waiting for its hold."""
        while (last := self.last_hold) > -NEVER:
            self._run_to(last)
        return self._drain()

    @property
    def last_hold(self) -> int:
        """Up to when findings are waiting, or `-NEVER`."""
        incidents = self._table.incidents.values()
        return max((e.wake for e in incidents if e.fresh or e.due != NEVER), default=-NEVER)

    def has(self, series: int) -> bool:
        return series in self._table.of_series

    def is_open(self, number: int) -> bool:
        incident = self._table.incidents.get(number)
        return incident.state == State.OPEN if incident else number in self._table.overflow

    def act(self, number: int, action: Action) -> list[IncidentRecord]:
        """An ack or a verdict on an open incident. A microsecond tells their records apart."""
        assert self.now is not None
        incident, self._touched = self._table.incidents.get(number), True
        if not action.verdict:
            ack = AckRecord(time_text(action.time) or "", action.by)
            self._review.acknowledge(number, ack, self.now + 1)
        elif incident is None:
            raise UserError("It is an overflow page. Give the verdict on an incident that waits.")
        else:
            case = replace(Case.of(incident, self.now), verdict=action.verdict, by=action.by)
            self._operators.verdicts.judge(number, case)
            if action.verdict != "real":
                self._review.end(incident, "ended", self.now + 2)
                self._review.tell_overflow(self.now + 2, "ended")
        return self._drain()

    def reconsider(self) -> None:
        """Mutes or verdicts have changed."""
        for incident in self._table.incidents.values():
            if incident.rule in ("waiting", "muted", "noise"):
                self._refresh(incident)

    def keep_to(self, monitors: Mapping[str, MonitorConfig]) -> None:
        """Accept at once each series that is away by a monitor or a setting that is gone."""
        for member in self._table.members.values():
            if member.away and not member.is_watched_by(monitors.get(member.monitor)):
                member.heard = min(member.heard, (self.now or 0) - self._spans.accept)
                self._table.members.changed.add(member.id)
                self._refresh(self._table.incidents[member.incident])

    def keys_if_idle(self) -> list[bytes] | None:
        """Those of all its pieces, unless something is going on."""
        return None if self._table.incidents or self._table.overflow else self._pieces.keys()

    def set_back(self, time: int) -> list[IncidentRecord]:
        """Go on from an earlier time, as when the fleet's clock was wrong. Incidents end."""
        records = self.finish()
        if self.now is None:
            return records
        for _, incident in sorted(self._table.incidents.items()):
            self._review.end(incident, "ended", self.now + 1)
        self._review.tell_overflow(self.now + 1, "ended")
        self._forget_recoveries(NEVER)
        self._pager.budget.restart(self.now, time)
        self._start(time, self._pager.budget, Usual(time, time), History())
        self._touched = True
        return records + self._drain()

    @property
    def next_due(self) -> int | None:
        """`advance` does nothing but move `now` until it reaches this time."""
        if self.now is None:
            return None
        midnight = (self._day + 1) * DAY if self._table.recoveries else NEVER
        due = min(self._table.timers.next, self._pager.next_due, midnight)
        return None if due == NEVER else due

    @property
    def pages_left(self) -> float:
        """Under zero after a borrowed page."""
        if self.now is None:
            return first_pages(self.config.pages_per_day)
        return self._pager.budget.left(self.now)

    @property
    def open_incidents(self) -> int:
        """Those whose last record says so. One that is still in its hold has had none."""
        table = self._table
        return sum(e.state == State.OPEN for e in table.incidents.values()) + len(table.overflow)

    @property
    def fleet_groups(self) -> int:
        """About how many groups have been heard in the last three days."""
        return self._fleet.groups

    @property
    def memory_bytes(self) -> int:
        """An estimate."""
        table = self._table
        held = len(table.members) * MEMBER_BYTES + len(table.incidents) * INCIDENT_BYTES
        return held + len(table.recoveries) * RECOVERY_BYTES

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        """The pieces that changed since `mark_saved`. None is a tombstone."""
        if self.now is not None and (self._touched or self.now != self._saved):
            head = stored.Head(
                *(self.now, self._day, self._spans.accept, self._fleet.halvings),
                *(self._pager.budget.account, self._storms.usual, self._pager.history),
            )
            yield from self._pieces.changes(head)

    def mark_saved(self) -> None:
        # What a restart has migrated or adapted is given only with the first change after it.
        if self._touched or self.now != self._saved:
            self._pieces.mark_saved()
        self._saved, self._touched = self.now, False

    def _refresh(self, incident: Incident) -> None:
        self._table.refresh(incident, self.now or 0, 0)
        incident.end = min(incident.end, incident.wake)
        self._touched = True

    def _start(self, now: int, budget: Budget, usual: Usual, history: History) -> None:
        by, incidents = self._by, self._table.incidents.values()
        self.now, self._day = now, now // DAY
        self._pager = Pager(budget, history, incidents, self._salt)
        self._storms = Storms(by, self._spans, self._fleet, usual, incidents)
        parts = self._spans, self._table, self._fleet, self._storms, self._pager
        self._review = Review(by, *parts, self.counts, self._records, self._operators, self._team)

    def _run_to(self, time: int) -> None:
        """A timer goes before the findings of its own time."""
        while (due := self.next_due) is not None and due <= time:
            if due // DAY != self._day:
                self._begin_day(due)
            self._review.run(due)
        self.now = time

    def _begin_day(self, now: int) -> None:
        day = now // DAY
        if (day - self._day) * DAY > MEMORY:  # nothing is known of the time between
            self._pager.budget.restart(now, now)
            self._storms.usual = Usual(now, now)
        self._day = day
        self._fleet.begin_day(day)
        self._forget_recoveries(now)

    def _forget_recoveries(self, now: int) -> None:
        recoveries = self._table.recoveries
        for series in [series for series, until in recoveries.items() if until <= now]:
            recoveries.drop(series)

    def _drain(self) -> list[IncidentRecord]:
        records = self._records.copy()
        self._records.clear()
        return records
