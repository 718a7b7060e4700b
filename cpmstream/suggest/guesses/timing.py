"""Which column is the time, and what the times say: intervals, silences, disorder and cycles."""

from dataclasses import dataclass

import numpy as np

from cpmstream.files.cells.dates import Dates, are_compact_dates, are_serials
from cpmstream.formats.cells.times import LOCAL, times
from cpmstream.monitors.arrays import Array
from cpmstream.monitors.observations import NO_TIME
from cpmstream.suggest.frames import Column, Frame
from cpmstream.suggest.guesses import words

HOUR, DAY = 3600, 86_400

_UNITS = {"d": DAY, "h": HOUR, "m": 60, "s": 1}
_ROUND = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR)
_LONGEST_LAG = 600
"""Seconds that a record usually spends on its way. A time further back is of something else."""
_RECENT = (946_684_800, 4_102_444_800)  # The years 2000 to 2099


@dataclass(frozen=True, slots=True)
class Clock:
    column: Column | None
    """None for the record's own timestamp, or for no time at all."""
    seconds: Array
    """Of each row, with NaN where it has none."""
    zoneless: bool = False

    @property
    def known(self) -> bool:
        return bool(np.isfinite(self.seconds).any())

    @property
    def span(self) -> float:
        low, high = np.nanquantile(self.seconds, [0.001, 0.999], method="nearest")
        return float(high - low)


def clocks_of(frame: Frame) -> list[Clock]:
    """Every column of times."""
    return [clock for column in frame.usable() if (clock := _as_clock(column))]


def chosen_clock(frame: Frame, clocks: list[Clock], earliest: bool) -> Clock:
    """The time at which readings were taken runs on with the records, and is in all of them.

    Of several that keep step it is the `earliest`, since the others were stamped on the way.
    """

    def rank(clock: Clock) -> tuple[bool, ...]:
        assert clock.column
        path, steps = clock.column.path, np.diff(clock.seconds[np.isfinite(clock.seconds)])
        ordered = min((steps < -60).mean(), (steps > 60).mean()) < 0.25
        named = (path in words.MEASURED, path not in words.SECOND_HAND)
        dated = bool(np.nanmedian(clock.seconds) > _RECENT[0])  # Not a count that is called t
        given = path == frame.sample.defaults.get("time")
        return given, dated, frame.holds(clock.column), ordered, *named

    whole = [c for c in clocks if np.isfinite(c.seconds).mean() > 0.95 and c.span > 0]
    if whole:
        usual = max(whole, key=lambda clock: (rank(clock), len(np.unique(clock.seconds))))

        def lead(clock: Clock) -> float:
            assert clock.column
            ahead = float(np.nanmedian(usual.seconds - clock.seconds))
            fit = rank(clock)[:4] == rank(usual)[:4] and clock.column.path not in words.SECOND_HAND
            return round(ahead, 3) if fit and ahead <= _LONGEST_LAG else 0.0

        return max([usual, *whole], key=lead) if earliest else usual
    sent = np.array(frame.sample.times_ms or [-1] * len(frame.sample.documents))[frame.documents]
    return Clock(None, np.where(sent < 0, np.nan, sent / 1000))


def _as_clock(column: Column) -> Clock | None:
    sample, head = column.frame.sample, column.cells[:500]
    spelt = column.kind in ("date", "time") or are_compact_dates(head)
    named = column.path in words.TIME
    if not spelt and column.kind != "number":
        return None
    if not spelt and not sample.topic and named and (sample.spelling.dates or are_serials(head)):
        spelt = True
    moments, failed = times(column.cells if spelt else head, LOCAL)
    if spelt and not sample.topic and (not sample.typed or 4 * len(failed) > len(moments)):
        place, cells = f"{sample.name}, column {column.path!r}", column.cells
        moments = Dates(place, lambda: [cells], head, sample.spelling.dates)(cells, LOCAL)[0]
    elif not spelt:
        recent = (moments >= _RECENT[0] * 10**6) & (moments < _RECENT[1] * 10**6)
        counts_up = column.path in words.MEASURED and (np.diff(moments) >= 0).mean() > 0.9
        if not (counts_up or (recent.mean() > 0.9 and (named or _follows_records(column)))):
            return None
        moments = times(column.cells)[0]
    zoneless = moments > LOCAL // 2
    seconds = np.full(column.frame.size, np.nan)
    seconds[column.rows] = np.where(moments == NO_TIME, np.nan, (moments - LOCAL * zoneless) / 1e6)
    return Clock(column, seconds, bool(zoneless.any())) if np.isfinite(seconds).any() else None


