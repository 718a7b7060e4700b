"""One guarded series' state, and how it takes a point and restarts."""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.detectors.kernels import rank_window
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.trackers import dependence, uneven
from cpmstream.monitors.trackers.guarded import trend
from cpmstream.monitors.trackers.guarded.baseline import BASELINE
from cpmstream.monitors.trackers.guarded.confirm import CPM
from cpmstream.monitors.trackers.guarded.creep import CREEP
from cpmstream.monitors.trackers.guarded.debt import DEBT
from cpmstream.monitors.trackers.guarded.episodes import EPISODES
from cpmstream.monitors.trackers.guarded.jumps import JUMPS, LEAD_IN
from cpmstream.monitors.trackers.timeline import timeline_layout

GUARDS = np.dtype(
    [
        ("of_values", CPM),
        ("of_increments", CPM),
        ("line", trend.LINE),
        ("jumps", JUMPS),
        ("debt", DEBT),
        ("episodes", EPISODES),
        ("baseline", BASELINE),
        ("creep", CREEP),
        ("last_direction", "i1"),  # of the level change that began the segment, or 0
        ("after_event", "?"),  # whether any change began it
        ("lead_in", "u1"),  # points from before the restart, held for the jump test alone
    ],
    align=True,
)

_INCREMENT_KNOTS = 24
_HEAD = rank_window.core_bytes(0, 8, 0) // 8  # words before the values


class Series(NamedTuple):
    guards: Record
    values: Array
    """A rank window of the values. The room that a young segment leaves holds those before it."""
    increments: Array
    timeline: Record
    marks: Array
    uneven: Record


def series_layout(window: int) -> dict[str, np.dtype]:
    """In the order of the fields of `Series`."""
    increments = rank_window.core_bytes(window, 4, _INCREMENT_KNOTS)
    return {
        "guards": GUARDS,
        "values": np.dtype((np.float64, rank_window.core_bytes(window) // 8)),
        "increments": np.dtype((np.float32, increments // 4)),
        **timeline_layout(window),
        "uneven": uneven.UNEVEN,
    }


def rings(cores: Array, slots: Array, window: int) -> tuple[Array, Array]:
    """Each slot's newest values as a ring, whatever their segment, and where its oldest is."""
    counts = cores[slots, 0].view(np.int64)
    return cores[slots, _HEAD : _HEAD + window], np.where(counts < window, counts, 0)


def forget_earlier(cores: Array, window: int) -> None:
    """Mark the values before each segment as unknown."""
    counts = cores[:, :1].copy().view(np.int64)
    cores[:, _HEAD : _HEAD + window][np.arange(window) >= counts] = np.nan


@step
def oldest(core: Array, window: int) -> float:
    t = rank_window.count(core)
    return core[_HEAD + (t if t < window else 0)]


@step
def take(series: Series, window: int, value: float, position: int) -> None:
    t, values, _ = rank_window.contents(series.values, window)
    increment = trend.increment(series.guards.line, t + 1, values[-1] if t else value, value)
    _push(series.values, series.guards.of_values, window, value, position)
    uneven.learn(series.uneven, rank_window.contents(series.values, window).values, t + 1)
    if t:
        _push(series.increments, series.guards.of_increments, window, increment, position)


@step
def restart(series: Series, window: int, kept: int, left_out: int, room: Array) -> None:
    """Start a segment with the newest `kept` points.

    The newest `left_out` are too plainly a change to learn from.
    """
    ring, t = series.values[_HEAD : _HEAD + window], min(rank_window.count(series.values), window)
    for i in range(window):
        room[i] = ring[(t - kept + i) % window]
    _end(series.values, series.guards.of_values, window, left_out)
    _end(series.increments, series.guards.of_increments, window, left_out)
    for i in range(kept, window):
        ring[i] = room[i]
    trend.forget(series.guards.line)
    series.guards.lead_in = 0
    for i in range(kept):
        take(series, window, room[i], series.timeline.points - kept + i)


@step
def drop_lead_in(series: Series, window: int, room: Array) -> None:
    """Once the jump test has enough newer points. The rank tests must not see an alarm's own."""
    t = rank_window.count(series.values)
    if series.guards.lead_in and t == series.guards.lead_in + LEAD_IN:
        restart(series, window, LEAD_IN, t, room)


@step
def _push(core: Array, cpm: Record, window: int, value: float, position: int) -> None:
    t, _, ranks = rank_window.contents(core, window)
    if t >= window:
        dependence.learn(cpm.dependence, (ranks[0] - 0.5) / t)
    cpm.kendall += 2 * rank_window.push_value(core, window, value, position) - t - 2


@step
def _end(core: Array, cpm: Record, window: int, left_out: int) -> None:
    t, _, ranks = rank_window.contents(core, window)
    dependence.end_segment(cpm.dependence, ranks, t, left_out)
    rank_window.reset(core)
    cpm.kendall = 0.0
