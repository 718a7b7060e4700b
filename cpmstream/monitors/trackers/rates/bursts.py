"""Learns the bursts of events and arrivals, and holds back alarms for more of the same.

Each alarm of the method begins a stay. One that soon ends was a burst, and the series learns the
typical size and length of those. After two bursts, an alarm on their side is held. It is reported,
with its own date, once its stay is several times as large or as long as is typical. So no history
keeps quiet a rise that lasts. The means are geometric, so that one freak burst hardly counts.
"""

from typing import NamedTuple

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.points import FINDING, LEVEL, Points, Reading
from cpmstream.monitors.series.slots import Parts
from cpmstream.monitors.trackers import direct, size
from cpmstream.monitors.trackers.direct import ARRIVALS, UNDATED, DirectTracker, Rules
from cpmstream.monitors.trackers.rates import evidence
from cpmstream.monitors.trackers.rates import stay as stays
from cpmstream.monitors.trackers.rates.evidence import Level, Sums, against, load, store

BURSTS = np.dtype(
    [
        ("count", "f4", 2),  # of recent bursts below home, and above it
        ("log_size", "f4", 2),  # their means
        ("log_length", "f4", 2),
        ("told_at", "i4"),  # the length of the stay when it was reported
        ("recent", "f4"),  # how far from home the window has been of late
        ("side", "i2"),  # of the stay
        ("unbacked", "i2"),  # whether it is one of gaps for which the method has not alarmed
    ]
)

# Times the typical burst. It is reached step by step, since a few bursts show little of the rest.
_MARGIN, _FAMILIAR = 5.0, 8.0
_MEMORY = 32.0  # bursts
_FORGOTTEN = 5000.0  # points at home, or `arl0` if less: rarer bursts are within the budget
_LASTING = 256  # points, after which a stay is no burst and becomes the new home
_BRIEF = 64  # gaps. A longer stay is a burst only if it is short beside the time at home
_LOOK = 32  # points between looks for what the method has missed
_RECENT = 16  # looks
_GROSS = float(np.log(3.5))  # a change of pace that a daily cycle does not make so soon
_STEADIEST = 1e-4  # the least variance of the logarithms of gaps


class Point(NamedTuple):
    """One series at one point."""

    stay: Record
    bursts: Record
    history: tuple[Array, ...]
    slot: int
    bar: float
    """The log of `arl0`, which is the evidence that a change needs."""
    rules: Rules
    room: Array


class BurstTracker:
    def __init__(self, method: DirectTracker) -> None:
        self._method = method
        self.layout = {**method.layout, "stay": stays.STAY, "bursts": BURSTS}

    def advance(self, parts: Parts, points: Points) -> Array:
        alarms, states = self._method.alarms(parts, points), (parts["stay"], parts["bursts"])
        return _findings(states, direct.history_of(parts), points, alarms, self._method.rules)

    def read(self, parts: Parts, slot: int, log_arl0: float) -> Reading:
        return self._method.read(parts, slot, log_arl0)


@kernel
def _findings(
    states: tuple[Array, Array],
    history: tuple[Array, ...],
    points: Points,
    alarms: Array,
    rules: Rules,
) -> Array:
    findings, room = np.empty(len(points.slots), FINDING), np.empty((2, history[1].shape[1]))
    return findings[: _advance(states, history, points, alarms, rules, room, findings)]


@step
def _advance(
    states: tuple[Array, Array],
    history: tuple[Array, ...],
    points: Points,
    alarms: Array,
    rules: Rules,
    room: Array,
    findings: Array,
) -> int:
    taken = kept = 0
    for i in range(len(points.slots)):
        direct.remember(history, points, i, i + 1)
        slot = points.slots[i]
        stay, value = states[0][slot], _scaled(points.values[i], rules)
        alarmed = taken < len(alarms) and alarms[taken].position == i
        if stays.is_away(stay):
            stays.extend(stay, value)
        else:
            stays.rest(stay)
            stays.learn(stay, evidence.one(value))
            if not alarmed and stay.at_home % _LOOK:
                continue
        at = Point(stay, states[1][slot], history, slot, points.log_arl0s[i], rules, room)
        finding = findings[kept]
        found = stays.is_away(stay) and _follow(at, finding)
        if alarmed:
            found = found or _take_alarm(at, alarms[taken], finding)
            taken += 1
        elif not (found or stays.is_away(stay) or stay.at_home % _LOOK) and stay.at_home:
            _look_back(at)
        if found or _release(at, finding):
            finding.position = i
            kept += size.is_large(finding, rules.least)
    return kept


