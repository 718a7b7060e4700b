"""A monitor's config, compiled: which conditioning, which tracker, and what state they keep."""

import hashlib
from collections.abc import Callable, Iterator

import msgspec
import numpy as np

from cpmstream.config.incidents import IncidentsConfig
from cpmstream.config.monitor import MonitorConfig
from cpmstream.detectors.engine import Engine
from cpmstream.detectors.registry import find_method
from cpmstream.errors import UserError
from cpmstream.monitors import model_tracker as model
from cpmstream.monitors import wording
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.event import Event, time_text
from cpmstream.monitors.expect.expectation import Expectation, rounds
from cpmstream.monitors.expect.loop import Readings
from cpmstream.monitors.expect.peers import groups
from cpmstream.monitors.expect.peers.published import Published
from cpmstream.monitors.follow import reporter, undoing
from cpmstream.monitors.follow.expected_events import Band, ExpectedEvents, band_of, with_season
from cpmstream.monitors.follow.limits import ONGOING, Limits
from cpmstream.monitors.follow.reporter import Reporter
from cpmstream.monitors.follow.trace import recall
from cpmstream.monitors.follow.trace.trace import in_units
from cpmstream.monitors.follow.trace.tracer import Tracer
from cpmstream.monitors.model_tracker import ModelTracker
from cpmstream.monitors.observations import NO_TIME, Observations
from cpmstream.monitors.points import Tracker
from cpmstream.monitors.read.conditioning.conditioner import Conditioner, Read
from cpmstream.monitors.read.windows import timer
from cpmstream.monitors.read.windows.choice import as_tested, window_of
from cpmstream.monitors.series import liveness
from cpmstream.monitors.series.slots import Parts, Slots
from cpmstream.monitors.test import timeline
from cpmstream.monitors.test.method import engine_of
from cpmstream.monitors.test.model.constants import Constants
from cpmstream.monitors.test.plain.direct import DirectTracker
from cpmstream.monitors.test.plain.known.tracker import KnownBaselineTracker
from cpmstream.monitors.test.plain.plugin import PluginEngine, PluginTracker
from cpmstream.monitors.test.plain.recorder import Recorder
from cpmstream.monitors.upgrade.released import Released
from cpmstream.monitors.vectors import VectorTracker
from cpmstream.monitors.views import Counts, SeriesView

LARGEST_VALUE = 1e75
"""Larger values are skipped like infinity, since their fourth powers would be."""


