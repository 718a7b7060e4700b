"""An event's trace: the points before and after a change, at the scale at which it was found."""

import math
from collections.abc import Callable

import numpy as np

from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.event import Trace, time_text
from cpmstream.monitors.follow.trace.blocks import BLOCK, earlier_blocks
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME
from cpmstream.monitors.points import SPREAD

MOST_POINTS = 64

_SPAN = 2.5  # times the points since the change
_FINE = 48  # points or means from the window, where blocks may come before them
_AFTER = 6  # means after a change of rate, which single points do not show
_DIGITS = 4  # of the range of the values
_YEAR_10000 = 253_402_300_800 * MICROSECONDS


def trace_of(
    kind: str,
    detection: Record,
    window: Array,
    ladder: Record | None,
    show: Callable[[Array], Array],
) -> Trace:
    """`window` and `ladder` are as they stood at the detection. `show` undoes the conditioning."""
    window = window[~np.isnan(window["value"])]
    since = _since(detection, window["time"])
    spread, wanted = detection["aspect"] == SPREAD, math.ceil(_SPAN * since)
    if kind != "metric":
        size = max(since // _AFTER, min(since, 3))
        wanted = max(wanted, 4 * _AFTER * size if since < len(window) else 0)
    elif wanted <= MOST_POINTS:
        size, wanted = 1, MOST_POINTS
    else:
        size = -(-wanted // _FINE)
    # Means would hide a change of spread.
    points = _coarse(window[-wanted:], size, since, pick=spread and kind == "metric")
    if ladder is not None and len(window) < wanted and not (spread and since < len(window)):
        blocks = earlier_blocks(ladder, window, wanted, size // 2)
        points = np.concatenate([blocks, points])[-MOST_POINTS:]
    values, times = in_units(kind, points["value"]), points["time"]
    if points["age"][0] <= since:  # nothing reaches back to the change but the level before it
        values = np.append(detection["before_level"], values[1 - MOST_POINTS :])
        times = np.append(_before(detection["changed_at"], times), times[1 - MOST_POINTS :])
    return Trace(time_texts(_in_order(times)), rounded(show(values)))


def in_units(kind: str, means: Array) -> Array:
    """Gaps become arrivals a second."""
    return 1 / np.maximum(means, 1 / MICROSECONDS) if kind == "arrivals" else means


def time_texts(times: Array) -> list[str | None]:
    """`time_text` of each, several times as fast."""
    if not 0 <= times.min() <= times.max() < _YEAR_10000:
        return list(map(time_text, times.tolist()))
    texts: list[str] = times.astype("M8[us]").astype("U26").tolist()
    return [text.removesuffix(".000000").removesuffix("000") + "Z" for text in texts]


def rounded(values: Array) -> list[float]:
    """With the digits that a chart can show."""
    listed = np.clip(values, -1e300, 1e300).tolist()
    low, high = min(listed), max(listed)
    spare = math.log10(max(-low, high) / (high - low)) if high > low else 15
    digits = min(_DIGITS + max(round(spare), 0), 15)
    return [float(f"{value:.{digits}g}") for value in listed]


def _since(detection: Record, times: Array) -> int:
    """The points since the change. Thinning makes them fewer than the observations."""
    since = max(int(detection["detection_index"] - detection["change_index"]) + 1, 1)
    if NO_TIME < times[0] < detection["changed_at"] <= times[-1]:
        return min(since, int(np.count_nonzero(times >= detection["changed_at"])))
    return since


def _coarse(window: Array, size: int, since: int, pick: bool) -> Array:
    """Runs of about `size` points, none of which lies across the change, as `BLOCK`."""
    count, change = len(window), max(len(window) - since, 0)
    before = np.arange(change % size if change >= size else 0, change, size)
    after = np.arange(change, max(count - size, change) + 1, size)
    starts = np.concatenate([before, after])
    lengths = np.diff(starts, append=count)
    middles = starts + lengths // 2
    points = np.empty(len(starts), BLOCK)
    if pick or size == 1:
        points["value"] = window["value"][middles]
    else:
        points["value"] = np.add.reduceat(window["value"], starts) / lengths
    points["time"], points["age"] = window["time"][middles], count - middles
    return points


def _before(changed_at: int, times: Array) -> int:
    if NO_TIME in (changed_at, times[-1]):
        return NO_TIME
    return int(min(changed_at, times[0])) - max(int(times[-1] - changed_at) // 2, 1)


def _in_order(times: Array) -> Array:
    """Blocks are dated by interpolation, and points may come out of order."""
    return np.minimum.accumulate(times[::-1])[::-1]
