"""Durations and sizes, as a config spells them."""

import math
import re

from cpmstream.errors import UserError

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_BYTES = {"b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_PART = r"(\d+(?:\.\d+)?)\s*([a-z]+)\s*"
_LONGEST = 100 * 365 * 86_400


def seconds(duration: str | float, setting: str, *, zero: bool = False) -> float:
    """Read a duration such as "30s", "1h30m" or "7d". A bare number is seconds.

    `zero` lets it be no time at all.
    """
    total = _total(duration, _SECONDS)
    if not 0 <= total <= _LONGEST or not (total or zero):
        raise UserError(f'{setting} = {duration!r} is not a duration. Write "30s", "10m" or "1d".')
    return total


def byte_count(size: str | int, setting: str) -> int:
    """Read a size such as "512MB" or "1GiB". A bare number is bytes."""
    total = _total(size, _BYTES)
    if not total >= 1:
        raise UserError(f'{setting} = {size!r} is not a size. Write "512MB" or "1GiB".')
    return int(total)


def _total(amount: str | float, units: dict[str, float] | dict[str, int]) -> float:
    """The sum of the parts of `amount`, or NaN when it cannot be read."""
    if not isinstance(amount, str):
        return amount
    text = amount.strip().lower()
    if text.isdecimal():
        return float(text)
    parts = re.findall(_PART, text[:100])
    if not parts or re.sub(_PART, "", text[:100]) or any(unit not in units for _, unit in parts):
        return math.nan
    return sum(float(number) * units[unit] for number, unit in parts)
