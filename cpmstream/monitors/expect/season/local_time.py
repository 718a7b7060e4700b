"""Times as a zone's wall clock shows them, a batch at a time."""

from bisect import bisect_left
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from cpmstream.monitors.arrays import Array
from cpmstream.monitors.observations import MICROSECONDS

_DAY = 86_400
_SPAN = 64 * _DAY  # seconds whose offsets are looked up together
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST, _LAST = 0, 7_258_118_400  # 1970 and 2200. Times beyond them take the offset there


def local_times(times: Array, zone: ZoneInfo) -> Array:
    if not len(times):
        return times
    seconds = np.clip(times // MICROSECONDS, _FIRST, _LAST)
    spans = np.flatnonzero(np.bincount(seconds // _SPAN)).tolist()
    starts, offsets = np.array([change for span in spans for change in _offsets(zone, span)]).T
    shifted: Array = times + offsets[np.searchsorted(starts, seconds, "right") - 1] * MICROSECONDS
    return shifted


@lru_cache(maxsize=4096)
def _offsets(zone: ZoneInfo, span: int) -> list[tuple[int, int]]:
    """Each offset from UTC that holds within the span, after the second at which it starts."""

    def offset(second: int) -> int:
        moment = (_EPOCH + timedelta(seconds=second)).astimezone(zone)
        return int((moment.utcoffset() or timedelta()).total_seconds())

    start = span * _SPAN
    changes = [(start, offset(start))]
    for day in range(start, start + _SPAN, _DAY):
        if (new := offset(day + _DAY)) != changes[-1][1]:
            second = day + bisect_left(range(day, day + _DAY), True, key=lambda s: offset(s) == new)
            changes.append((second, new))
    return changes
