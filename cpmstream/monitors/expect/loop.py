"""What happens to each reading of a series that has `given` or `peers`.

1. With peers, it waits until their level for its time is known. An earlier one goes on instead.
2. Without that level the series is not tested, and soon it is judged alone.
3. Its `relation` gives the expected value. What is tested is a fixed reference plus the residual.
4. In its `cold_start` it is held against its peers directly.
"""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record, clip
from cpmstream.monitors.expect import cold_start, waiting
from cpmstream.monitors.expect import relation as relations
from cpmstream.monitors.expect.constants import (
    BAND,
    DAY,
    FEWEST,
    HISTORY,
    OUTLYING,
    SINGLE,
    WARM_UP,
)
from cpmstream.monitors.expect.peers.published import Published, age_of, known_at, recalled
from cpmstream.monitors.expect.relation import RELATION, Fit, Terms
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME
from cpmstream.monitors.test.model.constants import LASTING, UNTIMED

UNDECIDED, WITH_PEERS, ALONE = range(3)

EXPECTATION = np.dtype(
    [
        ("relation", RELATION),
        ("time", "i8"),  # of the last point
        ("began", "i8"),  # the time of the first point of its cold start's streak
        ("cold_start", cold_start.COLD_START),
        ("residual", "f4"),  # the last that was tested
        ("reading", "f4"),  # the last, less the reference
        ("repeats", "u1"),  # of that
        ("rests", "?"),  # whether it has ever gone on after many repeats
        ("mode", "u1"),
        ("against", "u1"),  # points in a row that speak for the other mode
        ("missed", "u1"),  # the low bits of the group's bin when it last lacked a level
        ("begun", "?"),  # whether the tracker has had a point
        ("stale", "?"),  # whether what the tracker has learned no longer holds
    ]
)

EXPECTED = np.dtype(
    [
        ("reading", "f8"),
        ("expected", "f8"),  # NaN for a series that is judged alone
        ("reference", "f8"),
        ("index", "i8"),
        ("began", "i8"),  # the time of the first point that spoke for what has `happened`
        ("bar", "f4"),  # the distance that it took
        ("band", "f4"),  # how far from the expected value peers usually lie
        ("doubt", "f4"),  # see `Fit`
        ("scale", "f4"),
        ("slope", "f4"),
        ("peers", "u2"),
        ("happened", "u1"),  # in its cold start
        ("stage", "u1"),
        ("restart", "?"),  # the tracker must begin afresh with this point
        ("exact", "?"),  # its peers have not moved either, so a repeat is no sticking
        ("alone", "?"),
        ("outside", "?"),
    ],
    align=True,
)


class Readings(NamedTuple):
    """A row for each observation. `expect` puts what is to be tested in their place."""

    slots: Array
    values: Array
    times: Array
    indices: Array
    drivers: Array
    positions: Array


@kernel
def expect(
    state: tuple[Array, ...],
    readings: Readings,
    published: Published,
    terms: Terms,
    accept_after: float,
    room: Array,
    out: Array,
) -> None:
    point, reading = np.zeros(terms.width), np.zeros(terms.drivers + 1)
    _expect(state, readings, published, terms, accept_after, (room, point, reading), out)


@step
def _expect(
    state: tuple[Array, ...],
    readings: Readings,
    published: Published,
    terms: Terms,
    accept_after: float,
    rooms: tuple[Array, Array, Array],
    out: Array,
) -> None:
    owns, all_moments, waitings, means = state
    (room, point, reading), drivers = rooms, terms.drivers
    for i, slot in enumerate(readings.slots):
        own, moments, row, time = owns[slot], all_moments[slot], out[i], readings.times[i]
        reading[drivers], readings.values[i], row.expected = readings.values[i], np.nan, np.nan
        row.scale = 1.0
        if not np.isfinite(reading[drivers]):
            continue
        for j in range(drivers):
            reading[j] = readings.drivers[i, j]
        level = published.history[0, 0]
        if terms.raw > drivers:
            group = published.groups[i]
            known = known_at(published, group, readings.positions[i])
            newest = recalled(published, group, known, 0)
            time, within, since = waiting.exchange(
                waitings[slot], means[slot], newest, reading, time
            )
            if since < 0:
                continue
            readings.times[i], readings.indices[i] = time, readings.indices[i] - since
            age = age_of(published, group, known, within)
            level = recalled(published, group, known, max(age, 0))
            if age < 0 and _is_backlog(own, newest, time):
                continue
            if not _choose_mode(own, moments, age >= 0 and level.count >= FEWEST):
                continue
            row.alone = own.mode == ALONE
            point[drivers] = 0.0 if row.alone else level.level
            point[drivers + 1] = 0.0 if row.alone else level.trend
            if not row.alone:
                row.peers, row.exact = level.count - 1, level.still
        for j in range(drivers):
            point[j] = reading[j]
        row.reading = tested = point[terms.width - 1] = reading[drivers]
        gap = UNTIMED if time == NO_TIME else (time - own.time) / MICROSECONDS * (own.time != 0)
        own.time, row.index = time, readings.indices[i]
        if drivers or not row.alone:
            fit = relations.predict(own.relation, moments, terms, point, room)
            tested = _judge(
                own, moments, terms, point, fit, level, clip(gap, 0.0, 7 * DAY), accept_after, row
            )
        if not np.isnan(tested):
            readings.values[i], row.restart = tested, own.stale and own.begun
            own.begun, own.stale = True, False
        own.stale |= row.happened > cold_start.LEFT


