"""From the buckets and events of one series to what the page draws."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from cpmstream.logs import printable
from cpmstream.monitors.event import Event
from cpmstream.report.buckets import Buckets, Floats
from cpmstream.report.recording import milliseconds


@dataclass(frozen=True, slots=True)
class Trace:
    timed: bool
    """Whether `x` is a time in milliseconds. Otherwise it is an observation's index."""
    x: Floats
    count: Floats
    line: Floats
    band: tuple[Floats, Floats] | None


def trace(buckets: Buckets, kind: str) -> Trace:
    """Detectors take observations in arrival order, so times serve only when they agree with it."""
    times = _without_wild(buckets.time)
    ordered = kind == "arrivals" or np.sum(np.diff(times) < 0) <= len(times) / 20
    timed = bool(len(times) and ordered and np.ptp(times) > 0)
    x = np.maximum.accumulate(times) if timed else np.arange(len(times)) * float(buckets.width)
    if kind == "arrivals":
        if not timed:
            return Trace(False, x[:0], x[:0], x[:0], None)
        edges, first = np.unique(x, return_index=True)
        count = np.diff(first) * float(buckets.width)
        return Trace(True, edges[:-1], count, 1000 * count / np.diff(edges), None)
    banded = kind == "metric" and buckets.width > 1
    band = (buckets.low, buckets.high) if banded else None
    return Trace(timed, x, buckets.count, buckets.mean, band)


def drawing(
    trace: Trace, kind: str, events: Sequence[Event], whole: bool, expected: Buckets | None = None
) -> dict[str, Any]:
    """The data of one chart. `whole` says that `events` are all that the series has."""
    marks = [_mark(event, trace) for event in events]
    if not len(trace.x):
        return {"points": None, "events": marks}
    left, right = trace.x[0], trace.x[-1]
    rows = [trace.line, *(trace.band or ())]
    bottom, top = np.min(rows), np.max(rows)
    band = []
    if (
        expected
        and trace.timed
        and (inside := (left <= expected.time) & (expected.time <= right)).any()
    ):
        ends = [each[inside] for each in (expected.mean, expected.low, expected.high)]
        reach = (top - bottom) or abs(top)  # a wild expectation must not flatten the series
        bottom = max(min(bottom, np.min(ends)), bottom - reach)
        top = min(max(top, np.max(ends)), top + reach)
        band = [_scaled(np.maximum.accumulate(expected.time[inside]), left, right)]
        band += [_scaled(each.clip(bottom, top), bottom, top) for each in ends]
    scaled = [_scaled(trace.x, left, right), *(_scaled(row, bottom, top) for row in rows)]
    edges = [left, *sorted(m["x"] for m in marks if m["type"] == "change"), np.inf]
    return {
        "timed": trace.timed,
        "box": [left, right, bottom, top],
        "points": [base64.b64encode(row).decode() for row in scaled],
        **({"expected": [base64.b64encode(row).decode() for row in band]} if band else {}),
        "levels": [] if band else _levels(trace, kind, edges if whole else edges[:-1]),
        "events": marks,
    }


def _without_wild(times: Floats) -> Floats:
    """Replace each lone time that is far out of line, which would squash the rest to a point."""
    if len(times) < 5:
        return times
    times = times.copy()
    times[1:-1] = np.median([times[:-2], times[1:-1], times[2:]], axis=0)
    span = abs(times[-3] - times[2])
    for outer, inner in ((1, 2), (0, 1), (-2, -3), (-1, -2)):
        if abs(times[outer] - times[inner]) > 100 * span:
            times[outer] = times[inner]
    return times


def _scaled(values: Floats, low: float, high: float) -> bytes:
    return np.rint((values - low) / ((high - low) or 1) * 65_535).astype("<u2").tobytes()


def _levels(trace: Trace, kind: str, edges: list[float]) -> list[list[float]]:
    """The start, end and level of each whole segment. An event knows only how one begins."""
    levels = []
    for start, end in pairwise(edges):
        inside = slice(*np.searchsorted(trace.x, [start, end]))
        line, count = trace.line[inside], trace.count[inside]
        if not len(line):
            continue
        if kind == "arrivals":
            level = count.sum() / np.sum(count / line)
        else:
            level = np.median(line) if kind == "metric" else np.average(line, weights=count)
        levels.append([start, min(end, trace.x[-1]), level])
    return levels


def _mark(event: Event, trace: Trace) -> dict[str, Any]:
    place = milliseconds(event.changed_at) if trace.timed else event.change_index
    if place is not None and len(trace.x):
        place = float(np.clip(np.nan_to_num(place), trace.x[0], trace.x[-1]))
    mark = {"type": event.type, "x": place, "at": event.changed_at}
    mark["summary"] = printable(event.summary)
    if event.change_index is None or event.detection_index is None:
        return mark
    return mark | {
        "aspect": event.aspect,
        "direction": event.direction,
        "index": event.change_index,
        "delay": event.detection_index - event.change_index,
    }
