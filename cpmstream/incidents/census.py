"""How many groups the fleet has, and what share has each label, from a sample of its roll calls.

The sample is the groups with the least numbers, so it does not depend on the order of the calls.
"""

from collections import Counter

import msgspec

from cpmstream.incidents import naming
from cpmstream.incidents.timing import DAY
from cpmstream.monitors.signs.sign import Sign

_MOST = 1024
_KEPT = 3  # days, after a group's last call


class Entry(msgspec.Struct, array_like=True, gc=False):
    """A group, as the one of its series with the least number."""

    series: int
    day: int
    labels: dict[str, str]


class Census:
    def __init__(self, halvings: int, entries: dict[int, Entry]) -> None:
        self.halvings, self.entries = halvings, entries
        self.changed: set[int] = set()
        self._labels = Counter(pair for entry in entries.values() for pair in entry.labels.items())

    @property
    def groups(self) -> int:
        return len(self.entries) << self.halvings

    def share(self, label: str, value: str) -> float:
        """It errs on the high side, so that no label seems rarer than the sample can show."""
        return (self._labels[label, value] + 1) / (len(self.entries) + 1)

    def hear(self, group: int, sign: Sign, now: int) -> None:
        if group >> naming.BITS - self.halvings:
            return
        series, known = naming.series_of(sign), self.entries.get(group)
        if known and known.series < series:
            return
        self._remove([group] if known else [])
        self.entries[group] = Entry(series, now // DAY, sign.labels)
        self._labels.update(sign.labels.items())
        self.changed.add(group)
        while len(self.entries) > _MOST:
            self.halvings += 1
            self._remove([each for each in self.entries if each >> naming.BITS - self.halvings])

    def begin_day(self, day: int) -> None:
        self._remove([group for group, entry in self.entries.items() if entry.day < day - _KEPT])
        while self.halvings and len(self.entries) << 3 < _MOST:
            self.halvings -= 1
            if self.entries:
                break

    def _remove(self, groups: list[int]) -> None:
        for group in groups:
            self.changed.add(group)
            for pair in self.entries.pop(group).labels.items():
                self._labels[pair] -= 1
                if not self._labels[pair]:
                    del self._labels[pair]
