"""A series' relation to its drivers: least squares with a fading memory, which no fault teaches.

The terms are each driver and its square, and the peers' level and its trend. A point is

- *wild* if one of its numbers is absurd. It is not learned from.
- *outside* if a driver is beyond its known range. The range grows where the relation still fits.
- *away* if its residual, or the recent ones together, are far out. It is not learned from, until
  that has lasted for `accept_after`. Then the level is accepted, with no step in what is tested.
"""

import math
from typing import NamedTuple

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip
from cpmstream.monitors.expect.constants import (
    DAY,
    FORGETTING,
    GAIN_DOUBT,
    LEAST_MEMORY,
    LEAST_SCALE,
    MARGIN,
    MEMORY,
    OUTLYING,
    POINTS_A_TERM,
    RUN,
    SINGLE,
    SUSPECT,
    WILD,
)
from cpmstream.monitors.test.model.constants import LASTING, SETTLED

RELATION = np.dtype(
    [
        ("variance", "f8"),  # of the residuals
        ("reference", "f8"),  # what is tested is this plus the residual
        ("weight", "f4"),  # the points that it remembers
        ("learned", "f4"),  # the seconds that they took
        ("away", "f4"),  # the seconds for which it has learned nothing
        ("offset", "f4"),  # the mean and the deviation of the residuals meanwhile
        ("offset_spread", "f4"),
        ("recent", "f4"),  # the running mean of the residuals, in deviations
        ("wander", "f4"),  # the variance of that
        (
            "growth",
            "f4",
        ),  # of the noise with the value: -1/2 is none, and 1/2 in proportion
        ("seen", "u1"),  # points, up to the three that it starts from
        ("wild", "u1"),  # points in a row
        ("outside", "?"),
        ("ready", "?"),
    ]
)

_START = 3  # points, whose median one wild value does not move
_ROUNDING = 1e-9
_MEAN_ABSOLUTE = 0.8  # of normal noise, in deviations


class Terms(NamedTuple):
    """A point is a row of the drivers, the peers' two terms, the squares, and last the value."""

    drivers: int
    raw: int
    """Those before the squares. Each has a range."""
    width: int

    @classmethod
    def of(cls, drivers: int, peers: bool) -> "Terms":
        return cls(drivers, drivers + 2 * peers, 2 * drivers + 2 * peers + 1)

    @property
    def moments(self) -> np.dtype:
        """The means, the lows, the highs, the squares' origins, and the lower covariances."""
        triangle = self.width * (self.width + 1) // 2
        return np.dtype(("f8", self.width + 2 * self.raw + self.drivers + triangle))

    def room(self) -> Array:
        return np.zeros((self.width + 1, self.width))


class Fit(NamedTuple):
    expected: float
    doubt: float
    """The deviation of a residual here, with the relation's own error."""
    beyond: float
    """What it would change at most, had the peers' terms stayed inside their range."""
    outside: bool
    scale: float
    """Of the noise here, beside that at the mean. Residuals are divided by it."""
    slope: float
    """Of the scale, by the expected value."""


@step
def forget(relation: Record, moments: Array) -> None:
    relation.weight = relation.learned = relation.variance = 0.0
    relation.away = relation.recent = relation.wander = relation.growth = 0.0
    relation.seen = relation.wild = 0
    relation.outside = relation.ready = False
    moments[:] = 0.0


@step
def usual_gain(value: float, level: float, spread: float) -> float:
    """Quantities with a true zero move in proportion. Others, such as degrees, move alike."""
    return value / level if value * level > 0 and abs(level) > 2 * spread else 1.0


