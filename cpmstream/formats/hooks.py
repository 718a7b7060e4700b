"""What a user's Python code adds to a monitor's settings: a function as `value`, or a codec."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec import UNSET

from cpmstream.config.monitor import MonitorConfig
from cpmstream.errors import UserError, raised
from cpmstream.formats.parser import Parsed
from cpmstream.formats.paths import ROOT, Columns
from cpmstream.formats.problems import Problem, Problems, shown
from cpmstream.formats.records import Records

ReadKeys = Callable[[Records], list[bytes | None]]

FUNCTION = "@function"
"""The path that stands for a function in a monitor's settings, which hold only data."""


@dataclass(frozen=True, slots=True)
class Hooks:
    value: Callable[[Any], Any] | None = None
    """Gives the field at `FUNCTION` from a whole reading."""
    parse: Callable[[Records], Parsed] | None = None
    """Takes the place of `format`. Monitors with an equal one share its work."""
    keys: ReadKeys | None = None
    """Gives the records' keys as the keys of series."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """By path, for the readings that lack it."""

    def paths(self, wanted: Sequence[str]) -> list[str]:
        """What to read of the records, for a selector that wants these."""
        return [ROOT if self.value and path == FUNCTION else path for path in wanted]

    def filled(self, columns: Columns, monitor: MonitorConfig) -> tuple[Columns, Problems]:
        """With the defaults and the function's results. Then the rows for which it failed.

        Their cells cannot be used, so a selector rejects them, unless `where` leaves them out.
        """
        cells, problems = dict(columns.cells), {}
        for path, default in self.defaults.items():
            if UNSET in cells.get(path, ()):
                cells[path] = [default if cell is UNSET else cell for cell in cells[path]]
        if self.value and ROOT in cells:
            cells[FUNCTION] = results = []
            for row, reading in zip(columns.rows.tolist(), cells.pop(ROOT), strict=True):
                try:
                    results.append(_single(self.value(reading)))
                except (Exception, SystemExit) as error:
                    absent = isinstance(error, KeyError) or monitor.missing == "reject"
                    results.append(UNSET if absent else {})
                    did = error.args[0] if isinstance(error, _NotSingle) else raised(error)
                    what = f"the value function {_name(self.value)} {did}"
                    problems[row] = Problem("bad_value", what)
        return Columns(columns.rows, cells), problems


NO_HOOKS = Hooks()


class _NotSingle(Exception):
    pass


def without_function(settings: Mapping[str, Any]) -> tuple[dict[str, Any], Hooks]:
    """A monitor's settings as data, and its `value` if that is a function."""
    value = settings.get("value")
    if isinstance(value, list | tuple) and any(map(callable, value)):
        raise UserError("A list in value takes paths. Give each function a monitor of its own.")
    if not callable(value):
        return dict(settings), NO_HOOKS
    return {**settings, "value": FUNCTION}, Hooks(value)


def explained(rejected: Problems, failures: Problems) -> Problems:
    """A selector's problems, in the words of `Hooks.filled` where it caused them."""
    return {row: failures.get(row, problem) for row, problem in rejected.items()}


def _single(result: Any) -> Any:
    if isinstance(result, np.generic):
        return result.item()
    if isinstance(result, dict | list | tuple | set | np.ndarray):
        raise _NotSingle(f"gave {shown(result)}, not a single value")
    return result


def _name(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", type(function).__name__)
