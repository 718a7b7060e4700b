"""A worker's status page."""

from collections.abc import Callable, Sequence
from datetime import datetime
from statistics import fmean, harmonic_mean

import msgspec

from cpmstream.config.monitor import MonitorConfig
from cpmstream.report.pages import render
from cpmstream.report.plots import Plot, event_plot
from cpmstream.report.published import PublishedEvent, ms
from cpmstream.streaming.health.snapshot import FoundSeries, Snapshot

_MOST_EVENTS = 25
_POOLED = 8

Point = tuple[str | None, float]


def status_page(worker: Snapshot, key: str | None, found: Sequence[FoundSeries]) -> str:
    """`found` are the series of `key`, if one was looked up."""
    configs = {monitor.config.name: monitor.config for monitor in worker.monitors}
    events = msgspec.convert(list(worker.recent_events), list[PublishedEvent])
    cards = [(each, event_plot(each, configs.get(each.monitor))) for each in events[:_MOST_EVENTS]]
    of_key = [event for event in reversed(events) if event.key == key]
    series = [(one, _plot(one, configs.get(one.monitor), of_key)) for one in found]
    context = {"worker": worker, "key": key, "found": series, "events": cards}
    return render("status.html", ["status.css"], ["live.js"], **context)


def _plot(one: FoundSeries, config: MonitorConfig | None, events: list[PublishedEvent]) -> Plot:
    """The series' window, with those of the events that are its own and lie in it."""
    plot, view = Plot.under(config), one.view
    points = [*view.earlier, *zip(view.times, view.values, strict=True)] if view else []
    if plot.kind != "metric":
        points = _pooled(points, harmonic_mean if plot.kind == "arrivals" else fmean)
    timed = [(ms(datetime.fromisoformat(time)), value) for time, value in points if time]
    if len(timed) < len(points):
        plot.timed = False
        plot.add_points(enumerate(value for _, value in points))
    elif timed:
        plot.add_points(timed)
        start = min(timed)[0]
        for event in events:
            own = (event.monitor, event.field) == (one.monitor, one.field)
            if own and event.detected_at and ms(event.detected_at) >= start:
                plot.add_event(event)
        plot.add_expected(
            zip((time for time, _ in timed), view.expected if view else [], strict=False)
        )
    return plot


def _pooled(points: list[Point], mean: Callable[[list[float]], float]) -> list[Point]:
    """Single zeros and ones, or single gaps, show no rate."""
    runs = [points[max(end - _POOLED, 0) : end] for end in range(len(points), 0, -_POOLED)]
    return [(run[-1][0], mean([value for _, value in run])) for run in reversed(runs)]