@step
def _scaled(value: float, rules: Rules) -> float:
    return np.log(value) if rules.kind == ARRIVALS else value


@step
def _home(at: Point) -> Level:
    sums = load(at.stay.home)
    if at.rules.kind != ARRIVALS:
        return Level(evidence.share(sums), 1.0, True, 1.0, 1.0)
    mean, variance = evidence.moments(sums)
    return Level(mean, max(variance, _STEADIEST), False, 1.0, 1.0)


@step
def _size(at: Point, sums: Sums) -> float:
    """Negative below home."""
    return np.sign(_offset(at, sums)) * against(_home(at), sums)


@step
def _offset(at: Point, sums: Sums) -> float:
    return evidence.moments(sums)[0] - _home(at).mean


@step
def _follow(at: Point, finding: Record) -> bool:
    """Weigh the stay with its newest point. True if it has ended, and that is to be reported."""
    stay, side = at.stay, at.bursts.side
    over = stays.weigh(stay, max(side * _size(at, load(stay.whole)), 0.0), at.bar)
    if over > 1:
        # Gaps are seldom independent, so they overstate their evidence.
        margin = 2 * at.bar if at.rules.kind == ARRIVALS else stays.SURE
        tail, told = stays.tail(stay), stays.is_confirmed(stay, margin)
        if told:
            _report(at, finding, int(tail[0]), UNDATED, -side, over * at.bar, at.bar)
        _end(at, tail, told, told)
        return told
    if stay.told and stay.settled[0] > _LASTING and _can_move_in(at):
        stay.home[:] = 0.0
        _come_back(stay, load(stay.whole))
    return False


@step
def _can_move_in(at: Point) -> bool:
    """A method that missed a stay would miss its end too, so that is followed until it goes on."""
    if not at.bursts.unbacked:
        return True
    if at.stay.whole[0] % _LOOK:
        return False
    window = evidence.total(at.room[0, : _newest(at, _LASTING)])
    return at.bursts.side * (_offset(at, window) - _offset(at, load(at.stay.whole))) > _GROSS


@step
def _take_alarm(at: Point, alarm: Record, finding: Record) -> bool:
    """True if the method's alarm is to be reported at once."""
    stay, bursts, side = at.stay, at.bursts, alarm.direction
    count = alarm.detection_index - alarm.change_index + 1
    bursts.unbacked = False
    if stays.is_away(stay) and not stay.told and stay.peak < at.bar:
        _come_back(stay, load(stay.whole))
    if not stays.is_away(stay):
        count = min(count, stay.at_home)
        if not count:
            return False
        sums = stays.strongest(_home(at), at.room[0, : _newest(at, count)], side)
        _leave(at, sums, side, count)
        # After a burst on the other side, the method may only have seen that it is over.
        told = round(bursts.count[int(side > 0)]) < 2 and round(bursts.count[int(side < 0)]) < 1
        if told:
            _tell(at)
    elif side == bursts.side:  # it goes further, unless that is what the last report was for
        told = stay.told > 0 and count <= stay.whole[0] - bursts.told_at
    else:
        told, count = stay.told > 0, min(count, int(stay.whole[0]))
        _end(at, evidence.total(at.room[0, : _newest(at, count)]), told, True)
    if told:
        _report(at, finding, count, UNDATED, side, alarm.statistic, alarm.threshold)
    return told


@step
def _look_back(at: Point) -> None:
    """Begin a held stay that the method has missed.

    That of events misses a rise that begins as a burst restarts it. That of arrivals can learn so
    much dependence from bursts that no change passes it, so a gross and sudden one is followed.
    """
    bursts, arrivals = at.bursts, at.rules.kind == ARRIVALS
    if not (arrivals or round(bursts.count[0] + bursts.count[1])):
        return
    values = at.room[0, : _newest(at, at.stay.at_home)]
    sums = evidence.total(values)
    offset = _offset(at, sums)
    side = int(np.sign(offset))
    if arrivals:
        missed = abs(offset - bursts.recent) > _GROSS
        bursts.recent += (offset - bursts.recent) / _RECENT
    else:
        missed = round(bursts.count[int(side > 0)]) > 0
    if missed and abs(_size(at, sums)) > at.bar:
        sums = stays.strongest(_home(at), values, side)
        _leave(at, sums, side, int(sums[0]))
        bursts.unbacked = arrivals


