"""Which incidents page: the top of the last 14 days, for as long as there are pages left."""

import math
from collections import Counter

import msgspec

from cpmstream.incidents.record import BudgetRecord
from cpmstream.incidents.timing import DAY, MEMORY
from cpmstream.monitors.signs.sign import WORTH_A_PAGE

_GRADES = 32  # to a doubling of the score, which is what clearly outranks
_SAVED_DAYS, _SAVED_PAGES = 2, 3
_LEAST_SHARE, _FULL_SHARE = 0.4, 1.5
"""Of the pages allowed, the rank that pages with none saved, and when no more can be saved."""

Place = tuple[int, int]
"""The day and the grade of an incident's highest score."""


class Account(msgspec.Struct, array_like=True):
    since: int
    pages: float
    """What was left at `at`. Under zero it is a debt."""
    at: int
    peaks: dict[int, dict[int, int]] = {}
    """How many incidents there were, by day and grade."""


class Budget:
    def __init__(self, per_day: float, account: Account) -> None:
        self._per_day, self.account = per_day, account
        self._most = max(_SAVED_DAYS * per_day, float(_SAVED_PAGES))
        self._grades: Counter[int] = Counter()
        for grades in account.peaks.values():
            self._grades.update(grades)

    @classmethod
    def opened(cls, per_day: float, now: int) -> "Budget":
        """The first day's pages are given in advance, and more come only when it is over."""
        pages = max(per_day, 1.0)
        return cls(per_day, Account(now, pages, now + round(pages / per_day * DAY)))

    def reopen(self, now: int, left: float) -> None:
        """Start again as on the first day, but with no more than is `left`."""
        self.account = Budget.opened(self._per_day, now).account
        self.account.pages = min(self.account.pages, left)
        self._grades.clear()

    def left(self, now: int) -> float:
        earned = max(now - self.account.at, 0) / DAY * self._per_day
        return min(self.account.pages + earned, self._most)

    def record(self, now: int) -> BudgetRecord:
        return BudgetRecord(self._per_day, math.floor(100 * self.left(now)) / 100, self._most)

    def grant(self, score: float, now: int) -> bool:
        """Whether to page for an incident that is not among the peaks, which spends a page."""
        if score < WORTH_A_PAGE:
            return False
        grade, left = _grade(score), self.left(now)
        if left >= 1:
            # It must rank higher when few pages are left, and when it is barely worth one.
            share = _LEAST_SHARE + (_FULL_SHARE - _LEAST_SHARE) * left / self._most
            share = min(share, _LEAST_SHARE + score / WORTH_A_PAGE - 1)
            days = min(max(now - self.account.since, DAY), MEMORY) / DAY
            places = max(share * self._per_day * days, min(self._per_day, _SAVED_PAGES))
            granted = self._at_least(grade) < places
        else:
            granted = not self._at_least(grade - _GRADES + 1)
        if granted:
            self.account.pages, self.account.at = left - 1, max(now, self.account.at)
        return granted

    def file(self, score: float, now: int) -> Place | None:
        if score < WORTH_A_PAGE:
            return None
        day, grade = now // DAY, _grade(score)
        grades = self.account.peaks.setdefault(day, {})
        grades[grade] = grades.get(grade, 0) + 1
        self._grades[grade] += 1
        return day, grade

    def withdraw(self, place: Place | None) -> None:
        if place and self.account.peaks.get(place[0], {}).get(place[1]):
            self.account.peaks[place[0]][place[1]] -= 1
            self._grades[place[1]] -= 1

    def begin_day(self, day: int) -> None:
        for old in [each for each in self.account.peaks if each < day - MEMORY // DAY]:
            self._grades.subtract(self.account.peaks.pop(old))

    def _at_least(self, grade: int) -> int:
        return sum(count for each, count in self._grades.items() if each >= grade)


def _grade(score: float) -> int:
    fraction, exponent = math.frexp(score)  # exact, where a logarithm may differ between CPUs
    return _GRADES * exponent + int(2 * _GRADES * fraction)