class Monitor:
    """Holds no series itself: `SeriesSet` does. `findings` are for incidents."""

    def __init__(
        self,
        config: MonitorConfig,
        findings: bool = False,
        threads: int = 1,
        incidents: IncidentsConfig | None = None,
        constants: Constants | None = None,
    ) -> None:
        self.config, self.name, self.findings = config, config.name, findings
        try:
            self.window = window_of(config)
            self.tested_config = config = as_tested(config)
            self._engine = engine = engine_of(config)
            self.groups = groups.Groups(config) if config.peers else None
        except UserError as error:
            raise UserError(f"Monitor {config.name!r}: {error}") from None
        self._tracker: ModelTracker | Tracker | VectorTracker
        self.accept_after = accept_after = (incidents or IncidentsConfig()).accept_seconds
        if modelled := config.detects and model.serves(config, engine):
            self._tracker = ModelTracker(config, engine, accept_after, threads, constants)
        else:
            self._tracker = _plain_tracker(config, engine)
        thin = config.detects and config.learn_dependence and not (modelled or config.has_vector)
        thin &= not isinstance(engine, PluginEngine)
        self._conditioner = Conditioner(config, engine.arl0, engine.data == "positive", thin)
        self.layout = dict(self.window.layout) if self.window else {}
        self.layout |= {**self._conditioner.layout, **self._tracker.layout}
        self.layout |= {"standing": undoing.STANDING, **reporter.LAYOUT}
        self._expectation = (
            Expectation(config, accept_after) if config.given or config.peers else None
        )
        self._learned = [*self._tracker.layout, "standing", *self._conditioner.learned]
        """The parts that are void once a series is tested on another kind of residual."""
        self.layout |= self._expectation.layout if self._expectation else {}
        self.layout |= {"peer_group": np.dtype("f8")} if config.peers and self.window else {}
        self.of_groups = (
            Monitor(groups.of_groups(config), findings, 1, incidents, constants)
            if config.peers
            else None
        )
        """With `peers`, the monitor of each group's own level."""
        self.shown = self._conditioner.shown
        self.limits = Limits(config, accept_after) if config.limit else None
        self.layout |= self.limits.layout if self.limits else {}  # last: see `limits.STATE`
        self.state_bytes = sum(part.itemsize for part in self.layout.values())
        self.fingerprint = _fingerprint(config, engine)
        if self.window:
            self.fingerprint = self.window.fingerprint(self.fingerprint)
        served = self._tracker if isinstance(self._tracker, ModelTracker) else None
        self.released = {n: Released(n, config, engine, self.layout, served) for n in (1, 2)}
        """The earlier formats of stored state, by version."""

        self._needs_positive = config.transform == "log-return" or (
            config.kind == "metric" and config.transform == "none" and engine.data == "positive"
        )

    def warm_up(self) -> None:
        """Load the kernels, or compile them at the first start, before records wait on them."""
        slots, row = Slots(self.layout), np.zeros(1, np.int64)
        slots.add(b"")
        vectors = np.ones((1, len(self.config.given) or self._engine.fields))
        batch = Observations([b""], np.ones(1), row, row, vectors=vectors)
        findings = Reporter(self.tested_config, lambda *_: {}) if self.findings else None
        self.advance(slots.parts, row, batch, Counts(), findings)
        self.view(slots.parts, 0)
        recall.warm_up(slots.parts)
        if self.config.silence or self.config.expire_after:
            liveness.warm_up()
        if self.window:
            timer.warm_up(self.window, batch)

    def usable(self, batch: Observations) -> Array:
        """Which observations are not skipped."""
        timed = batch.times != NO_TIME
        if not timed.all() and (settings := self.config.needs_times or "incidents" * self.findings):
            raise UserError(
                f"Monitor {self.name!r} needs the time of every record, for {settings}. "
                "Name the field or column that holds it with time."
            )
        testable = self.testable(batch)
        return self.window.usable(batch, testable) if self.window else testable

    def testable(self, batch: Observations) -> Array:
        """Which can be tested. With a window, that is asked of what comes out of it."""
        if self.tested_config.kind == "arrivals":
            return np.ones(len(batch), np.bool_)
        finite: Array = np.abs(batch.values) <= LARGEST_VALUE
        if self.config.given and batch.vectors is not None:
            finite &= (np.abs(batch.vectors) <= LARGEST_VALUE).all(axis=1)
        if self.config.transform == "log":
            return finite & (batch.values >= 0)
        return finite & (batch.values > 0) if self._needs_positive else finite

    def advance(
        self,
        parts: Parts,
        slots: Array,
        batch: Observations,
        counts: Counts,
        findings: Reporter | None = None,
        muted: Array | None = None,
        published: Published | None = None,
        on_expected: Callable[[Band], None] | None = None,
    ) -> tuple[list[tuple[int, Event]], float]:
        """The events, each with its place in the batch, and the batch's budget for false ones."""
        charted = np.empty(len(batch)) if self.limits else None
        read = self._conditioner.read(parts, slots, batch, counts, muted, charted)
        if findings:
            findings.send_heartbeats(parts, slots, batch)
        if findings and self.limits and charted is not None:
            findings.beyond = self.limits.beyond_any(charted)
        events: list[tuple[int, Event]] = []
        budget = 0.0
        for tracer, expected in self._expected(parts, slots, batch, read, counts, published):
            events += self._test(tracer, batch, findings, expected)
            if expected:
                events += expected.of_cold_start(slots, findings)
                expected.remember()
            if on_expected and (expected or tracer.levels.removed):
                on_expected(band_of(tracer, batch, expected))
            if self.config.fleet_size is not None:
                budget += float(np.exp(-tracer.points.log_arl0s).sum())
        if self.limits and charted is not None:
            crossings = self.limits.advance(parts, slots, batch, charted, muted, tracer)
            events += [(each.place, each.event) for each in crossings if each.kind != ONGOING]
            if findings and crossings:
                findings.of_limits(batch, crossings)
        if not self.config.detects:
            return events, 0.0
        if self.config.fleet_size is None:
            return events, len(batch) / self._engine.arl0
        return events, budget

    def _expected(
        self,
        parts: Parts,
        slots: Array,
        batch: Observations,
        read: Read,
        counts: Counts,
        published: Published | None,
    ) -> Iterator[tuple[Tracer, ExpectedEvents | None]]:
        """The points to test. A series that begins afresh has its later ones in another round."""
        if not self._expectation:
            yield Tracer(parts, *self._conditioner.points(parts, slots, read), self.shown), None
            return
        drivers = np.zeros((len(slots), 0)) if batch.vectors is None else batch.vectors
        columns = np.array(slots), *read[:3], np.array(drivers, order="C"), np.array(batch.rows)
        rows = self._expectation.expect(parts, Readings(*columns), published)
        counts.alone += int(np.count_nonzero(rows["alone"]))
        counts.outside += int(np.count_nonzero(rows["outside"]))
        turns = rounds(slots, rows["restart"])
        for turn in range(turns.max(initial=0) + 1):
            chosen = turns == turn
            for name in self._learned if turn else ():
                parts[name][slots[chosen]] = 0
            values = np.where(chosen, read.values, np.nan)
            points = self._conditioner.points(parts, slots, read._replace(values=values))
            expected = ExpectedEvents(
                Tracer(parts, *points, self.shown), batch, rows, chosen, self._event
            )
            yield expected.tracer, expected

    def _test(
        self,
        tracer: Tracer,
        batch: Observations,
        findings: Reporter | None,
        expected: ExpectedEvents | None,
    ) -> list[tuple[int, Event]]:
        parts, points, ladders = tracer.parts, tracer.points, None
        if isinstance(self._tracker, VectorTracker):
            events = self._tracker.events(parts, points, tracer.places, batch)
        elif isinstance(self._tracker, ModelTracker):
            detections, ladders, told = self._tracker.advance(parts, points, findings is not None)
            events = self._events(tracer, batch, detections, ladders, expected)
            if findings and len(told := told[expected.is_the_trackers(told)] if expected else told):
                findings.of_model(told, tracer, batch, events)
        else:
            events = self._events(
                tracer, batch, self._tracker.advance(parts, points), None, expected
            )
        if findings and events and ladders is None:
            findings.of_events(tracer, batch, events)
        return events

    def _events(
        self,
        tracer: Tracer,
        batch: Observations,
        detections: Array,
        ladders: Array | None,
        expected: ExpectedEvents | None,
    ) -> list[tuple[int, Event]]:
        parts, points, places, levels = tracer[:4]
        if expected:
            counted = expected.is_the_trackers(detections)
            detections, ladders = detections[counted], None if ladders is None else ladders[counted]
        events = []
        for detection, trace in zip(detections, tracer.traces(detections, ladders), strict=True):
            place = int(places[detection["position"]])
            shown = levels.restore(detection, place)
            event = None if shown is None else self._event(shown, batch, place)
            standing = parts["standing"][points.slots[detection["position"]]]
            undone = undoing.take_back(standing, detection, event.id if event else None)
            if event:
                event = msgspec.structs.replace(event, undoes=undone, trace=trace)
                if levels.removed:
                    event = with_season(event, tracer, detection, place)
                events.append(
                    (place, expected.worded(event, detection, place) if expected else event)
                )
        return events

    def _event(self, detection: Record, batch: Observations, place: int) -> Event | None:
        """None for a detection that is not published."""
        if self.config.direction == ("down" if detection["direction"] > 0 else "up"):
            return None
        key, time, row = batch.keys[place], int(batch.times[place]), int(batch.rows[place])
        method = self._engine.method
        return wording.change_event(self.tested_config, method, key, detection, time, row)

    def view(self, parts: Parts, slot: int) -> SeriesView:
        reading = self._tracker.read(parts, slot, self._conditioner.log_arl0(parts, slot))
        line, marks = parts["timeline"][slot], parts["marks"][slot]
        values, earlier = np.array(reading.values), recall.newest(parts, slot)
        expected = None
        if self._expectation:  # only the newest can be shown as readings
            readings, expected = self._expectation.charted(parts, slot, earlier["value"])
            earlier = earlier[len(earlier) - len(readings) :]
            earlier["value"], values = readings, readings[max(len(readings) - len(values), 0) :]
        ages, earlier = range(len(values), 0, -1), earlier[: -len(values) or None]
        shown = in_units(self.config.kind, self._conditioner.shown(earlier["value"])).tolist()
        to_go = self._engine.first_test - reading.since_restart
        progress = self._conditioner.season_learned(parts, slot)
        if progress < 1:
            waiting_on = "the rest of its first season"
        else:
            progress = min(1.0, reading.since_restart / self._engine.first_test)
            waiting_on = wording.counted(to_go, "more observation")
        return SeriesView(
            observations=int(parts["accepted"][slot]),
            values=self._conditioner.shown(values).tolist(),
            times=[time_text(timeline.look_back(line, marks, age)[0]) for age in ages],
            warm_up=progress,
            warming_up_on=waiting_on if progress < 1 else None,
            statistic=reading.statistic,
            threshold=reading.threshold,
            earlier=list(zip(map(time_text, earlier["time"].tolist()), shown, strict=True)),
            expected=[] if expected is None else self.shown(expected).tolist(),
            note=self._expectation.standing(parts, slot) if self._expectation else None,
        )


