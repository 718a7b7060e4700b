"""One monitor's signs: its kernel's findings and its events, with names, labels and words."""

from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.incidents import IncidentsConfig
from cpmstream.config.monitor import MonitorConfig
from cpmstream.errors import UserError, suggestion
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.conditioning.logarithms import logarithms
from cpmstream.monitors.event import Event, key_text
from cpmstream.monitors.identity import Identity
from cpmstream.monitors.observations import MICROSECONDS, Observations
from cpmstream.monitors.points import Points
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.signs import loop, spell, usual, words
from cpmstream.monitors.signs.sign import BACK, ODD, RESUMED, ROLL_CALL, SILENT, Sign
from cpmstream.monitors.trackers.size import LeastChange

LAYOUT = {"called": np.dtype("i8"), "watch": loop.WATCH, "past": usual.PAST}
STATE_BYTES = sum(part.itemsize for part in LAYOUT.values())

_SILENCE = 6.0  # its strength, which is that of a plain and lasting step
_PACES = 6  # in `silence`, as a guess
_CLEAR = 6  # spreads
_DAY = 86_400 * MICROSECONDS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Signer:
    """Keeps the signs of one set of series until they are taken.

    `labels` gives those of a series at a row of the batch.
    """

    def __init__(self, config: MonitorConfig, labels: Callable[[bytes, int], dict[str, str]]):
        self._config, self._labels, self._identity = config, labels, Identity(config)
        self._keyed = len(self._identity.labels(b"|" * len(config.key_paths)))
        given = config.least_change() or (0.0, 0.0)
        logged = config.transform == "log" or config.kind == "arrivals"
        way = {"up": 1, "down": -1, "both": 0}[config.direction]
        least = LeastChange(*given, 0.0, logged)
        self._rules = loop.Rules(config.kind == "events", config.kind != "metric", way, least)
        self._signs: list[Sign] = []

    def take(self) -> list[Sign]:
        signs, self._signs = self._signs, []
        return signs

    def call_roll(self, parts: Parts, slots: Array, batch: Observations) -> None:
        for place in np.flatnonzero(_is_due(parts["called"], slots, batch.times)).tolist():
            series, row = batch.keys[place], int(batch.rows[place])
            time, labels = int(batch.times[place]), self._named(series, row)
            self._signs.append(
                Sign(time, ROLL_CALL, self._config.name, series, "", labels, self._keyed)
            )

    def watch(
        self,
        parts: Parts,
        points: Points,
        places: Array,
        batch: Observations,
        events: list[tuple[int, Event]],
        sketch: Callable[[Array], list[bytes]],
    ) -> None:
        """`places` has each point's place in the batch, and so has each event."""
        if self._config.has_vector:  # its points' values mean nothing
            points = points._replace(values=np.zeros(len(places)))
        elif self._config.kind == "arrivals":
            logarithms(gaps := points.values.copy())
            points = points._replace(values=-gaps)
        marks = np.array([self._mark(places, *pair) for pair in events], loop.MARK)
        out = np.empty(len(places), loop.FOUND)
        count = loop.watch(self._rules, parts["watch"], parts["past"], points, marks, out)
        if not count:
            return
        by_place = dict(events)
        sketches = iter(sketch(out["position"][:count][out["kind"][:count] != BACK]))
        for found in map(words.Found._make, out[:count].tolist()):
            place, time = int(places[found.position]), int(points.times[found.position])
            series, name = batch.keys[place], self._config.name
            if found.kind == BACK:
                self._signs.append(Sign(time, BACK, name, series, began=found.began))
                continue
            event = by_place[place] if found.marked else None
            key, field = self._identity.split(series)
            plain = float(points.plain[found.position])
            summary = event.summary if event else words.summary(self._config, series, found, plain)
            self._signs.append(
                Sign(
                    *(time, ODD, name, series, words.short(key_text(key))),
                    labels=self._named(series, int(batch.rows[place])),
                    keyed=self._keyed,
                    field=words.short(event.field or "" if event else field or "") or None,
                    began=found.began,
                    pace=found.pace,
                    strength=found.strength,
                    sudden=found.sudden,
                    summary=words.short(summary, 4),
                    event=event.id if event else None,
                    sketch=next(sketches),
                )
            )

    def hear(self, events: Iterable[Event]) -> None:
        """Take `silence` and `resumed` events."""
        self._signs += map(self._of_presence, events)

    def _of_presence(self, event: Event) -> Sign:
        time, began, name = _time(event.detected_at), _time(event.changed_at), self._config.name
        if event.type == "resumed":
            return Sign(time, RESUMED, name, event.series)
        return Sign(
            *(time, SILENT, name, event.series, words.short(event.key)),
            labels=words.short_labels(event.labels),
            keyed=self._keyed,
            field=event.field and words.short(event.field),
            began=began,
            pace=(time - began) // _PACES,
            strength=_SILENCE,
            sudden=1.0,
            summary=words.short(event.summary, 4),
            event=event.id,
        )

    def _named(self, series: bytes, row: int) -> dict[str, str]:
        return words.short_labels(self._labels(series, row))

    def _mark(self, places: Array, place: int, event: Event) -> tuple[int, int, int, int]:
        assert event.before is not None
        assert event.after is not None
        move = abs(event.after.level - event.before.level)
        far = move > _CLEAR * max(event.before.spread, event.after.spread)
        clear = far or event.shape != "step" or self._config.has_vector
        grade = spell.NO_EVENT if event.undoes else spell.CLEAR if clear else spell.FAINT
        way = 0 if event.aspect == "spread" else 1 if event.direction == "up" else -1
        began = _time(event.changed_at or event.detected_at)
        return int(np.searchsorted(places, place)), began, grade, way


def check_labels(config: IncidentsConfig, monitors: Sequence[MonitorConfig]) -> None:
    names = [name for monitor in monitors for name in Identity(monitor).label_names]
    for label in config.group_labels:
        if names and label not in names:
            raise UserError(
                f"[incidents]: group_by has {label[:80]!r}, which is no monitor's label or part of "
                f"its key. {suggestion(label[:80], dict.fromkeys(names))}"
            )


def _time(text: str | None) -> int:
    assert text is not None
    return (datetime.fromisoformat(text) - _EPOCH) // timedelta(microseconds=1)


@kernel
def _is_due(called: Array, slots: Array, times: Array) -> Array:
    """A series answers the roll call at its first observation, and then once a day."""
    due = np.zeros(len(slots), np.bool_)
    for i in range(len(slots)):
        if not called[slots[i]] or abs(times[i] - called[slots[i]]) >= _DAY:
            due[i], called[slots[i]] = True, times[i] or 1
    return due
