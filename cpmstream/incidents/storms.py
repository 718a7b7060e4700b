"""Finds where far more groups are in trouble at once than chance explains.

An incident that is worth a page counts while it takes in series: in the fleet, and under each of
its labels. Chance is how many there usually are at one time, by that label's share of the fleet.
Gross ones also count apart, so that lesser ones do not drown them.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import msgspec

from cpmstream.incidents import naming
from cpmstream.incidents.constants import (
    LEAST_RATE,
    LONGEST_WINDOWS,
    MOST_SCOPES,
    RATE_WINDOWS,
    STORM_SURPRISE,
    STORM_TIMES,
    WORTH_A_RECORD,
    YOUNG_WINDOWS,
)
from cpmstream.incidents.fleet import FleetSample
from cpmstream.incidents.table import Incident, Member, Scope
from cpmstream.incidents.timing import Spans, hold
from cpmstream.monitors.finding import WORTH_A_PAGE


class Usual(msgspec.Struct, array_like=True):
    """How many incidents usually count at one time: all, and gross ones."""

    born: int
    """When the fleet was first heard."""
    at: int
    counts: tuple[float, float] = (0.0, 0.0)


class Storms:
    def __init__(
        self,
        by: tuple[str, ...],
        spans: Spans,
        fleet: FleetSample,
        usual: Usual,
        incidents: Iterable[Incident],
    ) -> None:
        self._by, self._spans, self._fleet, self.usual = by, spans, fleet, usual
        self._counts: Counter[Scope] = Counter()
        self._counted: dict[int, Incident] = {}
        self._storms: dict[int, Incident] = {}
        for incident in incidents:
            if incident.is_storm:
                self._storms[incident.id] = incident
            elif incident.scopes:
                self._count(incident, incident.scopes)

    def gather(
        self, new: list[Incident], scored: list[Incident], now: int
    ) -> Iterator[tuple[Incident, list[Incident]]]:
        """Take the incidents just `scored`. The `new` have just become worth a page, or gross.

        Gives storms, each with incidents that the caller must merge into it before the next.
        """
        # Lesser ones make no storm. But one that began with it, under its label, is part of it.
        lesser = [each for each in scored if WORTH_A_RECORD <= each.score < WORTH_A_PAGE]
        if new:
            yield from self._gather(new, now)
        free = {
            each.id: (each, self._scopes(each))
            for each in (lesser if self._storms else ())
            if not (each.gross or each.paged or each.is_storm or each.scopes)
        }
        for _, storm in sorted(self._storms.items()) if free else ():
            if ids := [number for number, each in free.items() if self._began_with(storm, *each)]:
                yield storm, [free.pop(number)[0] for number in ids]

    def _gather(self, new: list[Incident], now: int) -> Iterator[tuple[Incident, list[Incident]]]:
        window = self._spans.window(max(each.pace for each in new))
        arrived = len(new), sum(each.gross for each in new)
        for incident in new:
            self.forget(incident)
            self._count(incident, self._scopes(incident))
        for _, storm in sorted(self._storms.items()):
            if late := [each for each in new if self._is_late_for(storm, each, now)]:
                storm.taken += len(late)
                if self._surprise(storm.taken, storm.scopes[-1], window, now):
                    self._surge(storm, now)
                yield storm, late

        def surprise(scope: Scope) -> float:
            return self._surprise(self._counts[scope], scope, window, now)

        # The most surprising scope explains its incidents, which then count nowhere else.
        scopes = filter(surprise, {scope for each in new for scope in each.scopes})
        for scope in sorted(scopes, key=lambda scope: (-surprise(scope), not scope[0], scope)):
            if surprise(scope):
                found = [each for each in self._counted.values() if scope in each.scopes]
                found.sort(key=lambda each: (not each.paged, -each.state, each.opened, each.id))
                storm = self._storm_for(found[0], scope, now)
                yield storm, [each for each in found if each is not storm and _fits(storm, each)]
        self._learn(arrived, window, now)

    def forget(self, incident: Incident) -> None:
        """It counts no more, or has ended."""
        self._storms.pop(incident.id, None)
        if self._counted.pop(incident.id, None):
            for scope in incident.scopes:
                self._counts[scope] -= 1
                if not self._counts[scope]:
                    del self._counts[scope]
        incident.scopes = ()

    def _count(self, incident: Incident, scopes: tuple[Scope, ...]) -> None:
        incident.scopes, self._counted[incident.id] = scopes, incident
        for scope in scopes:
            self._counts[scope] += 1

    def _scopes(self, incident: Incident) -> tuple[Scope, ...]:
        finding = min(incident.members.values(), key=Member.rank).finding
        own = naming.group_labels(finding, self._by)
        pairs = [("", ""), *(p for p in finding.labels.items() if len(own) > 1 or p[0] not in own)]
        kinds = (False, True) if incident.gross else (False,)
        return tuple((gross, *pair) for gross in kinds for pair in pairs)

    def _is_late_for(self, storm: Incident, incident: Incident, now: int) -> bool:
        return (
            storm.takes(incident.began, now, self._spans.window(storm.pace))
            and not set(incident.scopes).isdisjoint(storm.scopes)
            and (self._began_with(storm, incident, incident.scopes) or _fits(storm, incident))
        )

    def _began_with(self, storm: Incident, incident: Incident, scopes: tuple[Scope, ...]) -> bool:
        """What began with a storm that has paged, under its label, is that fault at any size."""
        together = abs(incident.began - storm.opened) <= self._spans.window(storm.pace)
        shared = (label for _, label, _ in set(scopes).intersection(storm.scopes))
        return storm.paged and together and any(shared)

    def _storm_for(self, foremost: Incident, scope: Scope, now: int) -> Incident:
        """One that is surging at this moment, or else the foremost incident becomes one."""
        for _, storm in sorted(self._storms.items()):
            surging = now <= min((storm.surged or 0) + hold(storm.pace), storm.until)
            if surging and _fits(storm, foremost):
                break
        else:
            self.forget(storm := foremost)
            self._storms[storm.id] = storm
        if scope not in storm.scopes:
            storm.scopes = (*storm.scopes, scope)[-MOST_SCOPES:]
        self._surge(storm, now)
        return storm

    def _surge(self, storm: Incident, now: int) -> None:
        window = self._spans.window(storm.pace)
        storm.surged, storm.taken = now, 0
        storm.until = min(now + window, storm.opened + LONGEST_WINDOWS * window)

    def _surprise(self, count: int, scope: Scope, window: int, now: int) -> float:
        """The Poisson log likelihood ratio of so many groups, or zero if they are no storm."""
        if count < STORM_TIMES:
            return 0.0
        gross, label, value = scope
        groups = max(self._fleet.groups, count)
        rate = max(self._usual(window, now)[gross] / groups, LEAST_RATE)
        if not gross:
            rate = max(rate, 1 / ((now - self.usual.born) / window + YOUNG_WINDOWS))
        expected = rate * max(groups * (self._fleet.share(label, value) if label else 1), count)
        # Rounded, because the last digits of a logarithm may differ between CPUs.
        ratio = round(count * math.log(count / expected) - count + expected, 6)
        return ratio if count >= STORM_TIMES * expected and ratio >= STORM_SURPRISE else 0.0

    def _span(self, window: int, now: int) -> int:
        """That of the running mean."""
        return min(now - self.usual.born + window, RATE_WINDOWS * window)

    def _usual(self, window: int, now: int) -> list[float]:
        kept = max(1 - (now - self.usual.at) / self._span(window, now), 0)
        return [kept * count for count in self.usual.counts]

    def _learn(self, arrived: tuple[int, int], window: int, now: int) -> None:
        """A storm adds little to what is usual, but enough that one which never ends is learned."""
        weight = window / self._span(window, now)
        every, gross = (
            usual + weight * min(count, STORM_TIMES * max(usual, 1))
            for usual, count in zip(self._usual(window, now), arrived, strict=True)
        )
        self.usual = Usual(self.usual.born, now, (every, gross))


def _fits(storm: Incident, incident: Incident) -> bool:
    """A page must not end while nothing else fires, nor a lesser page hide something gross."""
    if storm.paged:
        return storm.gross or not incident.gross
    return not incident.paged
