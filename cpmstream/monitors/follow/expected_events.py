"""Puts what was expected back into a batch's events and findings, and adds a cold start's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
import numpy as np

from cpmstream.monitors import wording
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.event import Event, Peers, Trace
from cpmstream.monitors.expect import cold_start, offsets
from cpmstream.monitors.expect.constants import BAND, RECALLED, SAMPLE_SIZE
from cpmstream.monitors.follow import undoing
from cpmstream.monitors.follow.reporter import Reporter
from cpmstream.monitors.follow.trace import recall
from cpmstream.monitors.follow.trace.trace import rounded, time_texts
from cpmstream.monitors.follow.trace.tracer import Tracer
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.points import DETECTION, DRIFT, FLAT, LEVEL, MOVING, SPREAD, STEP, STUCK
from cpmstream.monitors.test import size
from cpmstream.monitors.test.model.constants import LASTING

Describe = Callable[[Record, Observations, int], Event | None]
"""Makes the event of a detection at a place in the batch, unless it is not to be published."""

_BACK = "is back at"
_ALONE = " (judged alone: it has too few peers)"


class Band(NamedTuple):
    """The ends of what was expected of some points, in the units of events."""

    keys: list[bytes]
    times: Array
    lows: Array
    highs: Array


class ExpectedEvents:
    """`rows` has an `EXPECTED` row for each observation. The tracer has those `chosen`."""

    def __init__(
        self, tracer: Tracer, batch: Observations, rows: Array, chosen: Array, describe: Describe
    ):
        self._chosen = chosen
        self._batch, self._rows, self._describe = batch, rows, describe
        self._config, self._removed = tracer.levels.config, tracer.levels.removed
        self._offsets = self._expected(tracer.places)[0] - rows["reference"][tracer.places]
        points, places = tracer.points, tracer.places
        self.tracer = tracer._replace(
            # A sensor is stuck when its readings are, though its residuals then move.
            points=points._replace(plain=rows["reading"][places], exact=rows["exact"][places]),
            readings=lambda at: self._windows(at)[0],
            summary=self.summary,
        )

    def is_the_trackers(self, found: Array) -> Array:
        """Which of its detections or findings count. None do while a new series is an outlier."""
        stages: Array = self._rows["stage"][self.tracer.places[found["position"]]]
        return stages < cold_start.OUTLIER

    def worded(self, event: Event, detection: Record, place: int) -> Event:
        """`detection` is as the tracker gave it."""
        row = self._rows[place]
        if np.isnan(row["expected"]):
            return msgspec.structs.replace(event, summary=event.summary + _ALONE)
        expected, usual, scale = self._expected(place)
        shown, still = detection.copy(), detection["shape"] in (STUCK, FLAT, MOVING)
        for side in "before", "after":
            shown[f"{side}_level"] = expected + (detection[f"{side}_level"] - usual) * scale
            shown[f"{side}_spread"] *= scale
        # Noise that grows with the value can put a level where no reading was.
        [window], _ = self._windows(np.array([detection["position"]]))
        low, high = np.nanmin(window["value"]), np.nanmax(window["value"])
        shown["after_level"] = min(max(shown["after_level"], low), high)
        if detection["shape"] == STUCK:
            shown["after_level"], shown["after_spread"] = row["reading"], 0.0
        plain = self._describe(shown, self._batch, place) or event
        if still:
            figure = self._figures(expected, expected)[0]
            summary = f"{plain.summary}, where {self._sources(place)} {figure}"
        elif detection["aspect"] == SPREAD:
            summary = f"{plain.summary}, about what {self._sources(place)}"
        else:
            verb = "has drifted to" if detection["shape"] == DRIFT else "is"
            verb = _BACK if event.undoes else verb
            summary = self._sentence(place, verb, shown["after_level"], expected)
        event = msgspec.structs.replace(event, before=plain.before, after=plain.after)
        trace = self._trace(detection["position"])
        if trace and plain.after and detection["shape"] == STUCK:  # its residual was held
            count = min(plain.after.count, len(trace.values))
            trace.values[-count:] = [plain.after.level] * count
        return self._dressed(event, place, summary, expected, trace)

    def summary(self, place: int) -> str | None:
        """For a finding that has no event."""
        row = self._rows[place]
        if np.isnan(row["expected"]):
            return None
        expected = self._expected(place)[0]
        if abs(row["reading"] - expected) > row["doubt"] * BAND:
            return self._sentence(place, "is", row["reading"], expected)
        subject = wording.quantity_of(self._config, self._batch.keys[place])
        return f"{subject} has lately strayed from what {self._sources(place)}"

    def of_cold_start(self, slots: Array, findings: Reporter | None) -> list[tuple[int, Event]]:
        """The events of the observations at which a new series has left or returned."""
        events, rows, places = [], self._rows, self.tracer.places
        for place in np.flatnonzero(self._chosen & (rows["happened"] > 0)).tolist():
            row, detection = rows[place], self._detection(place)
            left, least = row["happened"] == cold_start.LEFT, size.LeastChange.of(self._config)
            standing = self.tracer.parts["standing"][slots[place]]
            if findings and row["happened"] == cold_start.RETURNED:
                findings.back(self._batch, place)
            if row["happened"] == cold_start.ACCEPTED or (
                left and not size.is_large(detection, least)
            ):
                continue
            if not left:
                detection["before_level"] += standing[0]["move"]
                detection["direction"] = -1 if standing[0]["move"] > 0 else 1
            event = self._describe(detection, self._batch, place)
            undone = undoing.take_back(standing, detection, event.id if event else None)
            if event is None or not (left or undone):
                continue
            unlike = left and row["stage"] == cold_start.OUTLIER
            summary = self._sentence(
                place, "is" if left else _BACK, row["reading"], row["expected"]
            )
            summary += ", and has been unlike them from its first readings" * int(unlike)
            event = msgspec.structs.replace(
                event, undoes=undone, shape="outlier" if unlike else "step"
            )
            position = np.flatnonzero(places == place)  # none in the first cycle of a season
            trace = self._trace(position[0]) if len(position) else None
            events.append(
                (place, event := self._dressed(event, place, summary, row["expected"], trace))
            )
            if findings and left:
                findings.away(self._batch, place, event, b"".join(self.tracer.sketches(position)))
        return events

    def band(self) -> tuple[Array, Array]:
        """For each point the expected value, or NaN, and how far from it the peers lie."""
        rows = self._rows[places := self.tracer.places]
        expected = np.where(np.isnan(rows["expected"]), np.nan, self._expected(places)[0])
        return expected, np.nan_to_num(rows["band"])

    def remember(self) -> None:
        """Call last."""
        offsets.remember(self.tracer.parts, self.tracer.points.slots, self._offsets)

    def _detection(self, place: int) -> Record:
        row, detection = self._rows[place], np.zeros(1, DETECTION)[0]
        detection["detection_index"], detection["changed_at"] = row["index"], row["began"]
        detection["change_index"] = max(row["index"] - LASTING + 1, 0)
        detection["before_level"], detection["after_level"] = row["expected"], row["reading"]
        detection["before_spread"] = detection["after_spread"] = row["band"] / BAND
        detection["before_count"], detection["back"] = (
            row["peers"],
            row["happened"] != cold_start.LEFT,
        )
        detection["statistic"], detection["threshold"] = (
            abs(row["reading"] - row["expected"]),
            row["bar"],
        )
        detection["aspect"], detection["shape"] = LEVEL, STEP
        detection["direction"] = 1 if row["reading"] > row["expected"] else -1
        return detection

    def _expected(self, at: Any) -> tuple[Any, Any, Any]:
        """With the season. Then what is tested for just that, and the scale of a residual."""
        rows, removed = self._rows, self._removed
        expected, reference = np.nan_to_num(rows["expected"][at]), rows["reference"][at]
        scale = rows["scale"][at].astype(np.float64)
        if not removed:
            return expected, reference, scale
        expected += (removed.expected[at] - reference) * scale
        return expected, removed.levels[at], scale / removed.gains[at]

    def _dressed(
        self, event: Event, place: int, summary: str, expected: float, trace: Trace | None
    ) -> Event:
        row = self._rows[place]
        band = expected + np.array([-1.0, 0.0, 1.0]) * np.nan_to_num(np.float64(row["band"]))
        low, middle, high = self.tracer.shown(band).tolist()
        peers = Peers(int(row["peers"]), low, high) if row["peers"] else None
        summary += _ALONE * int(row["alone"])
        return msgspec.structs.replace(
            event, summary=summary, expected=middle, peers=peers, trace=trace
        )

    def _sentence(self, place: int, verb: str, value: float, expected: float) -> str:
        subject = wording.quantity_of(self._config, self._batch.keys[place])
        figure, suggested = self._figures(value, expected)
        if verb == _BACK:  # the difference is noise, and needs no more digits
            figure, suggested = self._figures(value, value)[0], self._figures(expected, expected)[0]
        return f"{subject} {verb} {figure}, where {self._sources(place)} {suggested}"

    def _sources(self, place: int) -> str:
        """With their verb."""
        count, sources = int(self._rows[place]["peers"]), list(self._config.given)
        if count:  # a full sample stands for more than it has
            sources.insert(0, "its peers" if count >= SAMPLE_SIZE - 1 else f"its {count} peers")
        sources = [*sources[:3], "others"] if sources[4:] else sources
        sources += ["the season"] if self._removed else []
        named = " and ".join(filter(None, [", ".join(sources[:-1]), sources[-1]]))
        return f"{named} suggest{'' if count or sources[1:] else 's'}"

    def _figures(self, value: float, expected: float) -> tuple[str, str]:
        return wording.figures(*self.tracer.shown(np.array([value, expected])).tolist())

    def _windows(self, positions: Array) -> tuple[Array, Array]:
        """The readings that end at each position, with their times, and what was expected."""
        parts, points, places = self.tracer[:3]
        windows = recall.windows(parts, points, positions, RECALLED)
        recalled = offsets.recall(parts, points.slots, self._offsets, positions)
        rows = self._rows[at := places[positions], None]
        expected = rows["reference"] + recalled[:, -windows.shape[1] :]
        now, usual, scale = (column[:, None] for column in self._expected(at))
        scales = (
            offsets.scales(expected - now, rows["scale"], rows["slope"]) * scale / rows["scale"]
        )
        windows["value"] = expected + (windows["value"] - usual) * scales
        return windows, expected

    def _trace(self, position: int) -> Trace | None:
        if not self._config.trace:
            return None
        [window], [expected] = self._windows(np.array([position]))
        known, shown = ~np.isnan(window["value"]), self.tracer.shown
        times = time_texts(np.minimum.accumulate(window["time"][known][::-1])[::-1])
        return Trace(times, rounded(shown(window["value"][known])), rounded(shown(expected[known])))


def band_of(tracer: Tracer, batch: Observations, events: ExpectedEvents | None) -> Band:
    if events:
        expected, reach = events.band()
    else:
        assert tracer.levels.removed
        expected, reach = tracer.levels.removed.expected[tracer.places], np.zeros(1)
    known = ~np.isnan(expected)
    keys = [batch.keys[place] for place in tracer.places[known].tolist()]
    lows, highs = (tracer.shown((expected + side * reach)[known]) for side in (-1, 1))
    return Band(keys, tracer.points.times[known], lows, highs)


def with_season(event: Event, tracer: Tracer, detection: Record, place: int) -> Event:
    """A trace has the cycle taken out, so what is expected of it is a level."""
    levels, trace = tracer.levels, event.trace
    assert levels.removed
    if trace:
        usual = levels.put_back(detection, place, levels.removed.levels[place : place + 1])
        trace = msgspec.structs.replace(
            trace, expected=rounded(tracer.shown(usual)) * len(trace.values)
        )
    [expected] = tracer.shown(levels.removed.expected[place : place + 1]).tolist()
    return msgspec.structs.replace(event, expected=expected, trace=trace)
