"""Decimals as Kafka Connect and Debezium send them: the bytes of an integer, and a scale."""

import base64
from contextlib import suppress
from typing import Any

_LONGEST_NUMBER, _LARGEST_SCALE = 200, 1000


def scaled(unscaled: Any, scale: Any) -> float | None:
    """From bytes or their base64. None if they are neither, or if the scale is no integer."""
    with suppress(ValueError, TypeError, OverflowError):
        if 0 < len(unscaled) <= _LONGEST_NUMBER and abs(int(scale)) <= _LARGEST_SCALE:
            raw = unscaled if type(unscaled) is bytes else base64.b64decode(unscaled, validate=True)
            return float(f"{int.from_bytes(raw, signed=True)}e{-int(scale)}")
    return None


def variable_scale(cell: Any) -> float | None:
    """Debezium's `{scale, value}`, told by its shape. None for anything else.

    With no schema to say that they are base64, digits are more likely someone else's number.
    """
    if type(cell) is not dict or cell.keys() != {"scale", "value"}:
        return None
    unscaled, scale = cell["value"], cell["scale"]
    digits = type(unscaled) is str and unscaled.isdecimal()
    return None if digits or type(scale) is not int else scaled(unscaled, scale)
