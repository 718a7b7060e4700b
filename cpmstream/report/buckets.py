"""Reduces many series of any length to a few buckets each, in one pass over a recording."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cpmstream.monitors.observations import NO_TIME
from cpmstream.report.recording import Spool

Floats = NDArray[np.floating]


@dataclass(frozen=True, slots=True)
class Buckets:
    """Runs of `width` consecutive observations of one series. The last may be shorter."""

    width: int
    count: Floats
    time: Floats
    """Of its first observation, in milliseconds. NaN when that has none."""
    low: Floats
    mean: Floats
    high: Floats


def bucket(
    recording: Spool, lengths: NDArray[np.int64], chosen: list[int], most: int, rows_each: int = 1
) -> list[Buckets]:
    """At most `most` buckets for each of the `chosen` series, whose points have `rows_each`."""
    place = np.full(len(lengths), -1)
    place[chosen] = np.arange(len(chosen))
    widths = rows_each * _widths(recording.kind, lengths[chosen] // rows_each, most)
    starts = np.concatenate([[0], np.cumsum(-(-lengths[chosen] // widths))])
    count, total, time = np.zeros((3, starts[-1]))
    low, high = np.full(starts[-1], np.inf), np.full(starts[-1], -np.inf)
    seen = np.zeros(len(chosen), np.int64)

    for rows in recording.chunks():
        rows = rows[place[rows["series"]] >= 0]
        rows = rows[np.argsort(rows["series"], kind="stable")]
        series = place[rows["series"]]
        index = (
            seen[series] + np.arange(len(rows)) - np.searchsorted(rows["series"], rows["series"])
        )
        seen += np.bincount(series, minlength=len(chosen))
        values = rows["value"]
        at = starts[series] + index // widths[series]
        np.add.at(count, at, 1.0)
        np.add.at(total, at, values)
        np.minimum.at(low, at, values)
        np.maximum.at(high, at, values)
        first = index % widths[series] == 0
        time[at[first]] = np.where(rows["time"] == NO_TIME, np.nan, rows["time"] / 1000)[first]

    columns = (count, time, low, (total / count).clip(low, high), high)
    return [
        Buckets(int(width), *(column[start:end] for column in columns))
        for width, start, end in zip(widths, starts, starts[1:], strict=False)
    ]


def _widths(kind: str, lengths: NDArray[np.int64], most: int) -> NDArray[np.int64]:
    # A share of ones, or a rate of arrivals, takes many observations to show.
    most = most if kind == "metric" else min(most, 120)
    least = 1 if kind == "metric" else (lengths // 20).clip(1, 10)
    return np.maximum(-(-lengths // most), least)
