"""Dates and times as operators write them, in microseconds since the epoch."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo

from cpmstream.errors import UserError

SECOND = 1_000_000
DAY = 86_400 * SECOND

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def micros(moment: date, zone: tzinfo = UTC) -> int:
    """A date stands for its midnight. `zone` is for what has none."""
    full = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
    return (full.replace(tzinfo=full.tzinfo or zone) - _EPOCH) // timedelta(microseconds=1)


def moment(microseconds: int, zone: tzinfo = UTC) -> datetime:
    return (_EPOCH + timedelta(microseconds=microseconds)).astimezone(zone)


EARLIEST, LATEST = 0, micros(date(2100, 1, 1))
"""Nothing is muted outside these, so a wild time costs no search through a calendar."""


def read_time(given: object, setting: str, zone: tzinfo = UTC) -> int:
    try:
        parsed = datetime.fromisoformat(given.strip()) if isinstance(given, str) else given
        if isinstance(parsed, date) and EARLIEST <= micros(parsed, zone) <= LATEST:
            return micros(parsed, zone)
    except (ValueError, OverflowError):
        pass
    raise UserError(
        f"{setting} = {str(given)!r:.80} is not a time from 1970 to 2099. "
        'Write one such as "2026-03-01T18:00:00Z".'
    )


def shown(microseconds: int, zone: tzinfo = UTC) -> str:
    local = moment(min(max(microseconds, EARLIEST), LATEST), zone)
    return f"{local:%Y-%m-%d %H:%M}{f':{local:%S}' if local.second else ''} {local:%Z}"
