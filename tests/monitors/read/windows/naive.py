"""Windows, the slow and obvious way, and a way to see what the real ones give."""

import math
from collections import defaultdict

import numpy as np

from cpmstream.monitors import SeriesSet
from tests.monitors.feed import START, monitor


def aggregate(name, values):
    if name.startswith("p"):
        return sorted(values)[math.ceil(float(name[1:]) * len(values) / 100) - 1]
    plain = {"count": len, "sum": sum, "mean": np.mean, "min": min, "max": max}
    return values[-1] if name == "last" else plain[name](values)


def intervals(records, name, every, lateness=0):
    """(start, aggregate) up to the last interval of one series' (second, value), and the late."""
    found, latest, late = defaultdict(list), -math.inf, 0
    for second, value in records:
        latest = max(latest, second)
        if (second // every + 1) * every + lateness <= latest:
            late += 1
        else:
            found[int(second // every)].append((second, value))
    rows = []
    for number in range(min(found), max(found) + 1):
        if values := [value for _, value in sorted(found[number], key=lambda pair: pair[0])]:
            rows.append((number * every, aggregate(name, values)))
        elif name in ("count", "sum", "last"):
            rows.append((number * every, rows[-1][1] if name == "last" else 0))
    return rows, late


def watch(series):
    """A dict that will hold each key's tested (second, value)."""
    seen = defaultdict(list)

    def note(batch):
        for key, time, value in zip(batch.keys, batch.times.tolist(), batch.values, strict=True):
            seen[key].append(((time - START * 10**6) / 1e6, float(value)))

    series.on_tested = note
    return seen


def run(observations, **settings):
    """What a whole replay tests, its events and its counts."""
    series = SeriesSet(monitor(**settings))
    seen = watch(series)
    return seen, series.apply(observations) + series.finish(), series.counts
