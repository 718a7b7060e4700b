"""How often series are heard, and so how long a silence must last to be one."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.suggest.guesses import timing

_STEADY = 0.8
_ALIKE = 3
"""Waits within this factor share the longest, to keep the monitors few."""
_RANDOM_GAPS = 15
"""Of arrivals at random, one gap in three million is this many times the mean."""

Name = TypeVar("Name", bound=Hashable)


class Sampling(NamedTuple):
    gap: float
    """The usual one, in seconds."""
    wait: float = np.inf
    """Infinite where no gap can be called a silence."""


class Arrivals:
    """The times of some series."""

    def __init__(self, series: Array, seconds: Array) -> None:
        self.size = len(seconds)
        self.gaps = timing.gaps_of(series, seconds)
        self._groups = [seconds[rows] for rows in timing.by_series(series, seconds)[:500]]
        pooled = [np.concatenate(self.gaps)] if self.gaps else []
        self._few = 2 * sum(len(each) > 3 for each in self.gaps) <= len(self.gaps)
        self.steady = timing.regularity(pooled if self._few else self.gaps) >= _STEADY

    def sampling(self, least: float = 60) -> Sampling | None:
        """The wait suits the slowest series. One outage in the sample does not set it."""
        if self._few:  # A large fleet has few records of each series in a sample.
            if not self.steady or 2 * len(self.gaps) < len(self._groups):
                return None
            gap = timing.sampling_interval(self.gaps)
            return Sampling(gap, max(5 * gap, least))
        enough = [each for each in self.gaps if len(each) > 3]
        twice = np.quantile([np.sort(each)[-2] for each in enough], 0.98, method="higher")
        usual = [
            5 * np.median(each) if self.steady else _RANDOM_GAPS * np.sort(each)[:-1].mean()
            for each in self.gaps
            if len(each) > 1
        ]
        return Sampling(timing.sampling_interval(enough), float(max(2 * twice, *usual, least)))

    def longest(self, start: float, end: float) -> float:
        """Its longest gap, with those to either end of the sample."""
        return max(float(np.nanmax(np.diff([start, *each, end]))) for each in self._groups)


def samplings_of(heard: Mapping[Name, Arrivals], seconds: Array) -> dict[Name, Sampling]:
    """A few samplings for many quantities. Those with too few gaps take one that they fit."""
    samplings = {name: sampling for name, own in heard.items() if (sampling := own.sampling())}
    steady = [name for name in samplings if heard[name].steady]
    tick = min((samplings[name].gap for name in steady or samplings), default=60.0)
    if 2 * sum(heard[name].size for name in steady) > sum(own.size for own in heard.values()):
        # Beside series that are regular, one that is seldom heard is sent only when it has news.
        samplings = {
            n: sampling
            for n, sampling in samplings.items()
            if n in steady or sampling.gap <= 2 * tick
        }
    classes: list[list[Sampling]] = []
    for sampling in sorted(set(samplings.values()), key=lambda each: each.wait):
        if not classes or sampling.wait > _ALIKE * classes[-1][0].wait:
            classes.append([])
        classes[-1].append(sampling)
    shared = {
        sampling: Sampling(max(each.gap for each in alike), alike[-1].wait)
        for alike in classes
        for sampling in alike
    }
    start, end = np.nanmin(seconds), np.nanmax(seconds)
    found = {}
    for name, own in heard.items():
        if name in samplings:
            found[name] = shared[samplings[name]]
        else:
            longest = own.longest(start, end)
            fits = (sampling for sampling in shared.values() if 4 * longest <= sampling.wait)
            found[name] = next(fits, Sampling(tick)) if own.sampling() is None else Sampling(tick)
    return found