@step
def _release(at: Point, finding: Record) -> bool:
    """True if a held stay has outgrown the bursts."""
    stay, side = at.stay, at.bursts.side
    if not stays.is_away(stay) or stay.told or stay.peak <= at.bar:
        return False
    bursts, k = at.bursts, int(side > 0)
    margin = _MARGIN * min(bursts.count[k] / _FAMILIAR, 1.0)
    largest = max(margin * np.exp(bursts.log_size[k]), at.bar)
    longest = max(margin * np.exp(bursts.log_length[k]), _LASTING)
    excess = max(stay.peak / largest, stay.settled[0] / longest)
    if bursts.unbacked:
        gross = abs(_offset(at, load(stay.whole))) / _GROSS
        excess = min(stay.settled[0] / longest, gross)
    if excess > 1:
        _tell(at)
        date = stay.time, stay.index
        _report(at, finding, int(stay.whole[0]), date, side, excess * largest, largest)
    return excess > 1


@step
def _newest(at: Point, count: int) -> int:
    count = stays.newest(at.history, at.slot, count, at.room[0])
    for m in range(count):
        at.room[0, m] = _scaled(at.room[0, m], at.rules)
    return count


@step
def _leave(at: Point, sums: Sums, side: int, count: int) -> None:
    stay, bursts = at.stay, at.bursts
    for k in range(2):  # by the square, so that only long quiet spells matter
        bursts.count[k] *= np.exp(-((stay.at_home / min(np.exp(at.bar), _FORGOTTEN)) ** 2))
    stays.leave(stay, sums, count)
    store(stay.home, evidence.minus(load(stay.home), sums))
    stay.peak, bursts.side = max(side * _size(at, sums), 0.0), side
    stay.time, stay.index = stays.date(at.history, at.slot, int(sums[0]))


@step
def _come_back(stay: Record, sums: Sums) -> None:
    stays.learn(stay, sums)
    stays.come_back(stay, sums[0])


@step
def _tell(at: Point) -> None:
    stays.tell(at.stay)
    at.bursts.told_at = at.stay.whole[0]


@step
def _end(at: Point, tail: Sums, told: bool, may_cross: bool) -> None:
    """End the stay before `tail`, which begins another if it is not at home either.

    Without an alarm or a report to back it, none begins on the other side of home.
    """
    stay, bursts, onward = at.stay, at.bursts, _size(at, tail)
    short = at.rules.kind != ARRIVALS or stay.settled[0] <= max(_BRIEF, stay.at_home / 2)
    if short and onward * bursts.side <= at.bar and (stay.told or stay.peak > at.bar):
        _note_burst(bursts, max(stay.peak, at.bar), stay.settled[0])
    _come_back(stay, tail)
    if (abs(onward) if may_cross else onward * bursts.side) > at.bar:
        _leave(at, tail, int(np.sign(onward)), int(tail[0]))
        if told:
            _tell(at)


@step
def _note_burst(bursts: Record, peak: float, length: float) -> None:
    k = int(bursts.side > 0)
    bursts.count[k] = min(bursts.count[k] + 1, _MEMORY)
    bursts.log_size[k] += (np.log(peak) - bursts.log_size[k]) / bursts.count[k]
    bursts.log_length[k] += (np.log(length) - bursts.log_length[k]) / bursts.count[k]


@step
def _report(
    at: Point,
    finding: Record,
    count: int,
    date: tuple[int, int],
    side: int,
    statistic: float,
    threshold: float,
) -> None:
    finding.aspect, finding.direction = LEVEL, -side if at.rules.kind == ARRIVALS else side
    finding.statistic, finding.threshold = statistic, threshold
    direct.describe(finding, at.history, at.slot, count, date, at.rules, at.room)
