"""From traces and sketches to the data of `chart.js`, for charts that need no recording."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from statistics import median
from typing import Any

from cpmstream.config.monitor import MonitorConfig
from cpmstream.report.published import Member, PublishedEvent, ms

Point = tuple[float, float]
Span = tuple[float, float]
_PLACE = itemgetter(0)


@dataclass(slots=True)
class Plot:
    """What is known of one series. Pieces do not overlap, and nothing is drawn between them."""

    kind: str = "metric"
    timed: bool = True
    pieces: list[list[Point]] = field(default_factory=list)
    levels: list[tuple[float, float, float]] = field(default_factory=list)
    marks: list[dict[str, Any]] = field(default_factory=list)
    expected: list[list[tuple[float, float, float, float]]] = field(default_factory=list)
    """Pieces of times, each with the expected value and the ends of the peers' band."""

    @classmethod
    def under(cls, config: MonitorConfig | None) -> "Plot":
        return cls(config.kind if config and not config.every else "metric")

    @property
    def span(self) -> Span | None:
        """None when there is nothing to draw."""
        places = [point[0] for piece in self.pieces for point in (piece[0], piece[-1])]
        for mark in self.marks:
            if mark["type"] == "silence":
                places += [mark["x"] - (mark["found"] - mark["x"]) / 2, mark["found"]]
            elif places and mark["type"] in ("change", "recovered"):
                places.append(mark["found"])
            elif places and mark["type"] == "resumed":
                places.append(mark["x"] + (mark["x"] - min(places)) / 20)
        return (min(places), max(places)) if places else None

    def add_points(self, points: Iterable[Point]) -> None:
        """Those that lie where nothing was known."""
        if not (new := sorted(points, key=_PLACE)):
            return
        apart = []
        for piece in self.pieces:
            start, end = piece[0][0], piece[-1][0]
            if end < new[0][0] or start > new[-1][0]:
                apart.append(piece)
            else:
                new = [p for p in new if p[0] < start] + piece + [p for p in new if p[0] > end]
        self.pieces = sorted([*apart, new])

    def add_expected(self, points: Iterable[Point], below: float = 0, above: float = 0) -> None:
        """Those that lie where nothing was known. The band reaches so far below and above them."""
        spans = [(piece[0][0], piece[-1][0]) for piece in self.expected]
        new = [(x, y, y - below, y + above) for x, y in sorted(points)]
        for known, piece in groupby(new, lambda p: any(a < p[0] < b for a, b in spans)):
            if not known:
                self.expected.append(list(piece))

    def add_event(self, event: PublishedEvent) -> None:
        trace = event.trace
        pairs = zip(trace.times, trace.values, strict=False) if trace else []
        points = [(ms(time), value) for time, value in pairs if time]
        self.add_points(points)
        if trace and event.expected is not None:
            peers, pairs = event.peers, zip(trace.times, trace.expected, strict=False)
            reach = (event.expected - peers.low, peers.high - event.expected) if peers else (0, 0)
            self.add_expected([(ms(time), value) for time, value in pairs if time], *reach)
        if not (event.changed_at and event.detected_at):
            return
        changed, found = ms(event.changed_at), ms(event.detected_at)
        mark = {"type": event.type, "x": changed, "found": found}
        self.marks.append(mark | {"aspect": event.aspect, "direction": event.direction})
        self.marks.sort(key=lambda each: each["x"])
        if points and event.before and event.after and not (trace and len(set(trace.expected)) > 1):
            start, end = min(points)[0], max(found, max(points)[0])
            if event.aspect == "level" and event.shape != "drift":
                before = [point for point in points if point[0] < changed]
                held = _held_since(before, event.before.level, event.after.level)
                start = held or max(start, changed - (found - changed))
            for since, until, side in (start, changed, event.before), (changed, end, event.after):
                since = max([since, *(to for _, to, _ in self.levels if to <= until)])
                if since <= until:
                    self.levels.append((since, until, side.level))

    def add_member(self, member: Member, marked: bool) -> None:
        """Unless an event has `marked` its change, levels are the medians of its sketch.

        A spike or a turn has none: they are drawn only if the later is outside the earlier values.
        """
        before, after = _sides(member)
        if not (points := before + after):
            return
        self.add_points(points)
        if marked or not member.began_at:
            return
        start, began, end = points[0][0], ms(member.began_at), points[-1][0]
        if levels := sketch_levels(member):
            earlier = [value for _, value in before]
            if not min(earlier) <= levels[1] <= max(earlier):
                self.levels += [(start, began, levels[0]), (began, end, levels[1])]
        self.marks.append({"type": "change", "x": began, "found": end, "aspect": "unusual"})

    def add_recovery(self, time: float) -> None:
        """For a return of which no record has the points."""
        self.marks.append({"type": "recovered", "x": time, "found": time})

    def data(self, span: Span | None = None) -> dict[str, Any] | None:
        """With the axis `span`, or else its own."""
        if (own := self.span) is None:
            return None
        return {
            "kind": self.kind,
            "timed": self.timed,
            "box": span or own,
            "pieces": self.pieces,
            "levels": self.levels,
            "events": self.marks,
            **({"expected": self.expected} if self.expected else {}),
        }


def sketch_levels(member: Member) -> tuple[float, float] | None:
    """The medians of its sketch before and after it began, if that has both."""
    before, after = ([value for _, value in side] for side in _sides(member))
    return (median(before), median(after)) if before and after else None


def _sides(member: Member) -> tuple[list[Point], list[Point]]:
    if not (sketch := member.sketch) or len(sketch.values) < 2:
        return [], []
    start = ms(sketch.start)
    step = (ms(sketch.end) - start) / (len(sketch.values) - 1)
    points = [(start + step * index, value) for index, value in enumerate(sketch.values)]
    began = ms(member.began_at or sketch.start)
    split = bisect_left(points, began - step / 2, key=_PLACE)
    return points[:split], points[split:]


def _held_since(points: Sequence[Point], level: float, later_level: float) -> float | None:
    """An event's `before` is of the last points, and a trace may reach back to other levels."""
    near = abs(later_level - level) / 2
    score = best = 0
    since = None
    for time, value in reversed(points):
        score += 1 if abs(value - level) <= near else -1
        if score >= max(best, 1):
            best, since = score, time
    return since


def event_plot(event: PublishedEvent, config: MonitorConfig | None) -> Plot:
    plot = Plot.under(config)
    plot.add_event(event)
    return plot


def is_own(event: PublishedEvent, member: Member) -> bool:
    """A change is often confirmed only after the record that names its series."""
    if member.event or not (member.sketch and event.changed_at):
        return event.id == member.event
    return event.type == "change" and member.sketch.start <= event.changed_at <= member.sketch.end


def member_plot(
    member: Member, events: Sequence[PublishedEvent], config: MonitorConfig | None
) -> Plot:
    """`events` are those of its series that belong on the chart, oldest first."""
    plot = Plot.under(config)
    plot.add_member(member, marked=any(is_own(event, member) for event in events))
    for event in events:
        plot.add_event(event)
    return plot