@step
def predict(relation: Record, moments: Array, terms: Terms, point: Array, room: Array) -> Fit:
    """Fills in the point's squares. The covariances are factored as L D L', in `room`."""
    drivers, raw, width = terms
    last = width - 1
    for j in range(drivers):
        point[raw + j] = (point[j] - moments[width + 2 * raw + j]) ** 2
    if relation.seen < _START:
        return Fit(np.nan, np.inf, 0.0, False, 1.0, 0.0)
    gain = ridge = 0.0
    if raw > drivers:
        spread = math.sqrt(moments[_at(terms, drivers, drivers)])
        gain = usual_gain(moments[last], moments[drivers], spread)
        ridge = relation.variance / (relation.weight * (GAIN_DOUBT * gain) ** 2)
    expected, leverage, news = moments[last], 1.0, room[width]
    for j in range(last):
        prior = ridge if drivers <= j < raw else 0.0
        own = moments[_at(terms, j, j)] + prior
        pivot, news[j] = own, point[j] - moments[j]
        if j == drivers + 1 < raw:  # a lag is learned on small moves, and says little of a jump
            news[j] = clip(point[j], moments[width + j], moments[width + raw + j]) - moments[j]
        for k in range(j):
            pivot -= room[j, k] ** 2 * room[k, k]
            news[j] -= room[j, k] * news[k]
        known = pivot > _ROUNDING * own  # or the terms before it say the same
        room[j, j] = pivot if known else 0.0
        for i in range(j + 1, width):
            shared = moments[_at(terms, i, j)] + prior * gain * (i == last and j == drivers)
            for k in range(j):
                shared -= room[i, k] * room[j, k] * room[k, k]
            room[i, j] = shared / pivot if known else 0.0
        expected += room[last, j] * news[j]
        leverage += news[j] ** 2 / pivot if known else 0.0

    beyond, outside = 0.0, False
    for j in range(raw):
        low, high = moments[width + j], moments[width + raw + j]
        excess = max(low - point[j], point[j] - high) - MARGIN * (high - low)
        if excess > 0:
            beyond, outside = beyond + (abs(gain) * excess if j >= drivers else np.inf), True
    noise = max(math.sqrt(relation.variance), _ROUNDING * abs(expected), 1e-150)
    slope = (relation.growth + 1 / 2) / _size(moments, terms) * relation.ready
    scale = max(1 + slope * (expected - moments[last]), LEAST_SCALE)
    doubt = scale * noise * math.sqrt(1 + leverage / relation.weight)
    return Fit(expected, doubt, beyond, outside, scale, slope)


@step
def learn(
    relation: Record,
    moments: Array,
    terms: Terms,
    point: Array,
    fit: Fit,
    gap: float,
    accept_after: float,
) -> bool:
    """`gap` is the seconds since the last point. False if the relation must begin again."""
    if relation.seen < _START:
        _start(relation, moments, terms, point)
        return True
    wild = _is_wild(relation, moments, terms, point)
    relation.wild = min(relation.wild + 1, LASTING) if wild else 0
    if 0 < relation.wild < LASTING:
        return True
    residual = point[terms.width - 1] - fit.expected
    excess, reach = residual / fit.doubt, 1.0
    if not relation.ready:
        _add(relation, moments, terms, point, gap, reach, 1.0)
        noise = residual**2 * relation.variance / fit.doubt**2 if relation.variance else residual**2
        relation.variance += (noise - relation.variance) * min(2 / relation.weight, 1.0)
        relation.ready = relation.weight >= POINTS_A_TERM * terms.width
        relation.reference, relation.wander = moments[terms.width - 1], 1.0
        return True

    # Until it has seen a whole day, new ground is all that there is.
    early = relation.learned < DAY or relation.weight < LEAST_MEMORY / 2
    exploring = fit.outside and early
    patience = min(max(accept_after, SETTLED * gap), relation.learned)
    if fit.outside and not exploring:
        if relation.away or abs(excess) > OUTLYING / 2:
            relation.away += gap * (relation.away > 0 or relation.outside)
            return bool(relation.away <= patience)
        reach = 1 / RUN
    elif not exploring and _is_away(relation, excess):
        _stay_away(relation, residual, max(gap, _ROUNDING))
        if relation.away > patience:
            _accept(relation, moments, terms, fit)
        return True
    relation.away = 0.0
    held = clip(excess, -OUTLYING, OUTLYING)
    point[terms.width - 1] = fit.expected + held * fit.doubt
    trust = 1.0 if early else 1 / (1 + (relation.recent / (SUSPECT * _usual(relation))) ** 4)
    _add(relation, moments, terms, point, gap, reach, trust)
    rate, last = min(2 / relation.weight, 1.0) * trust, terms.width - 1
    size = _size(moments, terms)
    height, swing = (fit.expected - moments[last]) / size, moments[_at(terms, last, last)] / size**2
    growth = rate * (abs(held) / _MEAN_ABSOLUTE - 1) * height / (swing + MARGIN**2)
    relation.growth = clip(relation.growth + growth, -1 / 2, 1 / 2)
    variance = held**2 * relation.variance
    if not variance and relation.weight < LEAST_MEMORY:  # it has yet to show its noise
        variance = (residual / OUTLYING) ** 2
    relation.variance += (variance - relation.variance) * rate
    relation.wander += (relation.recent**2 - relation.wander) * rate
    return True


@step
def _stay_away(relation: Record, residual: float, gap: float) -> None:
    if not relation.away:
        relation.offset = relation.offset_spread = 0.0
    relation.away += gap
    rate, move = (
        min(FORGETTING * gap / relation.away, 1.0),
        clip(residual - relation.offset, -SINGLE, SINGLE),
    )
    relation.offset += rate * move
    relation.offset_spread = math.sqrt((1 - rate) * (relation.offset_spread**2 + rate * move**2))


