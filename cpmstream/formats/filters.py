"""`where`, `valid` and `condition`. They only compare: none evaluates code."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, time
from itertools import repeat
from typing import Any
from uuid import UUID

import numpy as np
from msgspec import UnsetType
from numpy.typing import NDArray

from cpmstream.config.loading.builder import build
from cpmstream.config.monitor import Condition, MonitorConfig
from cpmstream.errors import UserError
from cpmstream.formats.cells.decimals import variable_scale
from cpmstream.formats.cells.quantities import without_units
from cpmstream.formats.cells.values import NO_READING, number, numbers, plain_numbers
from cpmstream.formats.problems import Problem, Problems, Unusable, shown

_NOT_SCALARS = frozenset({UnsetType, dict, list})
_OPERATORS = frozenset(Condition.__struct_fields__)
_STATUS_CODES = ("UNAVAILABLE", "UNKNOWN")  # gRPC's, which a monitor of errors must count

Values = Callable[[Sequence[Any]], tuple[NDArray[np.float64], Problems]]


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
        self._typed = {value for text in self.texts for value in _typed(text)}
        # Measurements are mostly distinct, so they are compared a column at once.
        self._floats = not self.texts and all(abs(value) < 2**53 for value in self._numbers)

    def matches(self, cells: Sequence[Any]) -> NDArray[np.bool_]:
        if self._floats and (values := plain_numbers(cells)) is not None:
            return np.isin(values, list(self._numbers))
        return _each(self._match, cells)

    def _match(self, cell: Any) -> bool:
        if isinstance(cell, str):
            return cell in self.texts or (
                bool(self._numbers) and _exact_number(cell) in self._numbers
            )
        if isinstance(cell, UUID | date | time):
            return cell in self._typed
        value = _exact_number(cell)
        return value in self._numbers or value in self._quoted


def flat_where(monitor: MonitorConfig) -> dict[str, Any]:
    """What `where` allows at each path. TOML reads `tags.host = "a"` as nested tables."""
    flat = {}
    pending = list(monitor.where.items())
    for path, allowed in pending:
        values = allowed if isinstance(allowed, list) else [allowed]
        if isinstance(allowed, dict) and allowed and allowed.keys() <= _OPERATORS:
            try:
                build(Condition, allowed)
            except UserError as error:
                raise UserError(f"Monitor {monitor.name!r}: where.{path}: {error}") from None
            flat[path] = allowed
        elif isinstance(allowed, dict) and allowed:
            pending += [(f"{path}.{name}", inner) for name, inner in allowed.items()]
        elif values and all(isinstance(value, str | int | float) for value in values):
            flat[path] = allowed
        else:
            raise UserError(
                f"Monitor {monitor.name!r}: where.{path} must be a string, a number, true, false, "
                "a list of those, or a test such as { above = 5 }."
            )
    for path in flat:
        monitor.check_stars(path)
    return flat


def where_test(allowed: Any) -> Callable[[Sequence[Any]], NDArray[np.bool_]]:
    """For a value of `flat_where`. A field that is absent or null passes no test."""
    if not isinstance(allowed, dict):
        return OneOf(allowed).matches
    test = EventTest(build(Condition, allowed))

    def passes(cells: Sequence[Any]) -> NDArray[np.bool_]:
        holds = test.listed(cells)
        if test.has_bounds:
            return holds & test.bounded(numbers(without_units(cells)[0])[0])
        holds[_not_scalars(cells)] = False
        return holds & np.fromiter(map(operator.is_not, cells, repeat(None)), np.bool_, len(cells))

    return passes


class EventTest:
    """A `condition`: 1 where every part of it holds, 0 where not, NaN where the field is null."""

    def __init__(self, condition: Condition, valid: Condition | None = None) -> None:
        """A word for null is a value like any other once `condition` or `valid` names it."""
        self._bounds = condition.bounds()
        lists = [(condition.equals, True), (condition.not_equals, False)]
        self._lists = [(OneOf(given), wanted) for given, wanted in lists if given is not None]
        self.named_texts = {text for test, _ in self._lists for text in test.texts}
        self._not_null = self.named_texts | (EventTest(valid).named_texts if valid else set())

    def __call__(self, cells: Sequence[Any]) -> tuple[NDArray[np.float64], Problems]:
        holds = self.listed(cells)
        if self._bounds:
            values, problems = numbers(cells)
            return np.where(np.isnan(values), np.nan, holds & self.bounded(values)), problems
        problems = {
            position: Problem("bad_value", f"is {shown(cells[position])}, not a single value")
            for position in _not_scalars(cells)
        }
        return np.where(_each(self._is_null, cells), np.nan, holds), problems

    def listed(self, cells: Sequence[Any]) -> NDArray[np.bool_]:
        """Where `equals` and `not_equals` hold."""
        holds = np.ones(len(cells), np.bool_)
        for test, wanted in self._lists:
            holds &= test.matches(cells) == wanted
        return holds

    def bounded(self, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Where the other parts do."""
        holds = np.ones(len(values), np.bool_)
        for compare, bound in self._bounds:
            holds &= compare(values, bound)
        return holds

    @property
    def has_bounds(self) -> bool:
        return bool(self._bounds)

    def _is_null(self, cell: Any) -> bool:
        if not isinstance(cell, str):
            return cell is None or (type(cell) is float and not math.isfinite(cell))
        if cell in self._not_null or cell in _STATUS_CODES:
            return False
        word = cell.strip().lower()
        return word in NO_READING or word.lstrip("+-") in ("inf", "infinity", "nan")


def only_valid(valid: Condition, convert: Values) -> Values:
    """`convert`, but with NaN and no problem for each value that `valid` rules out."""
    test = EventTest(valid)

    def converted(cells: Sequence[Any]) -> tuple[NDArray[np.float64], Problems]:
        values, problems = convert(cells)
        invalid = ~test.listed(cells)
        if test.has_bounds:
            plain, others = (values, problems) if convert is numbers else numbers(cells)
            invalid |= ~np.isnan(plain) & ~test.bounded(plain)
            problems = others | problems
        if problems:
            invalid[_not_scalars(cells)] = False
            problems = {at: problem for at, problem in problems.items() if not invalid[at]}
        return np.where(invalid, np.nan, values), problems

    return converted


def _each(test: Callable[[Any], bool], cells: Sequence[Any]) -> NDArray[np.bool_]:
    """`test` of each cell, asked once for each distinct one."""
    with suppress(TypeError):  # An object or an array among them
        test = {cell: test(cell) for cell in set(cells)}.__getitem__
    return np.fromiter(map(test, cells), np.bool_, len(cells))


def _not_scalars(cells: Sequence[Any]) -> list[int]:
    if _NOT_SCALARS.isdisjoint(map(type, cells)):
        return []
    nested = (position for position, cell in enumerate(cells) if type(cell) in _NOT_SCALARS)
    return [position for position in nested if variable_scale(cells[position]) is None]


def _typed(text: str) -> Iterator[Any]:
    """What a text can stand for in Avro or msgpack: a UUID, a date or a time."""
    for parse in (UUID, date.fromisoformat, time.fromisoformat, datetime.fromisoformat):
        with suppress(ValueError):
            yield parse(text)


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
