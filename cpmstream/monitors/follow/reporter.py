"""One monitor's findings: the model's and those of its events, with names, labels and words."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.incidents import IncidentsConfig
from cpmstream.config.monitor import MonitorConfig
from cpmstream.errors import UserError, suggestion
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.event import Event, key_text
from cpmstream.monitors.finding import BACK, HEARTBEAT, ODD, RESUMED, SILENT, WORTH_A_PAGE, Finding
from cpmstream.monitors.follow import finding_words as words
from cpmstream.monitors.follow.limits import BREACH, CLEARED, Crossing
from cpmstream.monitors.follow.trace.tracer import Tracer
from cpmstream.monitors.identity import Identity
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.monitors.series.slots import Parts
from cpmstream.oncall.times import DAY, micros

LAYOUT = {"called": np.dtype("i8")}

Events = list[tuple[int, Event]]
"""Each with its place in the batch."""

_PACES = 6  # in `silence`, as a guess
_LIMIT_PACES = 30  # in a limit's `for`, so that its page waits little longer
_CLEAR = 6  # spreads, by which the event of a plain method is gross


class _Away(NamedTuple):
    began: int
    pace: int
    strength: float
    sudden: float
    gross: bool
    summary: str
    sketch: bytes
    limit: int = 0


class Reporter:
    """Keeps the findings of one set of series until they are taken.

    `labels` gives those of a series at a row of the batch.
    """

    def __init__(self, config: MonitorConfig, labels: Callable[[bytes, int], dict[str, str]]):
        self._config, self._labels, self._identity = config, labels, Identity(config)
        self._keyed = len(self._identity.labels(b"|" * len(config.key_paths)))
        self._findings: list[Finding] = []
        self.beyond: Array | None = None
        """By place in the batch, whether the reading is beyond a limit."""

    def take(self) -> list[Finding]:
        findings, self._findings = self._findings, []
        return findings

    def send_heartbeats(self, parts: Parts, slots: Array, batch: Observations) -> None:
        for place in np.flatnonzero(_is_due(parts["called"], slots, batch.times)).tolist():
            series, row = batch.keys[place], int(batch.rows[place])
            time, labels = int(batch.times[place]), self._named(series, row)
            self._findings.append(
                Finding(time, HEARTBEAT, self._config.name, series, "", labels, self._keyed)
            )

    def of_model(self, told: Array, tracer: Tracer, batch: Observations, events: Events) -> None:
        """Take the model's `FINDING` rows. An event at the same point gives its words."""
        by_place = dict(events)
        sketches = iter(tracer.sketches(told["position"][told["kind"] != BACK]))
        for found in map(words.Found._make, told.tolist()):
            place = int(tracer.places[found.position])
            series, time = batch.keys[place], int(batch.times[place])
            if found.kind == BACK:
                self._findings.append(
                    Finding(time, BACK, self._config.name, series, began=found.began)
                )
                continue
            event = by_place.get(place)
            text = event.summary if event else tracer.summary(place)
            text = text or words.summary(self._config, series, found)
            away = _Away(
                found.began,
                found.pace,
                found.strength,
                found.sudden,
                found.gross,
                text,
                next(sketches),
            )
            self._tell(batch, place, away, event)

    def of_events(self, tracer: Tracer, batch: Observations, events: Events) -> None:
        """Under any other method, an event takes its series away until another undoes it."""
        positions = np.searchsorted(tracer.places, [place for place, _ in events])
        for (place, event), sketch in zip(events, tracer.sketches(positions), strict=True):
            assert event.before is not None
            assert event.after is not None
            time, began = int(batch.times[place]), _time(event.changed_at)
            if event.undoes:
                self._findings.append(Finding(time, BACK, self._config.name, event.series))
                continue
            move = abs(event.after.level - event.before.level)
            gross = move > _CLEAR * max(event.before.spread, event.after.spread)
            strength = WORTH_A_PAGE * (2 if gross else 1 if self._config.has_vector else 0.5)
            pace = max(time - began, 0) // max(event.after.count - 1, 1)
            away = _Away(began, pace, strength, 0.0, gross, event.summary, sketch)
            self._tell(batch, place, away, event)

    def away(self, batch: Observations, place: int, event: Event, sketch: bytes) -> None:
        """Take an event that is gross, whatever the series' own past."""
        began = _time(event.changed_at)
        pace = max(int(batch.times[place]) - began, 0) // (event.after.count if event.after else 1)
        away = _Away(began, pace, 2 * WORTH_A_PAGE, 0.0, True, event.summary, sketch)
        self._tell(batch, place, away, event)

    def back(self, batch: Observations, place: int) -> None:
        self._findings.append(
            Finding(int(batch.times[place]), BACK, self._config.name, batch.keys[place])
        )

    def of_limits(self, batch: Observations, crossings: Sequence[Crossing]) -> None:
        for place, number, kind, since, event, sketch in crossings:
            if kind == CLEARED:
                time = int(batch.times[place])
                self._findings.append(
                    Finding(time, BACK, self._config.name, event.series, limit=number + 1)
                )
                continue
            pace = round(self._config.limit[number].seconds[0] * MICROSECONDS) // _LIMIT_PACES
            away = _Away(
                since, pace, 2 * WORTH_A_PAGE, 0.0, True, event.summary, sketch, number + 1
            )
            self._tell(batch, place, away, event if kind == BREACH else None)

    def hear(self, event: Event) -> None:
        """Take a `silence` or a `resumed` event."""
        time, began, name = _time(event.detected_at), _time(event.changed_at), self._config.name
        if event.type == "resumed":
            self._findings.append(Finding(time, RESUMED, name, event.series))
            return
        self._findings.append(
            Finding(
                *(time, SILENT, name, event.series, words.short(event.key)),
                labels=words.short_labels(event.labels),
                keyed=self._keyed,
                field=event.field and words.short(event.field),
                began=began,
                pace=round((self._config.duration("silence") or 0) * MICROSECONDS) // _PACES,
                strength=2 * WORTH_A_PAGE,
                summary=words.short(event.summary, 4),
                event=event.id,
                gross=True,
            )
        )

    def _tell(self, batch: Observations, place: int, away: _Away, event: Event | None) -> None:
        series, time = batch.keys[place], int(batch.times[place])
        key, field = self._identity.split(series)
        self._findings.append(
            Finding(
                *(time, ODD, self._config.name, series, words.short(key_text(key))),
                labels=self._named(series, int(batch.rows[place])),
                keyed=self._keyed,
                field=words.short((event.field if event else field) or "") or None,
                began=away.began,
                pace=away.pace,
                strength=away.strength,
                sudden=away.sudden,
                summary=words.short(away.summary, 4),
                event=event.id if event else None,
                sketch=away.sketch,
                gross=away.gross,
                limit=away.limit,
                beyond=self.beyond is not None and bool(self.beyond[place]),
            )
        )

    def _named(self, series: bytes, row: int) -> dict[str, str]:
        return words.short_labels(self._labels(series, row))


def check_labels(config: IncidentsConfig, monitors: Sequence[MonitorConfig]) -> None:
    check_known("[incidents]: group_by", config.group_labels, monitors)
    check_known("[incidents]: budget_by", config.budget_labels, monitors)


def check_known(setting: str, labels: Iterable[str], monitors: Sequence[MonitorConfig]) -> None:
    names = [name for monitor in monitors for name in Identity(monitor).label_names]
    for label in labels:
        if names and label not in names:
            raise UserError(
                f"{setting} has {label[:80]!r}, which is no monitor's label or part of its key. "
                + suggestion(label[:80], dict.fromkeys(names))
            )


def _time(text: str | None) -> int:
    assert text is not None
    return micros(datetime.fromisoformat(text))


@kernel
def _is_due(called: Array, slots: Array, times: Array) -> Array:
    """A series sends a heartbeat at its first observation, and then once a day."""
    due = np.zeros(len(slots), np.bool_)
    for i in range(len(slots)):
        if not called[slots[i]] or abs(times[i] - called[slots[i]]) >= DAY:
            due[i], called[slots[i]] = True, times[i] or 1
    return due
