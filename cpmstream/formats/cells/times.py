"""Fields to times, in microseconds since the epoch."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from itertools import repeat
from operator import floordiv, sub
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpmstream.formats.cells.array_column import EPOCH, NumberColumn, TimeColumn
from cpmstream.formats.cells.ascii_column import AsciiColumn
from cpmstream.formats.cells.iso8601 import parse_lines
from cpmstream.formats.problems import Problems, Unusable, convert_each, shown
from cpmstream.monitors.observations import NO_TIME

_MICROSECOND = timedelta(microseconds=1)
EARLIEST = (datetime.min.replace(tzinfo=UTC) - EPOCH) // _MICROSECOND
LATEST = (datetime.max.replace(tzinfo=UTC) - EPOCH) // _MICROSECOND

LOCAL = 2**60
"""Added to a time that names no zone, to mark it for `zones`. It is far beyond any real time."""

# An epoch below the bound is in that unit, given as microseconds. Past them all it is nanoseconds.
_UNITS = ((10**11, 10**6), (10**14, 10**3), (10**17, 1))
_INTEGER = re.compile(r"[-+]?\d{1,30}")
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_Read = tuple[NDArray[np.int64], NDArray[np.bool_] | None]
"""Times, and which of them name no zone. None for epochs, which need none."""

DATE_TYPES = ("io.debezium.time.Date", "org.apache.kafka.connect.data.Date")
"""What Kafka Connect's schemas call a number of `Days`."""


class Days(int):
    """A date, as days since the epoch. To all but a time it is the number that was sent."""


def microseconds(cell: Any, local: int = 0) -> int:
    """ISO 8601, or an epoch whose unit is told by its size.

    A time with no zone is read as UTC, and has `local` added: 0, or `LOCAL` to mark it.
    """
    try:
        value = _from_text(cell) if isinstance(cell, str) else cell
        if isinstance(value, Days):
            value = datetime(1970, 1, 1) + timedelta(days=value)
        moment = _from_value(value)
        if EARLIEST <= moment <= LATEST:
            zoneless = isinstance(value, date) and getattr(value, "tzinfo", None) is None
            return moment + local * zoneless
    except (ValueError, OverflowError):
        pass
    raise Unusable("bad_time", f"is {shown(cell)}, not an ISO 8601 or epoch time")


def times(
    cells: Sequence[Any], local: int = 0, convert: Callable[[Any, int], int] = microseconds
) -> tuple[NDArray[np.int64], Problems]:
    """The time of each cell. The usual forms are read a column at once, the rest by `convert`."""
    moments, zoneless = _usual_times(cells)
    others = np.flatnonzero((moments < EARLIEST) | (moments > LATEST)).tolist()
    if local and zoneless is not None:
        moments[zoneless] += local
    if not others:
        return moments, {}
    moments[others], problems = convert_each(lambda at: convert(cells[at], local), others, NO_TIME)
    return moments, {others[index]: problem for index, problem in problems.items()}


def record_times(times_ms: Sequence[int]) -> NDArray[np.int64]:
    stamps = np.asarray(times_ms, np.int64)
    return np.where((stamps >= 0) & (stamps <= LATEST // 1000), stamps * 1000, NO_TIME)


def _from_text(cell: str) -> float | datetime:
    text = cell.strip()
    if len(text) > 100:
        raise ValueError
    if _DECIMAL.fullmatch(text):
        return int(text) if _INTEGER.fullmatch(text) else float(text)
    text, bracket, name = text.partition("[")  # Java puts a zone's name after its offset.
    text = re.sub(r" ?(UTC|GMT|Z)$", "Z", text.upper())
    moment = datetime.fromisoformat(re.sub(r" ([-+][\d:]+)$", r"\1", text))
    if bracket and not (moment.tzinfo and name.endswith("]")):
        raise ValueError
    return moment


def _from_value(cell: Any) -> int:
    if isinstance(cell, datetime):
        return (cell.replace(tzinfo=cell.tzinfo or UTC) - EPOCH) // _MICROSECOND
    if isinstance(cell, date):
        return _from_value(datetime(cell.year, cell.month, cell.day))
    if isinstance(cell, bool) or not isinstance(cell, int | float | Decimal):
        raise ValueError
    whole = int(cell)
    for bound, unit in _UNITS:
        if abs(whole) < bound:
            return whole * unit + round((cell - whole) * unit)
    return whole // 1000


def _usual_times(cells: Sequence[Any]) -> _Read:
    """The times that can be read a column at once, and `NO_TIME` for the others."""
    if isinstance(cells, TimeColumn):
        return cells.array.copy(), None
    if isinstance(cells, NumberColumn) and cells.array.dtype.kind in "iu":
        return _from_epochs(cells.array.astype(np.int64), None), None
    kinds = {str} if isinstance(cells, AsciiColumn) else set(map(type, cells))
    try:
        if kinds == {int}:
            return _from_epochs(np.fromiter(cells, np.int64, len(cells)), None), None
        if kinds == {str}:
            return _from_texts(cells)
        if kinds <= {int, float}:
            return _from_floats(np.fromiter(cells, np.float64, len(cells))), None
        if kinds == {datetime}:
            return _from_datetimes(cells)
    except (ValueError, OverflowError):
        pass
    return np.full(len(cells), NO_TIME), None


def _from_datetimes(cells: Sequence[datetime]) -> _Read:
    zoneless = cells[0].tzinfo is None
    since = map(sub, cells, repeat(EPOCH.replace(tzinfo=None) if zoneless else EPOCH))
    try:
        moments = np.fromiter(map(floordiv, since, repeat(_MICROSECOND)), np.int64, len(cells))
    except TypeError:  # Only some have a zone.
        raise ValueError from None
    return moments, np.full(len(cells), zoneless)


def _from_texts(cells: Sequence[str]) -> _Read:
    if isinstance(cells, AsciiColumn):
        text = cells.lines
    elif (text := "\n".join(cells).encode("ascii", "replace") + b"\n").count(b"\n") != len(cells):
        raise ValueError
    if b":" not in text and not text.translate(None, b"0123456789.\n"):
        if b"." in text:
            return _from_floats(np.fromiter(map(float, cells), np.float64, len(cells))), None
        return _from_epochs(np.fromiter(map(int, cells), np.int64, len(cells)), None), None
    return parse_lines(np.frombuffer(text, np.uint8), len(cells))


def _from_floats(epochs: NDArray[np.float64]) -> NDArray[np.int64]:
    exact = (epochs >= 0) & (epochs < 2**53)
    epochs = np.where(exact, epochs, 0)
    whole = epochs.astype(np.int64)
    return np.where(exact, _from_epochs(whole, epochs - whole), NO_TIME)


def _from_epochs(
    whole: NDArray[np.int64], fractions: NDArray[np.float64] | None
) -> NDArray[np.int64]:
    units = np.select([whole < bound for bound, _ in _UNITS], [unit for _, unit in _UNITS], 0)
    moments = np.where(units > 0, whole * units, whole // 1000)
    if fractions is not None:
        moments += np.rint(fractions * units).astype(np.int64)
    return np.where(whole < 0, NO_TIME, moments)
