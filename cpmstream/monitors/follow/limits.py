"""`limit`: the user's own bounds on a value, which need no warm-up and learn nothing."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from cpmstream._jit import kernel
from cpmstream.config.monitor import Limit, MonitorConfig
from cpmstream.monitors import wording
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.event import Event, Trace, event_id, time_text
from cpmstream.monitors.follow.trace import recall
from cpmstream.monitors.follow.trace.trace import MOST_POINTS, rounded, time_texts
from cpmstream.monitors.follow.trace.tracer import Tracer
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME, Observations
from cpmstream.monitors.series.slots import Parts
from cpmstream.oncall.times import shown

STATE = np.dtype(
    [
        ("since", "<i8"),  # the time of the first reading on this side of the limit
        ("told", "<u2"),  # the low bits of the period in which its breach was last told of
        ("beyond", "?"),  # which side that is
        ("breached", "?"),
    ]
)
"""Of one limit. They end a series' state, so adding or removing one keeps all the rest."""

BREACH, CLEARED, ONGOING = range(3)
_TIMES = np.dtype([("hold", "i8"), ("clear", "i8")])
_REMINDERS = 3  # in `accept_after`, so that an incident stays open for as long as its breach


class Crossing(NamedTuple):
    place: int
    limit: int
    kind: int
    since: int
    event: Event
    """That of `ONGOING` is not published."""
    sketch: bytes


class Limits:
    def __init__(self, config: MonitorConfig, accept_after: float) -> None:
        self._config, self._limits = config, config.limit
        self.layout = {"limits": np.dtype((STATE, len(config.limit)))}
        spans = [tuple(round(s * MICROSECONDS) for s in each.seconds) for each in config.limit]
        self._times = np.array(spans, _TIMES)
        self._period = max(round(accept_after * MICROSECONDS / _REMINDERS), 1)

    def advance(
        self,
        parts: Parts,
        slots: Array,
        batch: Observations,
        values: Array,
        muted: Array | None,
        tracer: Tracer,
    ) -> list[Crossing]:
        """`values` are as a chart shows them, or NaN. Muted ones count, but raise nothing."""
        beyond = np.array([_holds(limit, values) for limit in self._limits])
        quiet = np.zeros(len(slots), np.bool_) if muted is None else muted
        readings = slots, np.array(batch.times, np.int64), values, quiet
        found = _advance(parts["limits"], self._times, self._period, readings, beyond)
        crossings = []
        charts = _charts(tracer, [place for place, *_ in found], values) if found else {}
        for place, number, kind, since in found:
            event = self._event(batch, place, number, kind, since, values[place])
            if since == NO_TIME:  # then only its index tells one breach from the next
                later = np.count_nonzero(slots[place + 1 :] == slots[place])
                index = int(parts["accepted"][slots[place]] - later)
                event = msgspec.structs.replace(event, id=event_id(event.id, b"", index))
            trace, sketch = charts.get(place, (None, b""))
            event = msgspec.structs.replace(event, trace=trace)
            crossings.append(Crossing(place, number, kind, since, event, sketch))
        return crossings

    def beyond_any(self, values: Array) -> Array:
        return np.logical_or.reduce([_holds(limit, values) for limit in self._limits])

    def standing(self, parts: Parts, slot: int) -> list[str]:
        """In words, for each limit that the series is beyond or has not cleared."""
        return [
            f"{'in breach of' if breached else 'not yet in breach of'} the limit {limit.words}: "
            f"{'beyond' if beyond else 'within'} it since {shown(since)}"
            for limit, (since, _, beyond, breached) in zip(
                self._limits, parts["limits"][slot].tolist(), strict=True
            )
            if beyond or breached
        ]

    def _event(
        self, batch: Observations, place: int, number: int, kind: int, since: int, value: float
    ) -> Event:
        config, limit = self._config, self._limits[number]
        series, time, row = batch.keys[place], int(batch.times[place]), int(batch.rows[place])
        summary = f"{wording.subject_of(config, series)} is {value:,.6g}"
        if kind == CLEARED:
            summary += f", and no longer {limit.words}"
        elif time > since:
            lasted = wording.duration((time - since) / MICROSECONDS)
            summary += f", and has been {limit.words} for {lasted}"
        else:
            summary += f", which is {limit.words}"
        return Event(
            id=event_id(
                config.name, series, "cleared" if kind == CLEARED else "breach", time, number
            ),
            type="cleared" if kind == CLEARED else "breach",
            monitor=config.name,
            **wording.names_of(config, series),
            changed_at=time_text(since),
            detected_at=time_text(time),
            limit=limit.words,
            value=float(value),
            summary=summary,
            row=row,
            series=series,
        )


def described(limit: Limit) -> str:
    hold, _ = limit.seconds
    return limit.words + (f" for {wording.duration(hold)}" if hold else "")


def _charts(tracer: Tracer, places: list[int], values: Array) -> dict[int, tuple[Trace, bytes]]:
    """By place, where the window holds the values that the limit tests, and not residuals."""
    config, points = tracer.levels.config, tracer.points
    if not config.trace or config.season or config.kind != "metric":
        return {}
    positions = np.flatnonzero(np.isin(tracer.places, places))
    tested = tracer.shown(points.values[positions]) if len(positions) else np.empty(0)
    if not len(positions := positions[np.isclose(tested, values[tracer.places[positions]])]):
        return {}
    windows = recall.windows(tracer.parts, points, positions, MOST_POINTS)
    known = (window[~np.isnan(window["value"])] for window in windows)
    traces = [Trace(time_texts(w["time"]), rounded(tracer.shown(w["value"]))) for w in known]
    charts = zip(traces, tracer.sketches(positions), strict=True)
    return dict(zip(tracer.places[positions].tolist(), charts, strict=True))


def _holds(limit: Limit, values: Array) -> Array:
    holds = np.ones(len(values), np.bool_)
    for compare, bound in limit.bounds():
        holds &= compare(values, bound)
    for listed, wanted in (limit.equals, True), (limit.not_equals, False):
        if listed is not None:
            holds &= np.isin(values, np.array(listed, np.float64)) == wanted
    return holds


@kernel
def _advance(
    states: Array, spans: Array, period: int, readings: tuple[Array, ...], beyond: Array
) -> list[tuple[int, int, int, int]]:
    slots, times, values, muted = readings
    found = [(0, 0, 0, 0)][:0]
    for i in range(len(slots)):
        for n in range(len(spans) if math.isfinite(values[i]) else 0):
            state, time = states[slots[i], n], times[i]
            if not (state.beyond or state.breached or beyond[n, i]):
                continue
            if state.beyond != beyond[n, i] or time < state.since:  # or its clock was set back
                state.beyond, state.since = beyond[n, i], time
            if muted[i]:
                continue
            now, wait = time // period & 0xFFFF, spans[n].hold if state.beyond else spans[n].clear
            if state.beyond != state.breached and time - state.since >= wait:
                state.breached, state.told = state.beyond, now
                found.append((i, n, BREACH if state.beyond else CLEARED, state.since))
            elif state.breached and state.beyond and state.told != now:
                state.told = now
                found.append((i, n, ONGOING, state.since))
    return found
