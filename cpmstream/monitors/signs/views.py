"""A series seen in ten ways, at scales from one point to 243.

The finer views are running medians, so that a spike shows only in the finest. The history's own
ladder will not serve: it has blocks and ranges, where a sign needs each point and its level.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip

V1, D3, A3, V9, D9, A9, V27, V81, A81, V243 = range(10)
"""Of so many points: V is the level, D its change over as many, and A the size of the moves."""
COUNT = 10
LEVEL, JUMP, UNREST = range(3)
KINDS = (LEVEL, JUMP, UNREST, LEVEL, JUMP, UNREST, LEVEL, LEVEL, UNREST, LEVEL)
POINTS = (1, 3, 3, 9, 9, 9, 27, 81, 81, 243)
SCALES = (0, 0, 0, 1, 1, 1, 2, 3, 3, 4)
"""Views of one scale tell of the same thing, so only the strongest counts."""

VIEWS = np.dtype(
    [
        ("now", "f4", COUNT),
        *((name, "f4", 3) for name in ("v1", "a1", "b3", "a3", "b9", "b27", "a27", "b81")),
        ("v3", "f4", 4),
        ("v9", "f4", 4),
        ("sums", "f4", 2),  # of the open block of 27, for V81 and A81
    ]
)


@step
def take(views: Record, count: int, value: float, low: float, high: float, means: bool) -> int:
    """Add the `count`th point. Returns how many of the views, from the first, have a new value.

    The coarse views are means of the values held between `low` and `high`. With `means` so are
    V9 and V27, for values of which a median says little.
    """
    now = views.now
    # From the nearer of the last two, so that the way back from a spike is not a second move.
    _push(views.a1, min(abs(value - views.v1[0]), abs(value - views.v1[1])))
    _push(views.v1, value)
    _push(views.v3, _centre(views.v1, means))
    now[V1], now[D3], now[A3] = value, views.v3[0] - views.v3[3], _centre(views.a1, means)
    views.sums[0] += clip(value, low, high) / 27
    views.sums[1] += min(now[A3], high - low) / 27
    if count % 3:
        return V9
    _push(views.b3, views.v3[0])
    _push(views.a3, now[A3])
    _push(views.v9, _centre(views.b3, means))
    now[V9], now[D9], now[A9] = views.v9[0], views.v9[0] - views.v9[3], _centre(views.a3, means)
    if count % 9:
        return V27
    _push(views.b9, now[V9])
    now[V27] = _centre(views.b9, means)
    if count % 27:
        return V81
    _push(views.b27, views.sums[0])
    _push(views.a27, views.sums[1])
    views.sums[0] = views.sums[1] = 0
    now[V81], now[A81] = _centre(views.b27, True), _centre(views.a27, True)
    if count % 81:
        return V243
    _push(views.b81, now[V81])
    now[V243] = _centre(views.b81, True)
    return COUNT


@step
def _centre(values: Array, mean: bool) -> float:
    a, b, c = np.float64(values[0]), np.float64(values[1]), np.float64(values[2])
    return (a + b + c) / 3 if mean else max(min(a, b), min(max(a, b), c))


@step
def _push(newest_first: Array, value: float) -> None:
    for i in range(len(newest_first) - 1, 0, -1):
        newest_first[i] = newest_first[i - 1]
    newest_first[0] = value
