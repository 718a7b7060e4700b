"""The tracker of a multivariate method, whose points are rows of several fields."""

import msgspec
import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.monitors import wording
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.event import Event
from cpmstream.monitors.follow import undoing
from cpmstream.monitors.follow.trace import recall
from cpmstream.monitors.follow.trace.trace import trace_of
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.points import DETECTION, LEVEL, Points, Reading
from cpmstream.monitors.read.conditioning.thinning import THINNING, thin
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.test import timeline

_LARGEST = 1e75
_PATIENCE = 10  # times the points that the last alarm took


class VectorTracker:
    """Makes its own events, since a `DETECTION` has no room for which fields moved."""

    def __init__(self, config: MonitorConfig, engine: Engine) -> None:
        self._config, self._engine, fields = config, engine, engine.fields
        self.layout = {
            "detector": np.dtype((np.uint8, engine.state_bytes)),
            **timeline.timeline_layout(engine.window),
            "rings": np.dtype((np.float64, (fields, engine.window))),  # for traces
            "fields_standing": np.dtype((undoing.STANDING.base, (fields, 2))),
        }
        if config.learn_dependence:
            self.layout |= {"strides": np.dtype((THINNING, (fields,))), "to_pass": np.dtype("i8")}
        if config.learn_dependence and engine.baseline is not None:
            # Each field's ways that have been reported, and the point until which that holds.
            self.layout["away"] = np.dtype([("ways", "?", (fields, 2)), ("until", "i8")])

    def events(
        self, parts: Parts, points: Points, places: Array, batch: Observations
    ) -> list[tuple[int, Event]]:
        """`places` has each point's place in the batch, and so has each event."""
        assert batch.vectors is not None
        vectors = batch.vectors[places]
        tested = np.abs(vectors).max(axis=1) <= _LARGEST
        if "strides" in self.layout:
            _thin_rows(parts["strides"], parts["to_pass"], points.slots, vectors, tested)
        points, places = Points(*(column[tested] for column in points)), places[tested]
        rates = None if self._config.fleet_size is None else points.log_arl0s
        alarms = self._engine.advance(parts["detector"], points.slots, vectors[tested], rates)
        state, rows = (parts["timeline"], parts["marks"], parts["rings"]), vectors[tested]
        events, start = [], 0
        for alarm in alarms:
            stop = int(alarm["position"]) + 1
            _remember(state, points, rows, start, stop)
            start, slot, place = stop, int(points.slots[stop - 1]), int(places[stop - 1])
            if not self._is_repeat(parts, slot, alarm) and (
                event := self._event(parts, slot, alarm, batch, place)
            ):
                events.append((place, event))
        _remember(state, points, rows, start, len(places))
        return events

    def read(self, parts: Parts, slot: int, log_arl0: float) -> Reading:
        rate = None if self._config.fleet_size is None else log_arl0
        count, statistic, threshold = self._engine.nearness(parts["detector"][slot], rate)
        return Reading(count, [], statistic, threshold)

    def _is_repeat(self, parts: Parts, slot: int, alarm: Record) -> bool:
        """Against a given mean, a lasting change alarms again and again."""
        if "away" not in self.layout:
            return False
        away, now = parts["away"][slot], parts["timeline"][slot]["points"]
        if now > away["until"]:
            away["ways"] = False
        took = alarm["detection_index"] - alarm["change_index"] + 1
        away["until"] = now + max(_PATIENCE * took, self._engine.window)
        rose = (alarm["after"] > alarm["before"]).astype(int)
        if away["ways"][alarm["field"], rose[alarm["field"]]]:
            return True
        away["ways"][alarm["moved"], rose[alarm["moved"]]] = True
        return False

    def _event(
        self, parts: Parts, slot: int, alarm: Record, batch: Observations, place: int
    ) -> Event | None:
        config, field = self._config, int(alarm["field"])
        count = int(alarm["detection_index"] - alarm["change_index"]) + 1
        detection = _detection(alarm, parts["timeline"][slot], parts["marks"][slot], count)
        event = None
        if config.direction != ("down" if alarm["direction"] > 0 else "up"):
            paths = config.value_paths
            moved = [paths[each] for each in np.flatnonzero(alarm["moved"])]
            key, time, row = batch.keys[place], int(batch.times[place]), int(batch.rows[place])
            event = wording.change_event(config, self._engine.method, key, detection, time, row)
            away = abs(alarm["after"] - alarm["before"])[field] * np.sqrt(count)
            event = wording.of_vector(event, paths[field], moved, away >= 3 * alarm["sd"][field])
        if event and config.trace:
            trace = trace_of(
                "metric", detection, recall.of_field(parts, slot, field), None, np.array
            )
            event = msgspec.structs.replace(event, trace=trace)
        standing = parts["fields_standing"][slot, field]
        undone = undoing.take_back(standing, detection, event.id if event else None)
        return event and msgspec.structs.replace(event, undoes=undone)


def _detection(alarm: Record, line: Record, marks: Array, count: int) -> Record:
    """Of the field that moved most. A change before the window is dated at the window's start."""
    detection, field = np.zeros(1, DETECTION)[0], alarm["field"]
    for name in ("statistic", "threshold", "direction"):
        detection[name] = alarm[name]
    detection["aspect"] = LEVEL
    detection["before_level"], detection["after_level"] = (
        alarm["before"][field],
        alarm["after"][field],
    )
    detection["before_spread"] = detection["after_spread"] = alarm["sd"][field]
    time, index = timeline.look_back(line, marks, min(count, len(marks)))
    detection["changed_at"], detection["change_index"] = time, index
    detection["detection_index"] = line["newest_index"]
    detection["before_count"], line["segment_index"] = index - line["segment_index"], index
    return detection


@kernel
def _remember(state: tuple[Array, ...], points: Points, rows: Array, start: int, stop: int) -> None:
    lines, marks, rings = state
    for i in range(start, stop):
        slot = points.slots[i]
        for field in range(rows.shape[1]):
            rings[slot, field, lines[slot].cursor] = rows[i, field]
        timeline.note(lines[slot], marks[slot], points.times[i], points.indices[i])


@kernel
def _thin_rows(states: Array, to_pass: Array, slots: Array, vectors: Array, tested: Array) -> None:
    """Keeps rows as far apart as the most dependent of their fields needs."""
    fields, row = np.arange(vectors.shape[1]), np.empty(vectors.shape[1])
    for i in np.flatnonzero(tested):
        slot = slots[i]
        for field in fields:
            row[field] = vectors[i, field]
        thin(states[slot], fields, row)
        if to_pass[slot]:
            to_pass[slot] -= 1
            tested[i] = False
        else:
            for field in fields:
                to_pass[slot] = max(to_pass[slot], states[slot, field].stride - 1)
