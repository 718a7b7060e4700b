"""The pages that are left: a token bucket that can go into debt."""

import math

import msgspec

from cpmstream.incidents.constants import BAR_RISE, DAY, SAVED, SECOND
from cpmstream.incidents.record import BudgetRecord
from cpmstream.monitors.finding import WORTH_A_PAGE


class Account(msgspec.Struct, array_like=True):
    per_day: float
    pages: float
    """What is left at `at`. Under zero it is a debt."""
    full: float
    """What would be left, had nothing paged. A new bucket is full though it is not at its most."""
    at: int
    """Pages accrue from this time. It lies ahead while pages given in advance are being earned."""
    settled: int
    overflowed: bool = False
    """Whether the debt includes an overflow page."""


class Budget:
    def __init__(self, account: Account) -> None:
        self.account = account

    @classmethod
    def opened(cls, per_day: float, now: int) -> "Budget":
        """The first day's pages are given in advance, and more come only when it is over."""
        pages = first_pages(per_day)
        return cls(Account(per_day, pages, pages, now + round(pages / per_day * DAY), now))

    @property
    def most(self) -> float:
        days, pages = SAVED
        return max(days * self.account.per_day, float(pages))

    def left(self, now: int) -> float:
        return self._grown(self.account.pages, now)

    def bar(self, now: int) -> float:
        """The score that a rare incident needs."""
        spent = 1 - max(self.left(now), 0) / self._grown(self.account.full, now)
        return WORTH_A_PAGE * (1 + (BAR_RISE - 1) * spent)

    def can_spare(self, now: int) -> bool:
        """Whether a page would leave one for something gross, if the bucket can hold both."""
        kept = 1 if self._grown(self.account.full, now) - 1 >= 1 else 0
        return self.left(now) - 1 >= kept

    def can_overflow(self, now: int) -> bool:
        return not self.account.overflowed or self.left(now) >= 0

    def spend(self, now: int, overflow: bool = False) -> None:
        self.settle(now)
        self.account.pages -= 1
        self.account.overflowed |= overflow

    def settle(self, now: int) -> None:
        """Add what has accrued."""
        account = self.account
        account.pages, account.full = self.left(now), self._grown(account.full, now)
        account.at, account.settled = max(now, account.at), now
        account.overflowed &= account.pages < 0

    def time_of(self, pages: float) -> int:
        """A whole second by which so many are left. It is later than the last `settle`."""
        account = self.account
        wait = math.ceil((pages - account.pages) / account.per_day * DAY)
        return ((account.at + wait if wait > 0 else account.settled) // SECOND + 1) * SECOND

    def change(self, per_day: float, now: int) -> None:
        """Go on at another rate. A higher one gives the rest of its first day's pages at once."""
        self.settle(now)
        account = self.account
        more = max(first_pages(per_day) - first_pages(account.per_day), 0)
        advanced = min((account.at - now) / DAY * account.per_day + more, first_pages(per_day))
        account.per_day, account.at = per_day, now + round(advanced / per_day * DAY)
        account.pages, account.full = account.pages + more, account.full + more

    def restart(self, then: int, now: int) -> None:
        """The clock has jumped. Go on with what was left `then`, but no more than a new fleet's."""
        self.settle(then)
        self.account.at = self.account.settled = now
        if self.account.pages >= first_pages(self.account.per_day):
            self.account = Budget.opened(self.account.per_day, now).account

    def record(self, now: int) -> BudgetRecord:
        return BudgetRecord(self.account.per_day, math.floor(100 * self.left(now)) / 100, self.most)

    def _grown(self, pages: float, now: int) -> float:
        return min(pages + max(now - self.account.at, 0) / DAY * self.account.per_day, self.most)


def first_pages(per_day: float) -> float:
    return max(per_day, 1.0)
