"""The step for one monitor: its state, and its kernel over a batch."""

import numpy as np

from cpmstream.config.monitor import MonitorConfig
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.expect import cold_start, loop, offsets
from cpmstream.monitors.expect.constants import DELAY, FEWEST, RECALLED
from cpmstream.monitors.expect.peers.published import Published
from cpmstream.monitors.expect.relation import Terms, scale_slope
from cpmstream.monitors.expect.waiting import WAITING
from cpmstream.monitors.series.slots import Parts


class Expectation:
    def __init__(self, config: MonitorConfig, accept_after: float) -> None:
        self._given, self._accept_after = config.given, float(accept_after)
        self._terms = terms = Terms.of(len(config.given), bool(config.peers))
        self.layout = {"expectation": loop.EXPECTATION, "moments": terms.moments, **offsets.LAYOUT}
        if config.peers:
            means = np.dtype(("f8", (DELAY, terms.drivers + 1)))
            self.layout |= {"waiting": WAITING, "waiting_means": means}

    def expect(self, parts: Parts, readings: loop.Readings, published: Published | None) -> Array:
        """An `EXPECTED` row for each. Their values, times and indices become those to test."""
        rows, terms = np.zeros(len(readings.slots), loop.EXPECTED), self._terms
        waiting = parts.get("waiting", np.zeros(0, WAITING))
        state = (
            parts["expectation"],
            parts["moments"],
            waiting,
            parts.get("waiting_means", np.zeros((0, 0, 0))),
        )
        published = published or Published.none(len(rows))
        loop.expect(state, readings, published, terms, self._accept_after, terms.room(), rows)
        return rows

    def charted(self, parts: Parts, slot: int, tested: Array) -> tuple[Array, Array | None]:
        """The newest of a series' tested values as readings, and what was expected of them."""
        own, moments = parts["expectation"][slot], parts["moments"][slot]
        if own["mode"] == loop.ALONE and not self._given:
            return tested, None
        reference, tested = own["relation"]["reference"], tested[-RECALLED:]
        expected = reference + offsets.newest(parts, slot)[RECALLED - len(tested) :]
        slope = scale_slope(own["relation"], moments, self._terms)
        scales = offsets.scales(expected - moments[self._terms.width - 1], 1.0, slope)
        return expected + (tested - reference) * scales, expected

    def standing(self, parts: Parts, slot: int) -> str | None:
        """In words, why the series is not judged as its settings say, if it is not."""
        own = parts["expectation"][slot]
        if own["mode"] == loop.ALONE:
            return f"It is judged alone: fewer than {FEWEST} of its group report at its times."
        if own["against"]:
            return "It is not judged at present: too few of its peers have reported."
        if own["cold_start"]["stage"] == cold_start.OUTLIER:
            return "It has been unlike its peers from its first readings."
        if own["relation"]["outside"] and self._given:
            drivers = " or ".join(self._given)
            return f"It is not judged at present: {drivers} is outside the range that it has seen."
        return None


def rounds(slots: Array, restarts: Array) -> Array:
    """For each point, how many times its series has begun afresh so far in the batch."""
    if not restarts.any():
        return np.zeros(len(slots), np.int64)
    order = np.argsort(slots, kind="stable")
    totals = np.cumsum(restarts[order])
    firsts = np.searchsorted(slots[order], slots[order])
    found = np.empty(len(slots), np.int64)
    found[order] = totals - totals[firsts] + restarts[order][firsts]
    return found
