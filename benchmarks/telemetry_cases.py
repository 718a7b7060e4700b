"""The simulated cases that monitors are judged on, shared by the benchmark and the tests."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import signals
from benchmarks.signals import Floats, Signal
from cpmstream.config import MonitorConfig
from cpmstream.monitors import Event, Monitor, SeriesSet
from cpmstream.monitors.observations import Observations
from cpmstream.monitors.test.model.constants import Constants

GAP = 300  # seconds between observations, so that a day has 288


class Change(NamedTuple):
    signal: Signal
    at: int
    within: int


def _step(signal: Signal, size: float, within: int, at: int = 1000) -> Change:
    return Change(partial(signals.step, signal=signal, at=at, size=size), at, within)


def _bend(before: float, after: float, signal: Signal = signals.noise) -> Signal:
    return partial(signals.bend, at=BEND_AT, slopes=(before, after), signal=signal)


def _leak(signal: Signal, slope: float, within: int) -> Change:
    return Change(partial(signals.bend, at=2000, slopes=(0, slope), signal=signal), 2000, within)


def _soft(over: int, at: int) -> Change:
    smooth = partial(signals.autoregressive, rho=0.95)
    return Change(
        partial(signals.soft_step, signal=smooth, at=at, size=10, over=over), at, over + 15
    )


def _switch(signal: Signal, then: Signal, within: int, at: int = 3000) -> Change:
    return Change(partial(signals.switch, signal=signal, at=at, then=then), at, within)


STATIONARY: dict[str, Signal] = {
    "Independent": signals.noise,
    "Rounded": signals.rounded,
    "90% zeros": signals.mostly_zeros,
    "Heavy-tailed, t(2)": signals.heavy_tailed,
    "AR(0.5)": signals.ar_half,
    "AR(0.9)": signals.ar_strong,
}
TRENDING: dict[str, Signal] = {"Random walk": signals.walk, "Ramp": signals.ramp}
SEASONAL: dict[str, Signal] = {
    "Daily cycle": partial(signals.cycle, period=288),
    "Daily square wave": partial(signals.square_wave, period=288),
}
RECURRING: dict[str, Signal] = {
    "Bursts of mean length 10": signals.bursts,
    "Bursts of varied height": partial(signals.on_off, on=10, off=200, varied=True),
    "Tall, frequent bursts": signals.busy,
    "On and off, mean stay 30": partial(signals.on_off, on=30, off=30),
    "On and off, mean stay 200": partial(signals.on_off, on=200, off=200),
    "Sawtooth": signals.sawtooth,
    "GARCH": signals.garch,
    "Slow wander in noise": signals.wander,
}
CHANGES = {
    "Step of 1.5, independent": _step(signals.noise, 1.5, 30),
    "Tripled spread": Change(partial(signals.spread, at=1000, factor=3), 1000, 30),
    "Step of 2, AR(0.5)": _step(signals.ar_half, 2, 60),
    "Step of 4, AR(0.9)": _step(signals.ar_strong, 4, 60),
    "Step of 6, AR(0.9)": _step(signals.ar_strong, 6, 60),
    "Step of 6 after only 50 points": _step(signals.noise, 6, 30, at=50),
}
AMONG_BURSTS = {
    "Idle level up 12, among tall bursts": _step(signals.busy, 12, 128),
    "Idle level down 12, among tall bursts": _step(signals.busy, -12, 128),
}
LASTING = {
    "Leak of 0.02 a point, AR(0.9)": _leak(signals.ar_strong, 0.02, 1000),
    "Leak of 0.02, AR(0.98)": _leak(signals.ar_slow, 0.02, 1000),
    "Leak of 0.02, under a sawtooth of 20": _leak(signals.garbage, 0.02, 1000),
    "Leak of 0.02, under a daily cycle": _leak(SEASONAL["Daily cycle"], 0.02, 2000),
    "Leak of 0.05, among tall bursts": _leak(signals.busy, 0.05, 2000),
    "Leak of 0.002, AR(0.9)": _leak(signals.ar_strong, 0.002, 3000),
    "Step of 10 over 7 points, AR(0.95), after 300": _soft(7, 300),
    "The same over 50 points": _soft(50, 300),
    "The same over 10 points, after 50": _soft(10, 50),
    "A daily cycle goes flat": _switch(SEASONAL["Daily cycle"], signals.noise, 300),
    "A solar panel dies": _switch(signals.daylight, lambda rng, n: np.zeros(n), 576, 14 * 288),
    "On and off stays on": _switch(
        RECURRING["On and off, mean stay 30"], lambda rng, n: rng.normal(6, 1, n), 1000
    ),
    "90% zeros becomes steady": _switch(
        signals.mostly_zeros, lambda rng, n: rng.normal(0.5, 0.1, n), 100
    ),
    "A wandering sensor freezes": Change(
        partial(signals.frozen, signal=signals.ar_slow, at=2000), 2000, 60
    ),
    "A coarse total doubles its pace": Change(partial(signals.ticks, at=2000, factor=2), 2000, 300),
    "A coarse total stops": Change(partial(signals.ticks, at=2000, factor=0), 2000, 300),
}
BEND_AT = 500
CLEAR_BENDS = {
    "1 to 2, without noise": _bend(1, 2, lambda rng, n: np.zeros(n)),
    "0 to 0.5": _bend(0, 0.5),
    "0.5 to 0": _bend(0.5, 0),
    "0.5 to -0.5": _bend(0.5, -0.5),
    "0.3 to 0.8": _bend(0.3, 0.8),
    "A walk's drift, 0 to 3": _bend(0, 3, signals.walk),
}
GENTLE_BENDS = {"0.1 to 0": _bend(0.1, 0), "0 to 0.05": _bend(0, 0.05)}
GAPS: dict[str, Signal] = {
    "Poisson": signals.poisson_gaps,
    "Heavy-tailed": lambda rng, n: rng.lognormal(0, 2, n),
    "A heartbeat that misses beats": lambda rng, n: rng.normal(10 * rng.geometric(0.97, n), 0.05),
    "Correlated, AR(0.5)": lambda rng, n: np.exp(signals.ar_half(rng, n)),
    "Frequent bursts": partial(signals.bursty_gaps, on=10, off=20, faster=10),
    "A daily cycle": signals.cyclic_gaps,
    "Long bursts": partial(signals.bursty_gaps, on=50, off=100, faster=5),
    "Rare bursts": partial(signals.bursty_gaps, on=10, off=200, faster=20),
}


def slowing(gaps: Signal, factor: float, at: int) -> Change:
    return Change(partial(signals.slowed, signal=gaps, at=at, factor=factor), at, 128)


def sample(signal: Signal, count: int, length: int) -> list[Floats]:
    rng = np.random.default_rng(20)
    return [signal(rng, length) for _ in range(count)]


def watcher(constants: Constants | None = None, **settings: Any) -> Callable[[Floats], list[Event]]:
    """Gives the events of one series under a monitor. For `arrivals` the values are the gaps."""
    monitor = Monitor(MonitorConfig(name="m", **settings), constants=constants)

    def watch(values: Floats) -> list[Event]:
        rows = np.arange(len(values))
        seconds = np.cumsum(values) if monitor.config.kind == "arrivals" else rows * GAP
        times = (seconds * 10**6).astype(np.int64)
        observations = Observations([b""] * len(values), values, times, rows)
        return SeriesSet(monitor).apply(observations)

    return watch


def share_found(alarms: Callable[[Floats], list[int]], change: Change, count: int) -> float:
    """The share of series with an alarm in time. `alarms` gives the indices of a series' alarms."""
    series = sample(change.signal, count, change.at + change.within)
    return float(np.mean([any(index >= change.at for index in alarms(x)) for x in series]))


def waits(alarms: Callable[[Floats], list[int]], change: Change, count: int) -> list[list[int]]:
    """For each series, how long after the change each alarm of the next 3,000 points came."""
    series = sample(change.signal, count, change.at + 3000)
    return [[index - change.at for index in alarms(x) if index >= change.at] for x in series]


def share_with_one_event(watch: Callable[[Floats], list[Event]], bend: Signal, count: int) -> float:
    """The share of series whose only event lies within 5 points of the bend."""
    found = [watch(values) for values in sample(bend, count, 2 * BEND_AT)]
    return float(np.mean([len(e) == 1 and abs(e[0].change_index - BEND_AT) <= 5 for e in found]))