@step
def _is_backlog(own: Record, newest: Record, time: int) -> bool:
    """Old readings in a burst, as after a stall, count as one towards judging it alone."""
    if newest.count < FEWEST or time >= newest.start or own.mode != WITH_PEERS:
        return False
    before, own.missed = own.missed, newest.start // newest.width & 0xFF
    return bool(own.against and before == own.missed)


@step
def _choose_mode(own: Record, moments: Array, has_peers: bool) -> bool:
    """Whether the point can be judged. Each change costs what was learned, so few are made."""
    if own.mode == UNDECIDED and has_peers:
        own.mode = WITH_PEERS
    own.against = own.against + 1 if has_peers == (own.mode == ALONE) else 0
    if own.against >= (WARM_UP if has_peers else HISTORY):
        own.mode, own.against, own.stale = WITH_PEERS if has_peers else ALONE, 0, True
        own.cold_start.stage, own.cold_start.streak = cold_start.WARM, 0
        relations.forget(own.relation, moments)
    return has_peers or own.mode == ALONE


@step
def _judge(
    own: Record,
    moments: Array,
    terms: Terms,
    point: Array,
    fit: Fit,
    level: Record,
    gap: float,
    accept_after: float,
    row: Record,
) -> float:
    """The value to test, or NaN."""
    relation, start = own.relation, own.cold_start
    row.expected, row.reference = fit.expected, relation.reference
    row.doubt, row.scale, row.slope = fit.doubt, fit.scale, fit.slope
    if row.peers:
        size = relations.usual_gain(moments[terms.width - 1], moments[terms.drivers], 0.0)
        row.band = BAND * level.noise * (size if abs(level.level) > OUTLYING * level.noise else 1)
        row.band *= fit.scale
    if row.peers and not terms.drivers and start.stage != cold_start.WARM:
        before = start.stage
        if _is_set_apart(own, fit, level, gap, accept_after, row):
            if row.happened > cold_start.LEFT and (
                before == cold_start.OUTLIER or row.happened == cold_start.ACCEPTED
            ):
                relations.forget(relation, moments)
            return float(row.reference + (row.reading - row.expected) / row.scale)
        own.stale |= before == cold_start.NEW and start.stage != before and not relation.ready

    if _is_stuck(own, row) and relation.ready and fit.beyond < np.inf:
        return float(row.reference + own.residual)

    # Beyond the range, only what no likely gain could explain is tested.
    residual, ready = row.reading - fit.expected, relation.ready
    row.outside = ready and fit.outside and abs(residual) <= OUTLYING * fit.doubt + fit.beyond
    if not relations.learn(relation, moments, terms, point, fit, gap, accept_after):
        relations.forget(relation, moments)
        own.stale = True
        return np.nan
    relation.outside, own.residual = fit.outside, clip(residual / fit.scale, -SINGLE, SINGLE)
    own.residual *= not row.outside
    return row.reference + residual / fit.scale if ready and not row.outside else np.nan


@step
def _is_stuck(own: Record, row: Record) -> bool:
    """A frozen sensor's residual is frozen too, or it would be back whenever its peers passed by.

    Not so for a series that is known to rest, or whose peers do: that may have failed to start.
    """
    reading = np.float32(row.reading - row.reference)
    own.rests |= own.repeats >= LASTING and (reading != own.reading or row.exact)
    own.repeats = min(own.repeats + 1, LASTING) if reading == own.reading else 0
    own.reading = reading
    return bool(own.repeats and not own.rests)


@step
def _is_set_apart(
    own: Record, fit: Fit, level: Record, gap: float, accept_after: float, row: Record
) -> bool:
    """Whether its cold start has the point, which the relation must then not learn."""
    start, relation, stage = own.cold_start, own.relation, own.cold_start.stage
    if stage == cold_start.NEW and np.isnan(level.noise):
        return False  # its peers are as new as it is
    from_start = stage in (cold_start.NEW, cold_start.OUTLIER)
    expected = level.level + level.centre if from_start else fit.expected
    # A relation's doubt grows while it learns nothing, and that must not look like a return.
    doubted = stage == cold_start.WARMING
    bar = cold_start.bar(start, level, fit.doubt if doubted else 0.0)
    distance = (row.reading - expected) / (bar + fit.beyond * doubted)
    row.happened = cold_start.follow(start, distance, gap, accept_after)
    own.began = own.time if abs(start.streak) == 1 else own.began
    row.began, row.bar = own.began, bar
    if not (start.streak or start.stage >= cold_start.OUTLIER or row.happened):
        return False
    if not relation.ready and not (relation.reference and own.begun):
        relation.reference = expected
    row.expected, row.reference, row.stage = expected, relation.reference, max(stage, start.stage)
    if from_start:
        row.band, row.scale, row.slope = BAND * np.hypot(level.spread, level.noise), 1.0, 0.0
    return True
