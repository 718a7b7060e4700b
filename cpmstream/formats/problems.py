"""Why a record or a field cannot be used."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from cpmstream.formats.records import MAX_RECORD_BYTES, Code, Rejection

T = TypeVar("T")


class Problem(NamedTuple):
    code: Code
    message: str


Problems = dict[int, Problem]
"""By position in a column, or by row."""

TOO_LARGE = Problem("too_large", f"the record is larger than {MAX_RECORD_BYTES:,} bytes")


class Unusable(Exception):
    """Carries a `Problem` out of a parser or a conversion."""

    def __init__(self, code: Code, message: str) -> None:
        self.problem = Problem(code, message)


def convert_each(
    convert: Callable[[Any], T], cells: Iterable[Any], filler: T
) -> tuple[list[T], Problems]:
    """Convert cell by cell. One that is unusable becomes `filler`, and its problem is noted."""
    results: list[T] = []
    problems: Problems = {}
    for cell in cells:
        try:
            results.append(convert(cell))
        except Unusable as error:
            problems[len(results)] = error.problem
            results.append(filler)
    return results, problems


def rejections(by_monitor: Mapping[str, Problems]) -> list[Rejection]:
    """One rejection for each row that any monitor failed on."""
    by_row: dict[int, dict[str, Problem]] = {}
    for monitor, problems in by_monitor.items():
        for row, problem in problems.items():
            by_row.setdefault(row, {})[monitor] = problem
    rejected = []
    for row, failed in sorted(by_row.items()):
        distinct = list(dict.fromkeys(failed.values()))
        message = "; ".join(problem.message for problem in distinct[:3])
        rejected.append(Rejection(row, distinct[0].code, message, tuple(failed)))
    return rejected


def shown(cell: Any) -> str:
    """A short form of a user's value for a message, with control characters escaped."""
    if isinstance(cell, dict | list):
        return "an object" if isinstance(cell, dict) else "an array"
    if cell is None or isinstance(cell, bool):
        return {None: "null", True: "true", False: "false"}[cell]
    if isinstance(cell, str | bytes):
        return repr(cell[:60]).removeprefix("b") + ("..." if len(cell) > 60 else "")
    if isinstance(cell, int) and cell.bit_length() > 200:
        return "a huge number"
    return repr(cell)[:60]