@step
def _accept(relation: Record, moments: Array, terms: Terms, fit: Fit) -> None:
    """A steady offset keeps the relation. If the residuals swing, it is learned again."""
    moments[terms.width - 1] += relation.offset
    relation.reference += relation.offset / fit.scale
    if relation.offset_spread > OUTLYING / 2 * fit.doubt:
        relation.variance = (relation.offset_spread / fit.scale) ** 2
        relation.weight, relation.wander = min(relation.weight, LEAST_MEMORY), 1.0
    relation.away = relation.recent = 0.0


@step
def _is_away(relation: Record, excess: float) -> bool:
    """One outlier alone does not take it away, and it is not back until it is well inside."""
    most = SINGLE if relation.away else OUTLYING
    pull = clip(excess - relation.recent, -most, most)
    relation.recent += pull / (RUN if abs(excess) > 1 or not relation.away else 2)
    return bool(abs(relation.recent) > OUTLYING * _usual(relation) / (2 if relation.away else 1))


@step
def _usual(relation: Record) -> float:
    """The deviation of the recent residual: at least that of independent ones."""
    return min(math.sqrt(max(relation.wander, 1 / (2 * RUN - 1))), 1 - 1 / RUN)


@step
def _start(relation: Record, moments: Array, terms: Terms, point: Array) -> None:
    """Begin at the median of three points. Till then, means and variances hold the first two."""
    drivers, raw, width = terms
    relation.seen += 1
    for j in range(width):
        own = _at(terms, j, j)
        if raw <= j < width - 1:
            continue
        if relation.seen < _START:
            moments[j if relation.seen == 1 else own] = point[j]
            continue
        a, b, c = moments[j], moments[own], point[j]
        low, high = min(a, b, c), max(a, b, c)
        middle = max(min(a, b), min(max(a, b), c))
        near = min(middle - low, high - middle)
        moments[j], moments[own] = middle, near**2
        if j < raw:
            moments[width + j], moments[width + raw + j] = middle - near, middle + near
        if j < drivers:
            moments[width + 2 * raw + j] = middle
    if relation.seen == _START:
        relation.weight, relation.variance = 1.0, moments[_at(terms, width - 1, width - 1)]


@step
def _is_wild(relation: Record, moments: Array, terms: Terms, point: Array) -> bool:
    """Once the relation is ready, the value is held against that instead."""
    for j in range(terms.width):
        if j < terms.raw or (j == terms.width - 1 and not relation.ready):
            spread = math.sqrt(moments[_at(terms, j, j)])
            if relation.weight < RUN or not spread:  # a few points can lie close by chance
                spread = max(spread, abs(moments[j]) / RUN) or 1.0
            if abs(point[j] - moments[j]) > WILD * spread:
                return True
    return False


@step
def _add(
    relation: Record,
    moments: Array,
    terms: Terms,
    point: Array,
    gap: float,
    reach: float,
    trust: float,
) -> None:
    """The range goes the share `reach` of the way to the point, which weighs `trust`."""
    _, raw, width = terms
    relation.weight = relation.weight * (1 - trust * min(gap / MEMORY, 1 / LEAST_MEMORY)) + trust
    relation.learned += gap
    rate = trust / relation.weight
    for i in range(width):
        for j in range(i + 1):
            product, at = (point[i] - moments[i]) * (point[j] - moments[j]), _at(terms, i, j)
            moments[at] = (1 - rate) * (moments[at] + rate * product)
    for j in range(width):
        moments[j] += rate * (point[j] - moments[j])
    for j in range(raw):
        moments[width + j] += reach * min(point[j] - moments[width + j], 0.0)
        moments[width + raw + j] += reach * max(point[j] - moments[width + raw + j], 0.0)


def scale_slope(relation: Record, moments: Array, terms: Terms) -> float:
    """`Fit.slope`, for Python."""
    last = terms.width - 1
    size = max(abs(moments[last]), math.sqrt(moments[-1]), 1 / SINGLE)
    return float(
        (relation["growth"] + 1 / 2) / math.copysign(size, moments[last]) * relation["ready"]
    )


@step
def _size(moments: Array, terms: Terms) -> float:
    """The value's mean, but no nearer to zero than its own deviation."""
    last = terms.width - 1
    size = max(abs(moments[last]), math.sqrt(moments[_at(terms, last, last)]), 1 / SINGLE)
    return math.copysign(size, moments[last])


@step
def _at(terms: Terms, row: int, column: int) -> int:
    return terms.width + 2 * terms.raw + terms.drivers + row * (row + 1) // 2 + column