def _plain_tracker(config: MonitorConfig, engine: Engine) -> Tracker | VectorTracker:
    if not config.detects:
        return Recorder(engine.window)
    if isinstance(engine, PluginEngine):
        return PluginTracker(config, engine)
    if config.has_vector:
        return VectorTracker(config, engine)
    if config.learn_dependence and engine.baseline is not None:
        return KnownBaselineTracker(DirectTracker(config, engine), *engine.baseline)
    return DirectTracker(config, engine)


def _fingerprint(config: MonitorConfig, engine: Engine) -> bytes:
    """Stands for the settings that give stored state its meaning. Editing others keeps it.

    Options count only where they are not the default, so that a new option voids no state.
    """
    defaults = {} if isinstance(engine, PluginEngine) else find_method(engine.method).defaults
    options = {name: given for name, given in engine.options.items() if given != defaults.get(name)}
    by_time = config.kind == "arrivals" or config.transform == "rate" or config.season
    meaning = (
        *(config.kind, config.where, config.key_paths, config.value),
        config.bounds,
        config.time if by_time else None,
        *(
            engine.method if config.detects else "none",
            options,
            engine.window,
            config.learn_dependence,
        ),
        *(config.transform, config.duration("season")),
        *([config.timezone] if config.season and config.timezone else []),
        *([config.given, config.peers] if config.given or config.peers else []),
    )
    return hashlib.blake2b(msgspec.json.encode(meaning, order="sorted"), digest_size=8).digest()
