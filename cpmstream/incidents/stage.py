"""The second stage: takes the signs of a whole fleet in order of time, and gives its incidents.

Signs only change the table and set timers (`intake`). All else happens when a timer is due
(`review`), so the records do not depend on batches, on calls of `advance`, or on the order of
signs that have the same time. `constants` has every number.
"""

from collections.abc import Iterable, Iterator

from cpmstream.config.incidents import IncidentsConfig
from cpmstream.incidents import migration, naming, stored
from cpmstream.incidents.budget import Budget, first_pages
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
from cpmstream.incidents.paging import History, Pager
from cpmstream.incidents.record import IncidentRecord
from cpmstream.incidents.review import Counts, Review
from cpmstream.incidents.storms import Storms, Usual
from cpmstream.incidents.table import State
from cpmstream.incidents.timing import Spans
from cpmstream.monitors.signs.sign import BACK, RESUMED, ROLL_CALL, Sign


class Stage:
    """`pieces` are all that `changes` has given and not deleted, in any order."""

    def __init__(self, config: IncidentsConfig, pieces: Iterable[tuple[bytes, bytes]] = ()):
        self.config, self.counts = config, Counts()
        self.now: int | None = None
        """The event time reached, in microseconds. None before the first sign."""
        version, contents = stored.unsealed(pieces)
        head, self._pieces = (
            stored.restore(contents)
            if version == stored.VERSION
            else migration.from_format_1(contents, config.pages_per_day)
        )
        self._table, self._spans = self._pieces.table, Spans(config)
        self._fleet = FleetSample(head.halvings if head else 0, self._pieces.sample)
        self._intake = Intake(config.group_labels, self._spans, self._table)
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

    def take(self, signs: Iterable[Sign]) -> list[IncidentRecord]:
        """Signs in order of time, and each series' own in their order.

        One that is earlier than `now` is late, and counts as if it were of that time.
        """
        by, counts = self.config.group_labels, self.counts
        for sign in signs:
            if self.now is None:
                budget = Budget.opened(self.config.pages_per_day, sign.time)
                self._start(sign.time, budget, Usual(sign.time, sign.time), History())
            assert self.now is not None
            if sign.time > self.now:
                self._run_to(sign.time)
            now, self._touched = self.now, True
            counts.signs += 1
            counts.late += sign.time < now
            if now // DAY != self._day:
                self._begin_day(now)
            if sign.kind == ROLL_CALL:
                self._fleet.hear(naming.group_of(sign, by), sign, now)
            elif sign.kind in (BACK, RESUMED):
                self._intake.take_back(sign, now)
            elif not self._intake.take_away(sign, now):
                counts.dropped += 1
        return self._drain()

    def advance(self, time: int) -> list[IncidentRecord]:
        """Call when every sign earlier than `time` has been taken."""
        if self.now is not None and time > self.now:
            self._run_to(time)
        return self._drain()

    def finish(self, until: int = NEVER) -> list[IncidentRecord]:
        """At the end of the input: advance just so far that no sign is waiting for its hold.

        It does not pass `until`, from which more signs may come.
        """
        incidents = self._table.incidents.values()
        while waits := [each.wake for each in incidents if each.fresh or each.due != NEVER]:
            if max(waits) > until:
                return self.advance(until)
            self._run_to(max(waits))
        return self._drain()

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

    def _start(self, now: int, budget: Budget, usual: Usual, history: History) -> None:
        by, incidents = self.config.group_labels, self._table.incidents.values()
        self.now, self._day = now, now // DAY
        self._pager = Pager(budget, history, incidents)
        self._storms = Storms(by, self._spans, self._fleet, usual, incidents)
        parts = self._spans, self._table, self._fleet, self._storms, self._pager
        self._review = Review(by, *parts, self.counts, self._records)

    def _run_to(self, time: int) -> None:
        """A timer goes before the signs of its own time."""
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


def records_of(config: IncidentsConfig, signs: Iterable[Sign]) -> list[IncidentRecord]:
    """All the records for signs that are in order of time, as under another budget."""
    stage = Stage(config)
    return stage.take(signs) + stage.finish()
