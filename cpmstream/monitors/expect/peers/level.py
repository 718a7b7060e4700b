"""Sums up one bin of a sample.

Each member has an offset and a gain to the level, so each of its readings implies a level. The
new level is the mean of those that lie near their median. It does not move when members of other
sizes come and go. A member that has left the others does not count, and learns nothing.
"""

import math

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record, clip
from cpmstream.monitors.expect.constants import (
    FEWEST,
    FEWEST_ALIKE,
    FORGETTING,
    GAIN_DOUBT,
    LEAST_MEMORY,
    OUTLYING,
    RUN,
    SINGLE,
    WARM_UP,
    WILD,
)
from cpmstream.monitors.expect.relation import usual_gain

GROUP = np.dtype(
    [
        ("level", "f8"),
        ("mean", "f8"),  # of the recent levels
        ("shift", "f8"),  # from the level to the value that is watched
        ("middle", "f8"),  # the median of the last readings
        ("begun", "?"),
    ]
)
MEMBER = np.dtype(
    [
        ("level", "f8"),  # the means of the group's level and of its own readings
        ("value", "f8"),
        ("squares", "f4"),  # of the level
        ("products", "f4"),
        ("noise", "f4"),
        ("gain", "f4"),
        ("recent", "f4"),  # the running mean of its residuals, in deviations
        ("wander", "f4"),  # the variance of that
        ("bins", "u2"),  # that it has learned from
        ("away", "u2"),
    ]
)

ROWS = 5
READINGS, _IMPLIED, _NOISES, _FITTED, _SPARE = range(ROWS)
_NEAR = 3.0  # deviations, inside which a mean loses nothing of normal noise
_LAG = 4  # bins that the trend looks back
_MAD = 1.4826


@step
def blank(out: Record) -> None:
    out.level = out.trend = out.centre = out.spread = 0.0
    out.noise, out.count, out.still = np.nan, 0, False


@step
def sum_up(
    group: Record, members: Array, reported: Array, patience: float, room: Array, out: Record
) -> float:
    """Fill in the level, and give the group's own value or NaN. `patience` is in bins.

    `room[READINGS]` has the readings of the members that have `reported`.
    """
    blank(out)
    out.count = count = len(reported)
    if count < FEWEST:
        return np.nan
    middle = _median(room[READINGS, :count], room[_SPARE])

    # Those that count: the settled members, or else all that have a relation, or else all.
    used = _implied(members, reported, RUN, room)
    known = used >= FEWEST
    if not known:
        used = _implied(members, reported, 1, room)
    level, noise, outliers = middle, np.inf, 0
    if used >= FEWEST:
        noise = _median(room[_NOISES, :used], room[_SPARE])
        centre, total, near = _median(room[_IMPLIED, :used], room[_SPARE]), 0.0, 0
        for implied in room[_SPARE, :used]:  # sorted, so the members' order rounds nothing
            if abs(implied - centre) <= _NEAR * noise:
                total, near = total + implied - centre, near + 1
        level, outliers = centre + total / max(near, 1), used - near

    # When most members disagree, it is their relations that are wrong.
    usual = noise if known and 2 * outliers < used else np.inf
    for i, at in enumerate(reported):
        member, reading = members[at], room[READINGS, i]
        _learn(member, reading, level, usual, patience)
        fitted = member.value + member.gain * (level - member.level)
        room[_FITTED, i] = fitted if member.bins >= RUN else reading
    centre = _median(room[_FITTED, :count], room[_SPARE])
    for i in range(count):
        room[_FITTED, i] = abs(room[_FITTED, i] - centre)
    spread = _MAD * _median(room[_FITTED, :count], room[_SPARE])

    group.mean = group.mean + (level - group.mean) / _LAG if group.begun else level
    out.still = group.begun and middle == group.middle
    group.level, group.middle, group.begun = level, middle, True
    out.level, out.trend = level, clip(level - group.mean, -SINGLE, SINGLE)
    out.centre, out.spread = clip(centre - level, -SINGLE, SINGLE), min(spread, SINGLE)
    out.noise = noise if known else np.nan
    # Members that are replaced one by one with worse ones would never move the level itself.
    parted = abs(centre - level - group.shift) > OUTLYING * max(spread, noise)
    if parted and known and count >= FEWEST_ALIKE:
        group.shift = centre - level
    return float(level + group.shift) if middle else 0.0


@step
def _median(values: Array, room: Array) -> float:
    """As `arrays.median`, by a sorting network. For so few, branches cost more than all else."""
    count = len(values)
    for i in range(count):
        value, below = values[i], -np.inf
        for j in range(i):
            above = room[j]
            lower = value if value < above else above
            room[j], below = below if below > lower else lower, above
        room[i] = below if below > value else value
    return float(0.5 * (room[(count - 1) // 2] + room[count // 2]))


@step
def _implied(members: Array, reported: Array, least: int, room: Array) -> int:
    count = 0
    for i, at in enumerate(reported):
        member = members[at]
        if member.bins >= least and not (member.away and least > 1):
            room[_IMPLIED, count] = member.level + (room[READINGS, i] - member.value) / member.gain
            room[_NOISES, count] = member.noise / member.gain
            count += 1
    return count


@step
def _learn(member: Record, value: float, level: float, usual: float, patience: float) -> None:
    """`usual` is the members' noise, or infinite where nothing is to be left out."""
    spoiled = RUN <= member.bins < WARM_UP and member.noise > WILD * usual * member.gain > 0
    if not member.bins or spoiled or member.away > min(patience, member.bins):
        member.level, member.value, member.bins, member.away = level, value, 1, 0
        member.squares = member.products = member.noise = member.recent = 0.0
        member.gain, member.wander = _gain(member), 1.0
        return
    expected = member.value + member.gain * (level - member.level)
    residual = clip(value - expected, -SINGLE, SINGLE)
    if member.bins >= RUN and member.noise:
        excess = clip(residual / member.noise, -OUTLYING, OUTLYING)
        member.recent += (excess - member.recent) / RUN
        limit = OUTLYING * clip(math.sqrt(member.wander), 1 / OUTLYING, 1 - 1 / RUN)
        if usual < np.inf and abs(member.recent) > limit / (2 if member.away else 1):
            member.away += 1
            return
        residual = excess * member.noise
    member.bins, member.away = min(member.bins + 1, FORGETTING * RUN * LEAST_MEMORY), 0
    rate = FORGETTING / (member.bins + FORGETTING - 1)
    across = clip(level - member.level, -SINGLE, SINGLE)
    up = clip(expected + residual - member.value, -SINGLE, SINGLE)
    member.squares = (1 - rate) * (member.squares + rate * across**2)
    member.products = (1 - rate) * (member.products + rate * across * up)
    member.level, member.value = member.level + rate * across, member.value + rate * up
    member.noise = math.sqrt(member.noise**2 + rate * (residual**2 - member.noise**2))
    member.wander += (member.recent**2 - member.wander) * rate
    member.gain = _gain(member)


@step
def _gain(member: Record) -> float:
    """Near the usual one until the level has shown otherwise, and always safe to divide by."""
    usual = clip(usual_gain(member.value, member.level, math.sqrt(member.squares)), 1e-6, 1e6)
    ridge = (member.noise / (GAIN_DOUBT * usual)) ** 2
    if member.bins < RUN or not member.squares + ridge:
        return usual
    gain = (member.products + ridge * usual) / (member.squares + ridge)
    return clip(gain, min(usual, 1.0) / OUTLYING, max(usual, 1.0) * OUTLYING)
