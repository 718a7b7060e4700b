"""The second stage: takes the signs of a whole fleet in order of time, and gives its incidents.

Signs only change the table and set timers. All else happens when a timer is due, so the records
do not depend on batches, on calls of `advance`, or on the order of signs that have the same time.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from cpmstream.config.incidents import IncidentsConfig
from cpmstream.incidents import naming, stored
from cpmstream.incidents.budget import Budget
from cpmstream.incidents.episodes import Episodes
from cpmstream.incidents.record import IncidentRecord
from cpmstream.incidents.review import Review
from cpmstream.incidents.storms import Storms, Usual
from cpmstream.incidents.timing import DAY, MEMORY, NEVER
from cpmstream.monitors.signs.sign import BACK, RESUMED, ROLL_CALL, Sign

_MEMBER_BYTES, _EPISODE_BYTES = 450, 500


@dataclass(slots=True)
class Counts:
    """Since the stage was made. They are not stored."""

    signs: int = 0
    late: int = 0
    dropped: int = 0
    """Signs for which there was no room."""
    incidents: int = 0
    pages: int = 0


class Stage:
    """`pieces` are all that `changes` has given and not deleted, in any order."""

    def __init__(self, config: IncidentsConfig, pieces: Iterable[tuple[bytes, bytes]] = ()):
        self.config, self.counts = config, Counts()
        self.now: int | None = None
        """The event time reached, in microseconds. None before the first sign."""
        head, self._table, self._census, self._lapses = stored.restore(pieces)
        self._episodes = Episodes(config, self._table, self._lapses)
        self._saved = head and head.now
        self._touched = False
        if head:
            self._start(head.now, Budget(config.pages_per_day, head.account), head.usual)
            self._day = head.day

    def take(self, signs: Iterable[Sign]) -> list[IncidentRecord]:
        """Signs in order of time, and each series' own in their order.

        One that is earlier than `now` is late, and counts as if it were of that time.
        """
        by, counts = self.config.group_labels, self.counts
        for sign in signs:
            if self.now is None:
                budget = Budget.opened(self.config.pages_per_day, sign.time)
                self._start(sign.time, budget, Usual(sign.time, sign.time))
            assert self.now is not None
            if sign.time > self.now:
                self._run_to(sign.time)
            now, self._touched = self.now, True
            counts.signs += 1
            counts.late += sign.time < now
            if now // DAY != self._day:
                self._begin_day(now)
            if sign.kind == ROLL_CALL:
                self._census.hear(naming.group_of(sign, by), sign, now)
            elif sign.kind in (BACK, RESUMED):
                for episode in self._episodes.take_back(sign, now):
                    if incident := self._table.incident_of(episode):
                        self._review.stir(incident, now)
                        self._table.changed_incidents.add(incident.id)
            elif not self._episodes.take(sign, now):
                counts.dropped += 1
        return self._records()

    def advance(self, time: int) -> list[IncidentRecord]:
        """Call when every sign earlier than `time` has been taken."""
        if self.now is not None and time > self.now:
            self._run_to(time)
        return self._records()

    def finish(self) -> list[IncidentRecord]:
        """At the end of the input: advance just so far that no sign is waiting for its hold."""
        table = self._table
        while True:
            waits = [each.wake for each in table.episodes.values() if each.stirred]
            waits += [each.wake for each in table.incidents.values() if each.stirred]
            if not waits:
                return self._records()
            self._run_to(max(waits))

    def set_back(self, time: int) -> list[IncidentRecord]:
        """Go on from an earlier time, as when the fleet's clock was wrong. Incidents end."""
        records = self.finish()
        if self.now is None:
            return records
        for _, incident in sorted(self._table.incidents.items()):
            self._review.end(incident, "ended", self.now + 1)
        for episode in list(self._table.episodes.values()):
            self._table.remove_episode(episode)
        records += self._records()
        self._budget.reopen(time, self.pages_left)
        self._start(time, self._budget, Usual(time, time))
        self._touched = True
        return records

    @property
    def next_due(self) -> int | None:
        """`advance` does nothing but move `now` until it reaches this time."""
        due = min(self._table.episode_timers.next, self._table.incident_timers.next)
        return None if due == NEVER else due

    @property
    def pages_left(self) -> float:
        """Under zero after a page that was given beyond the budget."""
        if self.now is None:
            return max(self.config.pages_per_day, 1.0)
        return self._budget.left(self.now)

    @property
    def open_incidents(self) -> int:
        """Those whose last record says so. One that is still in its hold has had none."""
        return sum(each.told is not None for each in self._table.incidents.values())

    @property
    def fleet_groups(self) -> int:
        """About how many groups have been heard in the last three days."""
        return self._census.groups

    @property
    def memory_bytes(self) -> int:
        """An estimate."""
        return self._table.size * _MEMBER_BYTES + len(self._table.episodes) * _EPISODE_BYTES

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        """The pieces that changed since `mark_saved`. None is a tombstone."""
        if self.now is not None and (self._touched or self.now != self._saved):
            account, usual = self._budget.account, self._storms.usual
            head = stored.Head(self.now, self._day, account, usual, self._census.halvings)
            yield from stored.changes(head, self._table, self._census, self._lapses)

    def mark_saved(self) -> None:
        stored.mark_saved(self._table, self._census, self._lapses)
        self._saved, self._touched = self.now, False

    def _start(self, now: int, budget: Budget, usual: Usual) -> None:
        self.now, self._day, self._budget = now, now // DAY, budget
        self._storms = Storms(self._census, usual, self._table.episodes.values())
        parts = self._table, self._episodes, self._census, self._storms, budget
        self._review = Review(self.config.group_labels, *parts)

    def _run_to(self, time: int) -> None:
        """A timer goes before the signs of its own time."""
        while (due := self.next_due) is not None and due <= time:
            if due // DAY != self._day:
                self._begin_day(due)
            self._lapses.trim()
            self._review.run(due)
        self.now = time

    def _begin_day(self, now: int) -> None:
        day = now // DAY
        if (day - self._day) * DAY > MEMORY:  # nothing is known of the time between
            self._budget.reopen(now, self._budget.left(now))
            self._storms.usual = Usual(now, now)
        self._day = day
        for part in (self._census, self._lapses, self._budget, self._storms):
            part.begin_day(day)

    def _records(self) -> list[IncidentRecord]:
        if self.now is None:
            return []
        review = self._review
        self.counts.incidents += review.opened
        self.counts.pages += review.pages
        records, review.records, review.opened, review.pages = review.records, [], 0, 0
        return records


def records_of(config: IncidentsConfig, signs: Iterable[Sign]) -> list[IncidentRecord]:
    """All the records for signs that are in order of time, as under another budget."""
    stage = Stage(config)
    return stage.take(signs) + stage.finish()
