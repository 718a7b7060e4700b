"""`where` and `condition`. Both only compare: neither evaluates code."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from cpmstream.config.monitor import Condition, MonitorConfig
from cpmstream.errors import UserError
from cpmstream.formats.problems import Problem, Problems, Unusable, shown
from cpmstream.formats.values import number, numbers

_BOUNDS = {
    "above": operator.gt,
    "at_least": operator.ge,
    "below": operator.lt,
    "at_most": operator.le,
}


class OneOf:
    """Tests fields against a value or a list of values.

    Text is compared with text exactly. Otherwise both sides are read as numbers, so that 500
    matches the "500" of a CSV file or a Prometheus label.
    """

    def __init__(self, allowed: Any) -> None:
        values = allowed if isinstance(allowed, list) else [allowed]
        self.texts = {value for value in values if isinstance(value, str)}
        self._numbers = {value for value in values if not isinstance(value, str)}
        self._quoted = {_exact_number(text) for text in self.texts} - {None}

    def matches(self, cells: Sequence[Any]) -> NDArray[np.bool_]:
        try:
            test: Any = {cell: self._match(cell) for cell in set(cells)}.__getitem__
        except TypeError:  # An object or an array among them
            test = self._match
        return np.fromiter(map(test, cells), np.bool_, len(cells))

    def _match(self, cell: Any) -> bool:
        if isinstance(cell, str):
            return cell in self.texts or (
                bool(self._numbers) and _exact_number(cell) in self._numbers
            )
        value = _exact_number(cell)
        return value in self._numbers or value in self._quoted


def flat_where(monitor: MonitorConfig) -> dict[str, Any]:
    """What `where` allows at each path. TOML reads `tags.host = "a"` as nested tables."""
    flat = {}
    pending = list(monitor.where.items())
    for path, allowed in pending:
        values = allowed if isinstance(allowed, list) else [allowed]
        if isinstance(allowed, dict) and allowed:
            pending += [(f"{path}.{name}", inner) for name, inner in allowed.items()]
        elif values and all(isinstance(value, str | int | float) for value in values):
            flat[path] = allowed
        else:
            raise UserError(
                f"Monitor {monitor.name!r}: where.{path} must be a string, a number, true, false "
                "or a list of those."
            )
    return flat


class EventTest:
    """A `condition`: 1 where every part of it holds, 0 where not, NaN where the field is null."""

    def __init__(self, condition: Condition) -> None:
        bounds = [(compare, getattr(condition, name)) for name, compare in _BOUNDS.items()]
        self._bounds = [(compare, bound) for compare, bound in bounds if bound is not None]
        lists = [(condition.equals, True), (condition.not_equals, False)]
        self._lists = [(OneOf(given), wanted) for given, wanted in lists if given is not None]
        self.named_texts = [text for test, _ in self._lists for text in test.texts]

    def __call__(self, cells: Sequence[Any]) -> tuple[NDArray[np.float64], Problems]:
        holds = np.ones(len(cells), np.bool_)
        for test, wanted in self._lists:
            holds &= test.matches(cells) == wanted
        if self._bounds:
            values, problems = numbers(cells)
            null = np.isnan(values)
            for compare, bound in self._bounds:
                holds &= compare(values, bound)
        else:
            null = np.fromiter(map(_is_null, cells), np.bool_, len(cells))
            null &= ~OneOf(self.named_texts).matches(cells)
            problems = {
                position: Problem("bad_value", f"is {shown(cell)}, not a single value")
                for position, cell in enumerate(cells)
                if cell is UNSET or type(cell) in (dict, list)
            }
        return np.where(null, np.nan, holds), problems


def _is_null(cell: Any) -> bool:
    """Words such as "none" are left alone here, since a status can be one."""
    return cell is None or cell == "" or (type(cell) is float and not math.isfinite(cell))


def _exact_number(cell: Any) -> float | None:
    """As `number`, but long integers such as ids keep every digit. None for anything else."""
    if isinstance(cell, int):
        return cell
    if isinstance(cell, str) and len(cell) < 100 and cell.isdecimal():
        return int(cell)
    try:
        value = number(cell)
    except Unusable:
        return None
    return None if math.isnan(value) else value