def _follows_records(column: Column) -> bool:
    """An epoch with no telling name, unlike a count of bytes that is as large."""
    if sent := column.frame.sample.times_ms:
        own = times(column.cells[-1:])[0][0] / 1000
        return bool(abs(own - sent[column.frame.documents[column.rows[-1]]]) < DAY * 1000)
    first = next(iter(column.frame.columns.values()))
    steps = np.diff(column.values[column.rows])
    leads = column is first or column.parts[-1:] == ("0",)
    return leads and len(steps) > 0 and bool((steps >= 0).mean() > 0.9)


def by_series(series: Array, seconds: Array) -> list[Array]:
    """The positions of each series, in order of time."""
    order = np.lexsort((np.nan_to_num(seconds), series))
    return np.split(order, np.flatnonzero(np.diff(series[order])) + 1) if len(order) else []


def steps_of(series: Array, seconds: Array, values: Array, rows: Array) -> tuple[Array, Array]:
    """Among `rows`, the steps from each value to the next of its series, and each step's row."""
    order = rows[np.lexsort((np.nan_to_num(seconds[rows]), series[rows]))]
    same = np.diff(series[order]) == 0
    return np.diff(values[order])[same], order[1:][same]


def gaps_of(series: Array, seconds: Array, most: int = 500) -> list[Array]:
    """Between the distinct times of each series, for up to `most` that have any."""
    timed = np.isfinite(seconds)
    groups = by_series(series[timed], seconds[timed])
    times = seconds[timed]
    gaps = (np.diff(np.unique(times[rows])) for rows in groups[:: len(groups) // most + 1])
    return [each for each in gaps if len(each)]


def regularity(gaps: list[Array]) -> float:
    """The share of gaps that are about their series' usual one."""
    even = [abs(each / np.median(each) - 1) < 0.25 for each in gaps if len(each) > 2]
    return float(np.concatenate(even).mean()) if even else 0.0


def sampling_interval(gaps: list[Array]) -> float:
    """The median gap of the median series, which neither outages nor odd series move."""
    return float(np.median([np.median(each) for each in gaps]))


def disorder(series: Array, seconds: Array) -> tuple[float, str] | None:
    """The share of rows that came after a later one of their series, and a wait that sorts them.

    A row that is over an hour late is from a backlog, or its file has the newest rows first.
    """
    timed = np.isfinite(seconds)
    times = seconds[timed]
    groups = by_series(series[timed], np.zeros(len(times)))
    lags = np.concatenate([np.maximum.accumulate(times[rows]) - times[rows] for rows in groups])
    late = lags[(lags > 0) & (lags <= HOUR)]
    behind = (lags > 0).sum()
    if len(late) < max(3, len(lags) / 1000) or behind >= min(2 * len(late), 0.9 * len(lags)):
        return None
    return len(late) / len(lags), rounded_up(1.5 * float(np.quantile(late, 0.99)))


def cycle(seconds: Array, values: Array) -> str | None:
    """`1d` or `7d`, if a series is far more like itself that long before than half a day off."""
    hours = ((seconds - np.median(seconds)) // HOUR).astype(np.int64)
    near = abs(hours) < 24 * 200
    hours, values = hours[near] - hours[near].min(), values[near]
    counts = np.bincount(hours)
    means = np.where(counts, np.bincount(hours, values) / np.maximum(counts, 1), np.nan)

    def unlike(lag: int, least: int) -> float:
        steps = abs(means[lag:] - means[:-lag])
        steps = np.sort(steps[np.isfinite(steps)])
        # Without the largest, so that an incident neither hides a cycle nor makes one
        return float(steps[: len(steps) * 9 // 10].mean()) if len(steps) >= least else np.nan

    day, week = unlike(24, 30), unlike(168, 150)
    if week < 0.6 * day:
        return "7d"
    return "1d" if day < 0.6 * max(unlike(12, 30), unlike(6, 30)) else None


def rounded_up(seconds: float) -> str:
    """A round duration that is at least that long."""
    longer = [step for step in (*_ROUND, 12 * HOUR) if step >= seconds]
    return _written(longer[0] if longer else int(min(-(-seconds // DAY), 3650)) * DAY)


def interval(gap: float) -> str:
    """One that holds a reading of each series which has about that gap."""
    near = [step for step in (*_ROUND, 15, 20, 180, 12 * HOUR, DAY) if abs(gap / step - 1) < 0.1]
    return _written(near[0]) if near else rounded_up(gap)


def _written(whole: int) -> str:
    return next(f"{whole // size}{unit}" for unit, size in _UNITS.items() if whole % size == 0)


def spoken(seconds: float) -> str:
    for unit, size in (("days", DAY), ("hours", HOUR), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.3g} s"
