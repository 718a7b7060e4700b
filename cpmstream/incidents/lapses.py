"""Which series have been silent lately. One that keeps dropping out ranks ever lower."""

import math

from cpmstream.incidents.timing import DAY, MEMORY

_MOST = 20_000
_KEPT = 0.8  # of the count, after a day


class Lapses:
    def __init__(self, entries: dict[int, tuple[float, int]]) -> None:
        self.entries = entries
        """By series: how many silences it has had, and the day of the last."""
        self.changed: set[int] = set()

    def weight(self, series: int) -> float:
        """That of a silence of the series."""
        count, _ = self.entries.get(series, (0.0, 0))
        return 1 / math.sqrt(1 + count)

    def note(self, series: int, now: int) -> None:
        """Call when a series resumes."""
        self.entries[series] = self.entries.get(series, (0.0, 0))[0] + 1, now // DAY
        self.changed.add(series)

    def trim(self) -> None:
        """Call when a timer is due, so that the order of signs does not matter."""
        if len(self.entries) > _MOST:
            ranked = sorted(self.entries, key=lambda series: (-self.entries[series][0], series))
            self._remove(ranked[_MOST // 2 :])

    def begin_day(self, day: int) -> None:
        self._remove(
            [each for each, (_, last) in self.entries.items() if last < day - MEMORY // DAY]
        )
        self.entries = {each: (n * _KEPT, last) for each, (n, last) in self.entries.items()}
        self.changed.update(self.entries)

    def _remove(self, series: list[int]) -> None:
        self.changed.update(series)
        for each in series:
            del self.entries[each]
