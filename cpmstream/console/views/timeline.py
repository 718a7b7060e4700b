"""The fleet over time: a lane for each group, with its events and incidents."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cpmstream.console.history.archive import Places, Rows
from cpmstream.console.views.fleet import Fleet
from cpmstream.console.views.period import Address, Period, between
from cpmstream.report.published import PublishedIncident

CELLS = 96
_MOST_LANES = 12
_MOST_INCIDENTS = 150


class Bar(NamedTuple):
    incident: PublishedIncident
    start: float
    end: float
    paged: float | None
    """All as shares of the period. A page that was given outside it is None."""


class Cell(NamedTuple):
    number: int
    events: int
    period: Address


@dataclass(slots=True)
class Lane:
    group: str | None
    """None for all that have no lane of their own."""
    without: list[str]
    """Then, the groups that have."""
    cells: list[Cell]
    """Those that have events."""
    bars: list[Bar]


def lanes(fleet: Fleet, period: Period, events: Places, incidents: Rows) -> list[Lane]:
    """The groups of the strongest incidents have lanes, then those with the most events."""
    rows = fleet.events.archive.rows
    groups, times = rows["group"][events], rows["time"][events]
    edges = [period.start + (period.end - period.start) * n // CELLS for n in range(CELLS)]
    edges.append(math.ceil(times.max(initial=period.end)))
    numbers = np.searchsorted(np.array(edges, float), times) - 1
    bars = _bars(fleet, period, incidents)
    names = [period.group] if period.group is not None else _names(fleet, bars, events, groups)
    by_lane: defaultdict[str | None, list[Bar]] = defaultdict(list)
    for bar in reversed(bars):  # so that the strongest is drawn on top
        own = set(bar.incident.group_names).intersection(names)
        for name in own:
            by_lane[name].append(bar)
        if len(own) < bar.incident.group_count and period.group is None:
            by_lane[None].append(bar)

    def cells(counts: np.ndarray) -> list[Cell]:
        pairs = enumerate(counts.tolist())
        return [Cell(n, count, between(edges[n], edges[n + 1])) for n, count in pairs if count]

    found, rest = [], np.bincount(numbers, minlength=CELLS)
    for name in names:
        counts = np.bincount(numbers[groups == hash(name)], minlength=CELLS)
        found.append(Lane(name, [], cells(counts), by_lane[name]))
        rest -= counts
    others = [Lane(None, names, cells(rest), by_lane[None])] if rest.any() or by_lane[None] else []
    return found + others


def _bars(fleet: Fleet, period: Period, incidents: Rows) -> list[Bar]:
    chosen = incidents[np.argsort(np.isinf(incidents["paged"]), kind="stable")[:_MOST_INCIDENTS]]
    starts, ends, pages = (_shares(period, chosen[part]) for part in ("opened", "closed", "paged"))
    paged = np.where(period.has(chosen["paged"]), pages, np.array(None)).tolist()
    records = map(fleet.incidents.read, chosen["place"])
    return list(map(Bar, records, starts.tolist(), ends.tolist(), paged))


def _names(fleet: Fleet, bars: list[Bar], events: Places, groups: np.ndarray) -> list[str]:
    hit = [name for bar in bars for name in bar.incident.group_names[: _MOST_LANES // 2]]
    busiest = [fleet.events.read(events[first]) for first, _ in commonest(groups, _MOST_LANES)]
    chosen = list(dict.fromkeys(hit + list(map(fleet.events.group, busiest))))[:_MOST_LANES]
    return sorted(chosen, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name))


def commonest(hashes: np.ndarray, most: int) -> list[tuple[int, int]]:
    """For each of the commonest values, where it is first and how often it occurs."""
    values, counts = np.unique(hashes, return_counts=True)
    top = np.argsort(-counts, kind="stable")[:most]
    found = [(int(np.argmax(hashes == values[each])), int(counts[each])) for each in top]
    return sorted(found, key=lambda pair: (-pair[1], pair[0]))


def _shares(period: Period, times: np.ndarray) -> np.ndarray:
    shares: np.ndarray = ((times - period.start) / (period.end - period.start)).clip(0, 1)
    return shares
