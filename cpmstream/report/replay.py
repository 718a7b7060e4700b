"""The page of `cpmstream replay --report`."""

import contextlib
import heapq
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cpmstream.config import MonitorConfig
from cpmstream.errors import UserError
from cpmstream.logs import printable
from cpmstream.monitors import Monitor, SeriesSet
from cpmstream.monitors.event import Event
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.peer_set import PeerSet
from cpmstream.monitors.wording import duration
from cpmstream.report.buckets import bucket
from cpmstream.report.pages import render
from cpmstream.report.paging import Paging
from cpmstream.report.plots import Plot
from cpmstream.report.published import PublishedIncident
from cpmstream.report.recording import MOST_EVENTS, Recording, relative_size
from cpmstream.report.summary import Summary, summarise
from cpmstream.report.traces import drawing, trace

MOST_SERIES = 5000
"""Plotted for one monitor: those with the most changes. The rest count in its figures."""

# The charts of a monitor share these, which keeps its part of the page to a few megabytes.
_POINTS = 400_000
_MARKS = 20_000

_UNITS = {
    "events": "share of ones",
    "arrivals": "arrivals a second",
    "diff": "differences",
    "log-return": "log returns",
    "rate": "rate of rise",
}


class ReplayReport:
    """Have it `watch` each set of series, call `add` for each batch, and then `write` once."""

    def __init__(self) -> None:
        self._recordings: dict[str, Recording] = {}

    def watch(self, series: SeriesSet) -> None:
        monitor = series.monitor
        if monitor.name not in self._recordings:
            with _spooling():
                self._recordings[monitor.name] = Recording(monitor)
        recording = self._recordings[monitor.name]
        series.on_tested = _spooling()(recording.add)
        series.on_expected = _spooling()(recording.add_expected)
        if isinstance(series, PeerSet):
            series.show_levels(_spooling()(recording.add_levels))

    def add(self, monitor: Monitor, received: Observations, events: Sequence[Event]) -> None:
        self._recordings[monitor.name].note(received, events)

    def write(
        self,
        path: str | Path,
        expected_false_events: Mapping[str, float],
        paging: Paging | None = None,
    ) -> None:
        summaries, charts = [], []
        for name, recording in self._recordings.items():
            summary, its_charts = _section(recording, expected_false_events.get(name, 0.0))
            recording.close()
            summaries.append(summary)
            charts += its_charts
        context = {"summaries": summaries, "charts": charts, "most_series": MOST_SERIES}
        days = max((each.timeline.days or 0 for each in summaries if each.timeline), default=0)
        incidents = {"paging": paging, "days": days, "cards": self._cards(paging)}
        page = render("replay.html", ["replay.css"], ["replay.js"], **context, **incidents)
        try:
            Path(path).write_text(page, encoding="utf-8")
        except OSError as error:
            raise UserError(f"Cannot write the report to {path}: {error.strerror}.") from None

    def _cards(self, paging: Paging | None) -> list[tuple[PublishedIncident, Plot | None]]:
        if not paging:
            return []
        recordings = self._recordings.values()
        events = {e.id: e for each in recordings for own in each.events.values() for e in own}
        return paging.cards(events, {each.config.name: each.config for each in recordings})


@contextlib.contextmanager
def _spooling() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(
            f"Cannot keep the report's data in a temporary file: {error.strerror}. "
            "Set TMPDIR to a folder with room for 20 bytes an observation."
        ) from None


def _unit(config: MonitorConfig) -> str | None:
    if config.every is None:
        return _UNITS.get(config.kind) or _UNITS.get(config.transform)
    aggregate = f"{config.aggregate_name} every {duration(config.duration('every') or 0)}"
    per = f"per {config.per}" if config.per else None
    return ", ".join(filter(None, [_UNITS.get(config.transform), aggregate, per]))


def _section(recording: Recording, budget: float) -> tuple[Summary, list[dict[str, Any]]]:
    config, kind, events = recording.config, recording.kind, recording.events
    keys = heapq.nlargest(
        MOST_SERIES, recording.series, key=lambda key: (recording.changes[key], key in events)
    )
    lengths, chosen = recording.lengths(), [recording.series[key] for key in keys]
    points = min(_POINTS // max(len(keys), 1), 5000)
    marks = min(max(_MARKS // max(len(events), 1), 10), MOST_EVENTS)
    traces = [trace(each, kind) for each in bucket(recording, lengths, chosen, points)]

    ends = recording.expected.counts(len(lengths))
    bands = bucket(recording.expected, ends, chosen, max(points // 2, 1), rows_each=2)

    charts = []
    for key, series, its_trace, band in zip(keys, chosen, traces, bands, strict=True):
        its_events = events.get(key, [])
        whole = len(its_events) < marks
        facts = {
            "monitor": config.name,
            "kind": kind,
            "unit": _unit(config),
            "key": printable(recording.title(key)),
            "observations": int(lengths[series]),
            "changes": recording.changes[key],
            "whole": whole,
            "size": min(max(map(relative_size, its_events), default=0), 1e9),
        }
        charts.append(facts | drawing(its_trace, kind, its_events[:marks], whole, band))
    return summarise(recording, int(lengths.sum()), traces, budget), charts
