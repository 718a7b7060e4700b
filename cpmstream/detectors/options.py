"""Checks of the numbers and words that users pass to a method."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from cpmstream.errors import UserError, suggestion


def number(name: str, value: object, least: float = -math.inf, most: float = math.inf) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and _is_finite(value)):
        raise UserError(f"{name} must be a finite number, not {value!r}.")
    if not least <= float(value) <= most:
        raise UserError(f"{name} must be from {least:g} to {most:g}, not {value!r}.")
    return float(value)


def _is_finite(value: Any) -> bool:
    return bool(abs(value if isinstance(value, int) else float(value)) < 10**308)


def whole_number(name: str, value: object, least: int, most: int) -> int:
    checked = number(name, value, least, most)
    if not checked.is_integer():
        raise UserError(f"{name} must be a whole number, not {value!r}.")
    return int(checked)


def choice(name: str, value: object, known: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise UserError(f"{name} cannot be {value!r}. {suggestion(str(value), known)}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise UserError(f"{name} must be true or false, not {value!r}.")
    return value


def plain(value: object) -> object:
    """A checked option as a built-in type, which msgpack can write."""
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else value


def sides(direction: object) -> tuple[bool, bool]:
    """Whether to look for a rise, and whether for a fall."""
    direction = choice("direction", direction, ("up", "down", "both"))
    return direction != "down", direction != "up"
