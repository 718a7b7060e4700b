"""Finds where far more groups are hit at once than chance explains.

An episode that becomes an incident is a hit for one window, in the fleet and under each of its
labels. Chance is how many hits there usually are at one time, by that label's share of the fleet.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import msgspec

from cpmstream.incidents.census import Census
from cpmstream.incidents.table import Episode, Scope
from cpmstream.incidents.timing import DAY

_FEWEST, _TIMES_USUAL = 3, 3
_SURPRISE = 12.0  # a log likelihood ratio
_NEW_FLEET = (0.01, 0.001)  # the shares taken to be changing and silent, before any are known
_LEARNING = 10  # windows
_RAREST = 0.01
_YOUNG, _YOUNGEST = 0.5, 5  # the share that is hit, times the age in windows, and the least age


class Usual(msgspec.Struct, array_like=True):
    """The time that hits have lasted, of changes and of silences, since some time."""

    since: int
    born: int
    """When the fleet was first heard."""
    lasted: list[float] = msgspec.field(default_factory=lambda: [0.0, 0.0])


class Storms:
    def __init__(self, census: Census, usual: Usual, episodes: Iterable[Episode]) -> None:
        self._census, self.usual = census, usual
        self._counts: Counter[Scope] = Counter()
        self._hits: dict[int, Episode] = {}
        for episode in episodes:
            self.count(episode, episode.scopes)

    def count(self, episode: Episode, scopes: tuple[Scope, ...]) -> None:
        """Count the episode as a hit in these scopes, and no others."""
        if self._hits.pop(episode.id, None):
            for scope in episode.scopes:
                self._counts[scope] -= 1
                if not self._counts[scope]:
                    del self._counts[scope]
        episode.scopes = scopes
        if scopes:
            self._hits[episode.id] = episode
            for scope in scopes:
                self._counts[scope] += 1

    def expire(self, episodes: list[Episode], now: int, stormy: set[int]) -> None:
        """A storm adds little to what is usual, but enough that one which never ends is learned."""
        added = [0.0, 0.0]
        for episode in episodes:
            weight = 1.0
            if episode.incident in stormy:
                usual = self._expected((episode.hit_silent, "", ""), episode.window, now)
                weight = min(1.0, _TIMES_USUAL * max(usual, 1) / self._counts[episode.scopes[0]])
            added[episode.hit_silent] += weight * episode.window
            self.count(episode, ())
        self.usual.lasted = [old + new for old, new in zip(self.usual.lasted, added, strict=True)]

    def surges(self, hits: list[Episode], now: int) -> Iterator[tuple[Scope, list[Episode]]]:
        """The scopes of these new hits that chance does not explain, each with its hits.

        The most surprising comes first, and explains its hits, which then count nowhere else.
        """
        windows: dict[Scope, int] = {}
        for episode in hits:
            for scope in episode.scopes:
                if self._counts[scope] >= _FEWEST:
                    windows[scope] = max(windows.get(scope, 0), episode.window)
        ranked = sorted((-self._surprise(s, window, now), s) for s, window in windows.items())
        for _, scope in ranked:
            if self._surprise(scope, windows[scope], now) >= _SURPRISE:
                found = [each for each in self._hits.values() if scope in each.scopes]
                for episode in found:
                    if len(episode.scopes) > 1:
                        self.count(episode, (scope,))
                yield scope, found

    def begin_day(self, day: int) -> None:
        """Forget by halves, so that what is usual is that of the last few days."""
        if (span := day * DAY - self.usual.since) > 4 * DAY:
            kept = 2 * DAY / span
            lasted = [each * kept for each in self.usual.lasted]
            self.usual = Usual((day - 2) * DAY, self.usual.born, lasted)

    def _surprise(self, scope: Scope, window: int, now: int) -> float:
        count, expected = self._counts[scope], self._expected(scope, window, now)
        if count < max(_FEWEST, _TIMES_USUAL * expected):
            return 0.0
        return round(count * math.log(count / expected) - count + expected, 6)

    def _expected(self, scope: Scope, window: int, now: int) -> float:
        silent, label, value = scope
        supposed = _NEW_FLEET[silent] * self._census.groups * _LEARNING * window
        usual = (self.usual.lasted[silent] + supposed) / (
            now - self.usual.since + _LEARNING * window
        )
        if not silent:  # young series often go where they have not been, and all are young at once
            young = _YOUNG * window / max(now - self.usual.born, _YOUNGEST * window)
            usual = max(usual, young * self._census.groups)
        return max(usual * (self._census.share(label, value) if label else 1), _RAREST)
