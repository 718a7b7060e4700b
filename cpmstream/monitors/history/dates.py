"""The time and index of any point that the scales reach back to, from a few marks.

Between marks points are taken to be evenly spaced, so the dates of a regular series are exact.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array, Record
from cpmstream.monitors.history.scales import BLOCKS, TURN
from cpmstream.monitors.observations import MICROSECONDS, NO_TIME

_STRIDES = BLOCKS[1::2]  # points between marks
DATES = np.dtype(
    [
        ("first_index", "i8"),
        ("epoch_hour", "i4"),  # when the epoch began
        ("marks", "i8", len(_STRIDES)),  # the time of each stride's newest mark
        ("spans", "f4", (len(_STRIDES), TURN)),  # from each mark back to the one before
        ("first_span", "f4"),  # of the second stride, which tells a young series' first pace
        ("epoch", "u1"),  # wraps round
    ]
)

_UNIT = 1000  # microseconds, so that single precision holds round spans exactly
_AS_QUICK = 1.5  # times the quickest pace
_EPOCH_POINTS = 4096
_EPOCH_HOURS = 7 * 24
_HOUR = 3600 * MICROSECONDS


@step
def note(dates: Record, position: int, time: int, index: int) -> bool:
    """Take in the point at `position`, from 0. True if it begins an epoch.

    An epoch is long enough to hold whatever a series does daily or weekly.
    """
    if position % _STRIDES[0] == 0:
        for k in range(len(_STRIDES)):
            if position % _STRIDES[k] == 0:
                for i in range(TURN - 1, 0, -1):
                    dates.spans[k, i] = dates.spans[k, i - 1]
                timed = position and time != NO_TIME and dates.marks[k] != NO_TIME
                dates.spans[k, 0] = (time - dates.marks[k]) / _UNIT if timed else 0.0
                dates.marks[k] = time
    if position == _STRIDES[1]:
        dates.first_span = dates.spans[1, 0]
    if not position:
        dates.first_index, dates.epoch_hour = index, time // _HOUR
    elif position % _EPOCH_POINTS == 0 and (
        time == NO_TIME or abs(time // _HOUR - dates.epoch_hour) >= _EPOCH_HOURS
    ):
        dates.epoch, dates.epoch_hour = (dates.epoch + 1) & 0xFF, time // _HOUR
        return True
    return False


@step
def time_of(dates: Record, newest: int, time: int, position: int) -> int:
    """When the point at `position` came, given the position and time of the newest."""
    k = 0
    while k < len(_STRIDES) - 1 and position < (newest // _STRIDES[k] - TURN) * _STRIDES[k]:
        k += 1
    if time == NO_TIME or dates.marks[k] == NO_TIME:
        return NO_TIME
    mark = newest - newest % _STRIDES[k]
    if position > mark:
        return time - round((time - dates.marks[k]) / (newest - mark) * (newest - position))
    back = 0.0
    for i in range(TURN):
        share = min(max(mark - position - i * _STRIDES[k], 0), _STRIDES[k]) / _STRIDES[k]
        back += share * dates.spans[k, i]
    return dates.marks[k] - round(back * _UNIT)


@step
def index_of(dates: Record, newest: int, index: int, position: int) -> int:
    """Observations that gave no point are taken to be evenly spread."""
    return index - round((newest - position) * ((index - dates.first_index) / max(newest, 1)))


@step
def stretch(dates: Record, newest: int, time: int, j: int) -> float:
    """The time that the last turn of scale `j` took, over what it takes at the usual pace.

    A slower pace counts as usual only once the scale has had three turns to learn it.
    """
    points = min(TURN * BLOCKS[j], newest)
    start, k = time_of(dates, newest, time, newest - points), min(j // 2 + 1, len(_STRIDES) - 1)
    while k and newest < _STRIDES[k]:
        k -= 1
    spans = dates.spans[k, : newest // _STRIDES[k]]
    quick, usual = _nth_least(spans, 1), _nth_least(spans, len(spans) / 2)
    if k == 2 and len(spans) < 3 and dates.first_span > 0:
        quick = min(quick, dates.first_span * _STRIDES[2] / _STRIDES[1])
    if start == NO_TIME or time <= start or not 0 < quick < np.inf:
        return 1.0
    taken = (time - start) / _UNIT * _STRIDES[k] / points
    return taken / (quick if taken > _AS_QUICK * quick else usual)


@step
def _nth_least(spans: Array, n: float) -> float:
    least = np.inf
    for span in spans:
        below = 0
        for other in spans:
            below += other <= span
        if below >= n:
            least = min(least, span)
    return least
