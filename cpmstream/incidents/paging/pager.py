"""The rules by which an incident pages, the queue of those that wait, and the overflow page."""

import heapq
from collections.abc import Iterable

import msgspec

from cpmstream.incidents import naming
from cpmstream.incidents.constants import HABIT, MEMORY, NEVER, STORM_TIMES
from cpmstream.incidents.paging.budget import Budget
from cpmstream.incidents.record import MOST_GROUPS, Decision
from cpmstream.incidents.score import joint_score
from cpmstream.incidents.table import Incident

_LIMIT = Decision(
    "limit", "A limit is broken, which always pages and takes nothing from the budget."
)
_GROSS = Decision("gross", "It is plain on the chart, and a page was left.")
_WAITED = Decision("gross", "It is plain on the chart, and has waited for this page.")
_WAITING = Decision("waiting", "It is plain on the chart, and waits because no page is left.")
_OVER = Decision("ordinary", "It was plain on the chart, but was over before a page was left.")
_SUPPRESSED = "muted", "noise"


class History(msgspec.Struct, array_like=True):
    widths: list[tuple[int, int, int]] = []
    """The gross groups, time and id of the widest recent storms, the widest first."""
    overflow: int | None = None
    """When the overflow page opened, if it is open."""
    untold: int = 0
    """Changes of the queue since its last record."""


class Pager:
    def __init__(
        self, budget: Budget, history: History, incidents: Iterable[Incident], salt: bytes
    ) -> None:
        self.budget, self.history, self._salt = budget, history, salt
        self.waiting = {each.id: each for each in incidents if each.is_waiting}

    @property
    def next_due(self) -> int:
        """When the queue gets a page, or an overflow page if it has none."""
        if not self.waiting:
            return NEVER
        return self.budget.time_of(0 if self.history.overflow is None and self._may_borrow else 1)

    @property
    def _may_borrow(self) -> bool:
        """Not for what a limit is about to page for, or one fault would page twice."""
        return not all(each.awaits_limit for each in self.waiting.values())

    def next_in_line(self, now: int) -> list[Incident]:
        """As many of those that wait as there are pages for."""
        if not self.waiting:
            return []
        self.budget.settle(now)
        return heapq.nsmallest(int(self.budget.left(now)), self.waiting.values(), key=priority)

    def decide(
        self, incident: Incident, live: bool, now: int, suppressed: Decision | None = None
    ) -> None:
        """Page for it, or say why not. One that is not `live` is over, and was told of before."""
        width = self._width(incident, now)
        if suppressed:
            incident.decision, incident.judged = suppressed, 0.0
        elif any(
            member.limit and (member.away or incident.rule != "muted")
            for member in incident.members.values()
        ):
            if incident.rule != "limit":  # whoever took it did not know of this
                incident.decision, incident.paged, incident.ack = _LIMIT, True, None
        elif not incident.paged:
            decision = self._decision(incident, width, live, now)
            if decision.rule in ("gross", "disaster", "rare"):
                self.budget.spend(now)
                incident.paged = True
            incident.decision, incident.judged = decision, incident.score
        if incident.is_waiting:
            incident.awaits_limit = all(each.beyond for each in incident.main())
            self.waiting[incident.id] = incident
        else:
            self.forget(incident)

    def forget(self, incident: Incident) -> None:
        self.history.untold += self.waiting.pop(incident.id, None) is not None

    def overflow(self, now: int) -> Incident | None:
        """All that waits as one incident that has paged, if a record of that is due."""
        history = self.history
        if not self.waiting:
            history.overflow = None
            return None
        if history.overflow is None:
            if self.budget.left(now) >= 1 or not (
                self.budget.can_overflow(now) and self._may_borrow
            ):
                return None
            self.budget.spend(now, overflow=True)
            history.overflow = now
        elif history.untold * MOST_GROUPS < len(self.waiting):
            return None
        history.untold, waiting = 0, self.waiting.values()
        count = (
            f"{len(waiting):,} gross incidents are" if len(waiting) > 1 else "A gross incident is"
        )
        return Incident(
            id=naming.number(b"overflow %d" % history.overflow + self._salt),
            opened=history.overflow,
            began=min(each.began for each in waiting),
            until=now,
            score=joint_score(each.score for each in waiting),
            paged=True,
            decision=Decision("overflow", f"{count} waiting for a page, so this one is borrowed."),
            members={n: member for each in waiting for n, member in each.members.items()},
        )

    def _decision(self, incident: Incident, width: int, live: bool, now: int) -> Decision:
        budget, score = self.budget, incident.score
        if incident.gross:
            if not live:
                return (
                    incident.decision
                    if incident.decision and incident.rule in _SUPPRESSED
                    else _OVER
                )
            others = [each for each, _, number in self.history.widths if number != incident.id]
            usual = others[HABIT - 1] if len(others) >= HABIT else 1
            if width >= STORM_TIMES * usual:
                text = f"It is plain on {width:,} groups at once, where {usual:,} would be usual."
                return Decision("disaster", text)
            if budget.left(now) < 1:
                return _WAITING
            return _WAITED if incident.is_waiting else _GROSS
        if incident.decision and not (live and score > incident.judged):
            return incident.decision
        bar = budget.bar(now)
        if score < bar:
            return Decision("ordinary", f"Its score of {score:.2f} is under the bar of {bar:.2f}.")
        past = f"Its score of {score:.2f} reaches the bar of {bar:.2f}"
        if self.waiting or not budget.can_spare(now):
            return Decision("ordinary", f"{past}, but the next page is kept for something gross.")
        return Decision("rare", f"{past}, and a page could be spared.")

    def _width(self, incident: Incident, now: int) -> int:
        """How many of its groups are gross. That of a storm is remembered."""
        if not (incident.is_storm and incident.gross):
            return int(incident.gross)
        width = len({member.group for member in incident.members.values() if member.gross})
        recent = [w for w in self.history.widths if w[1] > now - MEMORY and w[2] != incident.id]
        # One more than a habit, since a storm is not held against itself.
        self.history.widths = heapq.nlargest(
            HABIT + 1, [*recent, (width, incident.opened, incident.id)]
        )
        return width


def priority(incident: Incident) -> tuple[bool, float, int, int]:
    return not incident.gross, -incident.score, incident.opened, incident.id
