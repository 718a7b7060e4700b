"""Runs monitors over chunks, and keeps the totals that are told at the end."""

import os
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from operator import attrgetter
from pathlib import Path

import numpy as np

from cpmstream.config import IncidentsConfig, MonitorConfig
from cpmstream.files.chunk import Chunk
from cpmstream.incidents import IncidentRecord, Teams
from cpmstream.incidents.constants import MOST_BUDGETS
from cpmstream.monitors import Event, Monitor, SeriesSet
from cpmstream.monitors.finding import Finding
from cpmstream.monitors.follow.reporter import check_labels
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME, Observations
from cpmstream.monitors.peer_set import series_set
from cpmstream.monitors.test.plain.plugin import is_plugin
from cpmstream.monitors.wording import counted
from cpmstream.replay.ahead import overlapped
from cpmstream.replay.script import Script

_NOTHING = Observations([], np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64))
_WAITING = 200_000  # The most findings that `incidents_until` holds back


class Replay:
    def __init__(
        self,
        monitors: Sequence[MonitorConfig],
        reporting: bool,
        incidents: IncidentsConfig | None = None,
        script: Script | None = None,
    ) -> None:
        if incidents:
            check_labels(incidents, monitors)
        self._monitors = {
            each.name: Monitor(each, bool(incidents), _cores(), incidents) for each in monitors
        }
        self.script = script or Script()
        self._stage = incidents and Teams(incidents, in_force=self.script.in_force)
        for number, action in enumerate(self.script.actions):
            if self._stage:
                self._stage.act(number, action)
        self.findings: list[Finding] = []
        self.incidents: list[IncidentRecord] = []
        """They are known only after `finish`, since the input need not be in order of time."""
        self._sets: dict[str, dict[object, SeriesSet]] = {name: {} for name in self._monitors}
        self._newest: dict[SeriesSet, int] = {}
        self._events: Counter[str] = Counter()
        self._report = None
        if reporting:
            from cpmstream.report.replay import ReplayReport

            self._report = ReplayReport()

    def run(self, chunks: Iterable[Chunk]) -> Iterator[tuple[Chunk, list[Event]]]:
        """Each with its events. A plugin's method stays in this thread, where it can time out."""
        if any(each.config.detects and is_plugin(each.config) for each in self._monitors.values()):
            return ((chunk, self.apply(chunk)) for chunk in chunks)
        return overlapped(self.apply, chunks)

    def apply(self, chunk: Chunk) -> list[Event]:
        """A chunk's events, by row and then by monitor."""
        events = []
        for share in chunk.shares:
            monitor, sets = self._monitors[share.monitor], self._sets[share.monitor]
            if share.scope not in sets:
                sets[share.scope] = series_set(monitor)
                sets[share.scope].follow(self.script.in_force.mutes)
                if self._report:
                    self._report.watch(sets[share.scope])
            series = sets[share.scope]
            found = series.apply(share.observations)
            if self._report:
                self._report.add(monitor, share.observations, found)
            self._events[monitor.name] += len(found)
            events += found
            if self._stage:
                self.findings += series.take_findings()
                newest = share.observations.times.max(initial=self._newest.get(series, NO_TIME))
                self._newest[series] = int(newest) if series.now is None else series.now
        return sorted(events, key=lambda event: event.row)

    def incidents_until(self, time: int) -> list[IncidentRecord]:
        """The records that are certain once no observation earlier than `time` is to come.

        They are the first of those that `finish` would give, and it then gives only the rest.
        """
        if not self._stage:
            return []
        for name, monitor in self._monitors.items():
            clocks = [each.now for each in self._sets[name].values() if each.now is not None]
            waits = sum(monitor.config.duration(span) or 0 for span in ("every", "lateness"))
            time = min([time, *(now - round(waits * MICROSECONDS) for now in clocks)])
        self.findings.sort(key=attrgetter("time"))
        due = max(
            bisect_left(self.findings, time, key=attrgetter("time")), len(self.findings) - _WAITING
        )
        taken, self.findings = self.findings[:due], self.findings[due:]
        return self._stage.take(taken) + self._stage.advance(time)

    def finish(self) -> list[Event]:
        """The events that only the end of the input shows. No row causes them."""
        events = []
        for name, monitor in self._monitors.items():
            found = [event for series in self._sets[name].values() for event in series.finish()]
            if self._report and found:
                self._report.add(monitor, _NOTHING, found)
            self._events[name] += len(found)
            events += found
        if self._stage:
            for sets in self._sets.values():
                self.findings += [
                    finding for series in sets.values() for finding in series.take_findings()
                ]
            self.findings.sort(key=attrgetter("time"))
            self.incidents = self._stage.take(self.findings) + self._stage.finish(self._end)
            for number, _, why in self._stage.rejections:
                self.script.reject(number, why)
        return events

    def stored(self, monitor: str) -> Iterator[tuple[bytes, bytes]]:
        """Each of its series, with the state that a worker would store."""
        for series in self._sets[monitor].values():
            yield from ((key, envelope) for key, envelope in series.changes() if envelope)

    @property
    def observations(self) -> int:
        return sum(self._counts(name)["observations"] for name in self._monitors)

    @property
    def skipped(self) -> int:
        return sum(self._counts(name)["skipped"] for name in self._monitors)

    def summaries(self) -> list[str]:
        summaries = [self._summary(name) for name in self._monitors]
        return [*summaries, self._paged(self._stage)] if self._stage else summaries

    def write_report(self, path: Path) -> None:
        if self._report:
            from cpmstream.report.paging import paging

            said = self.script.in_force, self.script.actions, self._end
            pages = (
                paging(self._stage.config, self.findings, self.incidents, *said)
                if self._stage
                else None
            )
            self._report.write(path, {name: self._budget(name) for name in self._monitors}, pages)

    @property
    def _end(self) -> int:
        """The event time that the input has reached."""
        return max(self._newest.values(), default=NO_TIME)

    def _summary(self, name: str) -> str:
        counts = self._counts(name)
        summary = (
            f"{name}: {counted(self._events[name], 'event')} in "
            f"{counted(counts['observations'], 'observation')} of {counts['created']:,} series."
        )
        if self._monitors[name].config.detects:
            summary += f" The budget allows {self._budget(name):,.2f} false ones."
        if counts["skipped"]:
            summary += f" Skipped {counts['skipped']:,} (empty, not finite or out of range)."
        if counts["late"]:
            summary += f" Skipped {counts['late']:,} that came late or twice."
        if counts["alone"]:
            summary += f" {counts['alone']:,} were judged alone, with too few peers at their times."
        if counts["outside"]:
            summary += f" {counts['outside']:,} were not judged: what they follow was out of range."
        if counts["implausible"]:
            summary += f" {counts['implausible']:,} had a time far from the fleet's."
        return summary

    def _paged(self, stage: Teams) -> str:
        counts, per_day = stage.counts, stage.config.pages_per_day
        summary = f"{counted(counts.incidents, 'incident')}, of which {counts.pages:,} paged."
        summary += f" The budget is {per_day:g} a day"
        labels = " and ".join(stage.config.budget_labels)
        summary += f" for each {labels}." if labels else "."
        if counts.unbudgeted:
            summary += f" There are over {MOST_BUDGETS} budgets, so the rest shared one."
        if counts.dropped:
            summary += f" There was no room for {counted(counts.dropped, 'finding')}."
        return summary

    def _counts(self, name: str) -> Counter[str]:
        totals: Counter[str] = Counter()
        for series in self._sets[name].values():
            totals.update(asdict(series.counts))
        return totals

    def _budget(self, name: str) -> float:
        return sum(series.expected_false_events() for series in self._sets[name].values())


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
