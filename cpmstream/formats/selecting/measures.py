"""The fields that `value`, `per` and `given` name, as numbers with their units."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import UNSET
from numpy.typing import NDArray

from cpmstream.config.monitor import MonitorConfig
from cpmstream.formats.cells.quantities import without_units
from cpmstream.formats.cells.values import as_floats, flags, numbers
from cpmstream.formats.filters import EventTest, Values, only_valid
from cpmstream.formats.problems import Problem, Problems

_MISSING = Problem("missing_field", "is missing")


class Measured(NamedTuple):
    values: NDArray[np.float64]
    units: list[bytes] | None


class Measure:
    def __init__(self, monitor: MonitorConfig) -> None:
        counts = monitor.aggregate == "count"
        condition = monitor.condition and EventTest(monitor.condition, monitor.valid)
        valid = monitor.valid and EventTest(monitor.valid)
        convert: Values = numbers
        if condition:
            convert = condition
        elif monitor.kind == "events":
            convert = flags
        elif counts:
            convert = _present
        compared = any(test and test.has_bounds for test in (condition, valid))
        self._has_units = convert is numbers or (compared and convert is not flags)
        self._as_written = {t for test in (condition, valid) if test for t in test.named_texts}
        self._convert = only_valid(monitor.valid, convert) if monitor.valid else convert
        self.divisors: Values = _present if counts else numbers
        self._skips = monitor.missing == "skip"

    def drivers(self, cells: Sequence[Any]) -> tuple[NDArray[np.float64], Problems]:
        """One of the paths of `given`. A flag is 0 or 1, and a unit is left off."""
        if self._skips:
            cells = [None if cell is UNSET else cell for cell in cells]
        values, problems = numbers(without_units(cells)[0])
        if problems:
            switches, unreadable = flags(cells)
            values[list(problems)] = switches[list(problems)]
            problems = {at: problem for at, problem in problems.items() if at in unreadable}
        return values, problems

    def values(self, cells: Sequence[Any], numeric: bool = False) -> tuple[Measured, Problems]:
        """`numeric` says that each is an `int` or a `float`, which saves looking."""
        if numeric and self._convert is numbers and (floats := as_floats(cells)) is not None:
            return Measured(np.where(np.isinf(floats), np.nan, floats), None), {}
        units = None
        if self._has_units and not numeric:
            cells, units = without_units(cells, self._as_written)
        values, problems = self._convert(cells)
        return Measured(values, units), problems


def _present(cells: Sequence[Any]) -> tuple[NDArray[np.float64], Problems]:
    """For a count, anything but null is 1."""
    problems = {at: _MISSING for at, cell in enumerate(cells) if cell is UNSET}
    return np.where([cell is None for cell in cells], np.nan, 1.0), problems
