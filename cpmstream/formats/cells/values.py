"""Fields to numbers."""

import math
import struct
from collections.abc import Sequence
from decimal import Decimal
from types import NoneType
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpmstream.formats.cells.array_column import NumberColumn
from cpmstream.formats.cells.ascii_column import AsciiColumn
from cpmstream.formats.cells.decimals import variable_scale
from cpmstream.formats.problems import Problem, Problems, Unusable, convert_each, shown

NO_READING = frozenset({"", "null", "n/a", "#n/a", "nan", "\\n", "unavailable", "unknown"})
"""Words that stand for no reading in a field of any kind."""
NULL_WORDS = NO_READING | {"none", "nil", "na", "-"}
"""Those that do among numbers. As a status or a region, the last four can mean something."""
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(NULL_WORDS, math.nan)
_FLOATS = msgspec.json.Decoder(list[float])


class Spelt(float):
    """A number that was sent in a code. As a key it stays in that code, which is exact."""

    sent: Any

    @classmethod
    def of(cls, sent: Any, value: float) -> "Spelt":
        spelt = cls(value)
        spelt.sent = sent
        return spelt


def number(cell: Any) -> float:
    """A number, a quoted number, a boolean or a decimal as a float. Null is NaN."""
    if isinstance(cell, str):
        try:
            if "_" not in cell:  # Python reads the name 1_2 as 12.
                return float(cell)
        except ValueError:
            if (word := cell.strip().lower()) in _WORDS:
                return _WORDS[word]
    elif cell is None:
        return math.nan
    elif isinstance(cell, int | float | Decimal):
        try:
            return float(cell)
        except OverflowError:
            return math.inf
    elif (decimal := variable_scale(cell)) is not None:
        return decimal
    raise Unusable("bad_value", f"is {shown(cell)}, not a number")


def is_number(text: str) -> bool:
    try:
        number(text)
    except Unusable:
        return False
    return text.strip().lower() not in NULL_WORDS - {"nan"}


def numbers(cells: Sequence[Any]) -> tuple[NDArray[np.float64], Problems]:
    """`number` of each cell, with NaN for infinity too."""
    problems: Problems = {}
    values = plain_numbers(cells)
    if values is None and {float, NoneType}.issuperset(map(type, cells)):
        values = np.array(cells, np.float64)
    if values is None:
        converted, problems = convert_each(number, cells, math.nan)
        values = np.array(converted, np.float64)
    values[np.isinf(values)] = np.nan
    return values, problems


def flags(cells: Sequence[Any]) -> tuple[NDArray[np.float64], Problems]:
    """`numbers` that must be 0 or 1."""
    values, problems = numbers(cells)
    for position in [*problems, *np.flatnonzero((values != 0) & (abs(values - 1) > 0)).tolist()]:
        problems[position] = Problem(
            "bad_value",
            f"is {shown(cells[position])}, not 0, 1, true or false "
            "(a condition turns other values into events)",
        )
    return values, problems


def plain_numbers(cells: Sequence[Any]) -> NDArray[np.float64] | None:
    """The whole column in one call, when it is all numbers or all quoted numbers."""
    if isinstance(cells, NumberColumn):
        return cells.array.astype(np.float64)
    if isinstance(cells, AsciiColumn) and (values := _as_json_spells_them(cells)) is not None:
        return values
    kinds = set(map(type, cells))
    if kinds <= {float, int, bool, Spelt}:
        return as_floats(cells)
    try:
        if kinds == {str} and "_" not in "".join(cells):
            return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        pass
    return None


def _as_json_spells_them(cells: AsciiColumn) -> NDArray[np.float64] | None:
    if b"," in cells.lines or b"-0\n" in cells.lines:  # msgspec would drop the sign of that zero.
        return None
    try:
        values = _FLOATS.decode(b"[%b]" % cells.lines[:-1].replace(b"\n", b","))
    except msgspec.DecodeError:
        return None
    return as_floats(values) if len(values) == len(cells) else None


def as_floats(cells: Sequence[float]) -> NDArray[np.float64] | None:
    """None if one is too large. `struct` takes half the time that numpy does."""
    values = np.empty(len(cells))
    try:
        struct.pack_into(f"{len(cells)}d", values.data, 0, *cells)
    except (struct.error, OverflowError):
        return None
    return values
