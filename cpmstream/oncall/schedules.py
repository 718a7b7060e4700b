"""When a `[[mute]]` holds: by a cron line, dates, a range or a calendar."""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import partial

from cronsim import CronSim, CronSimError

from cpmstream.config.monitor import zone_named
from cpmstream.config.mute import MuteConfig
from cpmstream.errors import UserError
from cpmstream.oncall.times import DAY, EARLIEST, LATEST, SECOND, micros, moment, read_time, shown

Window = tuple[int, int]
"""From its start up to, but without, its end."""
Schedule = Callable[[int, int], Iterable[Window]]
"""Gives at least the windows that overlap a span, in any order."""

_LOOKAHEAD = 8 * DAY, 64 * DAY, 512 * DAY, 4500 * DAY  # the last holds three leap days


def schedule_of(mute: MuteConfig) -> Schedule:
    """A calendar's file is read here, and never again."""
    zone, length = zone_named(mute.timezone) or UTC, round(mute.seconds * SECOND)
    if mute.cron is not None:
        _check_cron(mute.cron)
        return partial(_by_cron, mute.cron, length, zone)
    if mute.calendar is not None:
        from cpmstream.oncall.calendars import read_calendar  # its libraries are slow to load

        return read_calendar(mute.calendar, zone)
    if mute.dates is not None:
        return fixed([_day(given, zone) for given in mute.dates])
    start = read_time(mute.start, "start", zone)
    end = start + length if length else read_time(mute.end, "end", zone)
    if end <= start:
        raise UserError("end must be later than start.")
    return fixed([(start, end)])


def fixed(windows: list[Window]) -> Schedule:
    return lambda start, end: windows


def windows_between(schedule: Schedule, start: int, end: int) -> list[Window]:
    """Those that overlap the span, in order, and joined where they touch."""
    joined: list[Window] = []
    start, end = max(start, EARLIEST), min(end, LATEST)
    for opens, closes in sorted(schedule(start, end)) if start < end else ():
        if opens >= end or closes <= max(start, opens):
            continue
        if joined and opens <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(closes, joined[-1][1])
        else:
            joined.append((opens, closes))
    return joined


def upcoming(schedule: Schedule, now: int, count: int) -> list[Window]:
    """The next few, with one that holds `now` among them."""
    for ahead in _LOOKAHEAD:
        windows = windows_between(schedule, now, now + ahead)
        endless = windows and windows[-1][0] <= now and windows[-1][1] >= now + ahead
        if len(windows) > count or endless:
            break
    return windows[:count]


def described(mute: MuteConfig, schedule: Schedule, now: int) -> str:
    """With its next three windows, in its own zone."""
    zone = zone_named(mute.timezone) or UTC
    windows = [f"{shown(a, zone)} to {shown(b, zone)}" for a, b in upcoming(schedule, now, 3)]
    return f"Mute {mute.name}: {'; '.join(windows) or 'no window is still to come'}."


def _check_cron(line: str) -> None:
    try:
        if len(line) > 200 or len(line.split()) != 5:
            raise CronSimError("It takes five fields: minute, hour, day, month and weekday")
        next(CronSim(line, datetime(2000, 1, 1)))
    except (CronSimError, StopIteration) as error:
        why = str(error) or "It never comes"
        raise UserError(f'cron = {line!r:.80} is wrong. {why}. Write "0 2 * * SUN".') from None


def _by_cron(line: str, length: int, zone: tzinfo, start: int, end: int) -> Iterator[Window]:
    # From a day earlier, since a start within the hour that summer time repeats can skip a run.
    for opens in map(micros, CronSim(line, moment(start - length - DAY, zone))):
        if opens >= end:
            return
        yield opens, opens + length


def _day(given: object, zone: tzinfo) -> Window:
    try:
        day = date.fromisoformat(str(given).strip())
        return micros(day, zone), micros(day + timedelta(days=1), zone)
    except (ValueError, OverflowError):
        raise UserError(
            f'dates has {str(given)!r:.80}. Write a date such as "2026-12-25".'
        ) from None
