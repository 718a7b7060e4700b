"""The fleet sample: how many groups there are, of how many series, and what share has each label.

It is made from the series' daily heartbeats. It holds the groups with the least numbers, so it
does not depend on their order.
"""

from collections import Counter

import msgspec

from cpmstream.incidents import naming
from cpmstream.incidents.constants import DAY, SAMPLE_DAYS, SAMPLE_GROUPS
from cpmstream.incidents.table import Tracked
from cpmstream.monitors.finding import Finding


class Group(msgspec.Struct, array_like=True, gc=False):
    series: int
    """The least number of any of its series, whose `labels` stand for the group's."""
    labels: dict[str, str]
    day: int
    """That of its last heartbeat."""
    heard: int = 0
    """Heartbeats on that day."""
    heard_before: int = 0
    """On the last day before it that had any."""

    @property
    def size(self) -> int:
        return max(self.heard, self.heard_before, 1)


class FleetSample:
    def __init__(self, halvings: int, sample: Tracked[Group]) -> None:
        self.halvings, self.sample = halvings, sample
        self._labels = Counter(pair for group in sample.values() for pair in group.labels.items())
        self._series = sum(group.size for group in sample.values())

    @property
    def groups(self) -> int:
        return len(self.sample) << self.halvings

    def size(self, group: int) -> float:
        """How many series it has: the mean of the sample, if it is not in that."""
        known = self.sample.get(group)
        return known.size if known else self._series / max(len(self.sample), 1)

    def share(self, label: str, value: str) -> float:
        """It errs on the high side, so that no label seems rarer than the sample can show."""
        return (self._labels[label, value] + 1) / (len(self.sample) + 1)

    def hear(self, number: int, finding: Finding, now: int) -> None:
        if not self._is_sampled(number):
            return
        series, day = naming.series_of(finding), now // DAY
        group = (
            self._remove(number) if number in self.sample else Group(series, finding.labels, day)
        )
        if group.day != day:
            group.day, group.heard, group.heard_before = day, 0, group.heard
        if series <= group.series:
            group.series, group.labels = series, finding.labels
        group.heard += 1
        self.sample.put(number, group)
        self._labels.update(group.labels.items())
        self._series += group.size
        while len(self.sample) > SAMPLE_GROUPS:
            self.halvings += 1
            for each in [each for each in self.sample if not self._is_sampled(each)]:
                self._remove(each)

    def begin_day(self, day: int) -> None:
        for number in [n for n, group in self.sample.items() if group.day < day - SAMPLE_DAYS]:
            self._remove(number)
        if not self.sample:
            self.halvings = 0
        elif self.halvings and 2 * len(self.sample) < SAMPLE_GROUPS // 2:
            self.halvings -= 1  # the fleet has shrunk, and twice the sample leaves room to spare

    def _is_sampled(self, number: int) -> bool:
        return not number >> naming.BITS - self.halvings

    def _remove(self, number: int) -> Group:
        group = self.sample.drop(number)
        self._series -= group.size
        for pair in group.labels.items():
            self._labels[pair] -= 1
            if not self._labels[pair]:
                del self._labels[pair]
        return group
