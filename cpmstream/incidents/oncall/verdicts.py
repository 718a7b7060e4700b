"""What verdicts have taught, and the incidents that are over but can still be given one."""

import heapq
from collections.abc import Iterable

import msgspec

from cpmstream.errors import UserError
from cpmstream.incidents import naming
from cpmstream.incidents.constants import (
    FAR,
    MEMORY,
    MOST_CLOSED,
    MOST_CLOSED_SERIES,
    MOST_JUDGED,
    MOST_VERDICTS,
    NEVER,
)
from cpmstream.incidents.table import Incident, Member, Tracked
from cpmstream.monitors.finding import Finding


class Excursion(msgspec.Struct, array_like=True, gc=False):
    """What one series did in an incident."""

    series: int
    extent: float
    strength: float
    left: int
    lasted: int
    """0 until it is over."""

    def is_like(self, member: Member) -> bool:
        """In the same direction, and not far larger. Without sketches, strength stands for size."""
        if self.extent and member.extent:
            return 0 < member.extent / self.extent <= FAR
        return member.strength <= FAR * self.strength


class Case(msgspec.Struct, array_like=True, gc=False):
    """An incident, as much of it as a verdict needs."""

    at: int
    """When it ended."""
    paged: bool
    summary: str
    excursions: list[Excursion]
    merged_into: int | None = None
    verdict: str | None = None
    by: str | None = None

    @classmethod
    def of(cls, incident: Incident, now: int) -> "Case":
        main = heapq.nsmallest(MOST_JUDGED, incident.main(), Member.rank)
        excursions = [
            Excursion(
                m.series, m.extent, m.strength, m.left, 0 if m.away else max(m.heard - m.left, 1)
            )
            for m in main
        ]
        return cls(now, incident.paged, main[0].finding.summary if main else "", excursions)


class Verdicts:
    """Both tables are by incident."""

    def __init__(self, closed: Tracked[Case], judged: Tracked[Case]) -> None:
        self.closed, self.judged = closed, judged
        self._leaving = sorted((case.paged, case.at, n) for n, case in closed.items())
        self._closed_series = sum(len(case.excursions) for case in closed.values())
        self._index()

    @property
    def series_held(self) -> int:
        return self._closed_series + len(self._noise) + len(self.accepted)

    def close(self, number: int, case: Case) -> None:
        """Room is made by those that did not page, and then by the oldest."""
        if number in self.closed:
            return
        self.closed.put(number, case)
        self._closed_series += len(case.excursions)
        heapq.heappush(self._leaving, (case.paged, case.at, number))
        while len(self.closed) > MOST_CLOSED or self._closed_series > MOST_CLOSED_SERIES:
            self._closed_series -= len(self.closed.drop(heapq.heappop(self._leaving)[2]).excursions)

    def expire(self, now: int) -> None:
        for number in [n for n, case in self.closed.items() if case.at < now - MEMORY]:
            self._closed_series -= len(self.closed.drop(number).excursions)
        self._leaving = sorted(each for each in self._leaving if each[2] in self.closed)
        expected = {n: case for n, case in self.judged.items() if case.verdict == "expected"}
        if old := [n for n, case in expected.items() if case.at < now - MEMORY]:
            for number in old:
                self.judged.drop(number)
            self._index()

    def judge(self, number: int, case: Case) -> None:
        """A later verdict replaces an earlier one, and `real` leaves none."""
        if case.verdict != "real":
            others = (each for n, each in self.judged.items() if n != number)
            held = sum(len(each.excursions) for each in others) + len(case.excursions)
            if len(self.judged.keys() | {number}) > MOST_VERDICTS or held > MOST_CLOSED_SERIES:
                raise UserError(
                    f"Up to {MOST_VERDICTS:,} verdicts on {MOST_CLOSED_SERIES:,} series are kept. "
                    "Take some back with the verdict real."
                )
            own = [msgspec.structs.replace(each) for each in case.excursions]
            self.judged.put(number, msgspec.structs.replace(case, excursions=own))
        elif number in self.judged:
            self.judged.drop(number)
        self._index()

    def is_accepted(self, finding: Finding) -> bool:
        """Whether it is of an excursion that a verdict has ended."""
        return finding.began <= self.accepted.get(naming.series_of(finding), -NEVER)

    def hear_back(self, finding: Finding) -> None:
        """Take `BACK` or `RESUMED`, which tells how long an excursion with a verdict lasted."""
        if self.accepted.get(series := naming.series_of(finding), -NEVER) >= finding.began:
            del self.accepted[series]
            for number, each in self._unfinished.pop(series):
                each.lasted = max(finding.time - each.left, 1)
                self.judged.changed.add(number)

    def noise(self, member: Member, now: int) -> tuple[int, int] | None:
        """Up to when it counts as noise, and by which incident's verdict."""
        reached = now if member.away else member.heard
        found = (
            (member.left + FAR * each.lasted if each.lasted else NEVER, number)
            for number, each in self._noise.get(member.series, ())
            if each.is_like(member)
        )
        return max((each for each in found if reached < each[0]), default=None)

    def _index(self) -> None:
        self._noise: dict[int, list[tuple[int, Excursion]]] = {}
        self._unfinished: dict[int, list[tuple[int, Excursion]]] = {}
        self.accepted: dict[int, int] = {}
        for number, case, each in _excursions(self.judged.items()):
            if case.verdict == "noise":
                self._noise.setdefault(each.series, []).append((number, each))
            if not each.lasted:
                self._unfinished.setdefault(each.series, []).append((number, each))
                self.accepted[each.series] = max(case.at, self.accepted.get(each.series, case.at))


def _excursions(cases: Iterable[tuple[int, Case]]) -> Iterable[tuple[int, Case, Excursion]]:
    return ((number, case, each) for number, case in cases for each in case.excursions)
