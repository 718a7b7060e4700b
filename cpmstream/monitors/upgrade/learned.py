"""What an earlier release had learned of each series, in one form whatever it stored.

A part that a format or a monitor lacked counts as zeros, which say nothing.
"""

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.test.model.constants import SCALES
from cpmstream.monitors.test.model.views import METRIC, SPAN
from cpmstream.monitors.upgrade import layouts
from cpmstream.monitors.upgrade.layouts import BLOCKS, KNOTS, TURN

LEARNED = np.dtype(
    [
        ("held", "i8"),  # points since the last change
        ("level", "f8"),  # their mean
        ("quantiles", "f8", 2),  # their usual extremes, as distances below and above it
        ("extremes", "f8", 2),  # the same for the last epochs, whatever changed in them
        ("ranges", "f8", SCALES),  # of a few means in a row, at each of the model's scales
        ("jumps", "f8", 2),  # the usual extremes of a move over 3 points and over 9
        ("move", "f8"),  # the mean, from point to point
        ("loudness", "f8", 2),  # its usual extreme over 9 points and over 81
        ("grain", "f8"),
        ("longest_run", "f8"),
        ("trending", "?"),
        ("told", "?"),  # whether it has given a finding, and not yet that it is back
    ],
    align=True,
)

HABIT = 3
"""The usual extreme was the third highest."""
_FEWEST_EPOCHS = 4
_TAIL = 1 / 1000  # of the points, that lie past a usual extreme: about three in eight days
_TRENDING = 2.5  # mean errors that a line's own deviation must exceed: 80% of the variance
_MOVE = 2 / np.sqrt(np.pi)  # between two independent values, in deviations
_OF_SCALE = np.abs(np.log(SPAN[:, None] / np.array(BLOCKS))).argmin(axis=1)


def part(old: Parts, name: str, dtype: np.dtype) -> Array:
    return old[name] if name in old else np.zeros(len(old["accepted"]), dtype)


def gather(kind: int, old: Parts, new: Parts) -> Array:
    learned = np.zeros(len(new["ring"]), LEARNED)
    watch = part(old, "watch", layouts.WATCH)
    _from_history(part(old, "history", layouts.HISTORY), learned)
    if kind == METRIC:
        _from_guards(old["guards"], old["values"], learned)
        _from_findings(watch, part(old, "past", layouts.EXTREMES), learned)
    else:
        _from_segment(old["segment"], new, learned)
    is_open = (watch["is_open"] != 0) & (watch["told"] > 0)
    learned["told"] = is_open | watch["leapt"] | (watch["away"] & watch["away_told"])
    return learned


def _from_history(history: Array, learned: Array) -> None:
    """One fault widens up to three turns, so the fourth widest counts where there are plenty."""
    turns, wide = history["count"][:, None] // (TURN * np.array(BLOCKS)), history["scales"]["wide"]
    usual = np.where(turns >= 2 * TURN, wide[:, :, HABIT], wide[:, :, HABIT - 1])
    learned["ranges"] = usual[:, _OF_SCALE]
    noise = np.where(history["stuck"], history["noise_before_run"], history["noise"])
    learned["move"], learned["longest_run"] = _MOVE * noise, history["longest_runs"].max(axis=1)


def _from_segment(segment: Array, new: Parts, learned: Array) -> None:
    ring = new["ring"]
    ages = (new["timeline"]["cursor"][:, None] - 1 - np.arange(ring.shape[1])) % ring.shape[1]
    total = np.where(ages < segment["held"][:, None], ring, 0).sum(axis=1)
    learned["held"] = held = segment["held"] + segment["left"]
    learned["level"] = (total + segment["left"] * segment["mean"]) / np.maximum(held, 1)


def _from_guards(guards: Array, values: Array, learned: Array) -> None:
    window, rows = values["ring"].shape[1], np.arange(len(values))
    learned["held"], learned["level"] = values["count"], guards["mean"]
    explained = np.abs(guards["products"])
    error = guards["mean_error"] * np.sqrt(guards["age_squares"] * guards["weight"])
    learned["trending"] = (values["count"] >= 2 * window) & (explained > _TRENDING * error)

    left = values["count"] - window
    beyond, ranks = np.maximum(left * _TAIL, HABIT)[:, None], values["ranks"]
    low = np.minimum((ranks < beyond).sum(axis=1), KNOTS - 1)
    high = np.maximum((ranks <= left[:, None] + 1 - beyond).sum(axis=1) - 1, 0)
    below = guards["mean"] - values["knots"][rows, low]
    above = values["knots"][rows, high] - guards["mean"]
    learned["quantiles"] = np.where(left >= KNOTS, np.maximum([below, above], 0), 0).T


def _from_findings(watch: Array, extremes: Array, learned: Array) -> None:
    """Each epoch's extremes are taken from its own middle, so that a step leaves no trace."""
    closed = np.arange(extremes.shape[-1]) < watch["epochs"][:, None]
    closed &= watch["epochs"][:, None] >= _FEWEST_EPOCHS
    known = np.where(np.isfinite(extremes) & closed[:, None, None], extremes, np.nan)
    lows, highs = known[:, 0].astype(np.float64), -known[:, 1].astype(np.float64)
    middles = (lows + highs) / 2
    middle = middles[:, layouts.LEVEL_243]
    middle = np.where(np.isnan(middle), middles[:, layouts.LEVEL_81], middle)
    distances = [middle - lows[:, layouts.SINGLE], highs[:, layouts.SINGLE] - middle]
    learned["extremes"] = _usual(np.stack(distances, axis=1))
    learned["loudness"] = _usual(highs[:, [layouts.LOUDNESS_9, layouts.LOUDNESS_81]])
    jumps = np.fmax(highs, -lows)[:, [layouts.JUMP_3, layouts.JUMP_9]]
    learned["jumps"] = _usual(jumps)
    learned["grain"] = watch["grain"]


def _usual(by_epoch: Array) -> Array:
    usual: Array = np.sort(np.fmax(by_epoch, 0))[..., -HABIT]
    return usual
