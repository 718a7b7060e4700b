"""One monitor's figures: its events beside its budget, over time and by size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.report.pages import instant
from cpmstream.report.recording import Recording
from cpmstream.report.traces import Trace

_BARS = 48
_SIZES = (0.01, 0.05, 0.2, 0.5)
_DAY = 86_400_000


@dataclass(frozen=True, slots=True)
class Timeline:
    start: str
    end: str
    days: float | None
    """On which any series ran. Files of different months leave out the time between them."""
    changes: list[int]
    budget: list[float]
    """The budget follows the observations, so it is highest where most series report."""


@dataclass(frozen=True, slots=True)
class Summary:
    config: MonitorConfig
    series: int
    changed_series: int
    observations: int
    changes: int
    silences: int
    budget: float
    timeline: Timeline | None
    sizes: list[tuple[float, int]]
    """Shares of the level before, each with the number of changes at least that large."""

    @property
    def within_chance(self) -> bool:
        """Whether false events alone could be this many: a Poisson count, two deviations up."""
        return self.changes <= self.budget + 2 * math.sqrt(self.budget)


def summarise(
    recording: Recording, observations: int, traces: Sequence[Trace], budget: float
) -> Summary:
    sizes = np.asarray(recording.change_sizes)
    return Summary(
        config=recording.config,
        series=len(recording.series) // recording.width,
        changed_series=len(recording.changed),
        observations=observations // recording.width,
        changes=recording.types["change"],
        silences=recording.types["silence"],
        budget=budget,
        timeline=_timeline(recording, [each for each in traces if len(each.x)], budget),
        sizes=[(least, int(np.sum(sizes >= least))) for least in _SIZES],
    )


def _timeline(recording: Recording, traces: Sequence[Trace], budget: float) -> Timeline | None:
    timed = 2 * sum(trace.timed for trace in traces) > len(traces)
    traces = [trace for trace in traces if trace.timed == timed]
    if not traces:
        return None
    start, end = min(trace.x[0] for trace in traces), max(trace.x[-1] for trace in traces)
    if start == end:
        return None
    edges = np.linspace(start, end, _BARS + 1)
    seen = np.sum([np.diff(np.interp(edges, t.x, np.cumsum(t.count))) for t in traces], axis=0)
    places = np.asarray(recording.change_times if timed else recording.change_indices)
    places = places[np.isfinite(places)].clip(start, end)
    return Timeline(
        start=_label(start, timed),
        end=_label(end, timed),
        days=_covered(traces) / _DAY if timed else None,
        changes=np.bincount(np.digitize(places, edges[1:-1]), minlength=_BARS).tolist(),
        budget=(budget * seen / max(seen.sum(), 1)).tolist(),
    )


def _covered(traces: Sequence[Trace]) -> float:
    total, reached = 0.0, -math.inf
    for start, end in sorted((trace.x[0], trace.x[-1]) for trace in traces):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total


def _label(x: float, timed: bool) -> str:
    if not timed:
        return f"observation {x:,.0f}"
    return instant(x).isoformat(" ", "minutes")
