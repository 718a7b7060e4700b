"""`where` on labels, as mutes, notes and receivers have it."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import msgspec

from cpmstream.config.loading.builder import build
from cpmstream.config.monitor import MAX_LABELS, Condition
from cpmstream.errors import UserError, suggestion

MOST_BYTES = 4000

_OPERATORS = Condition.__struct_fields__


class LabelFilter:
    """Passes labels when every part holds. A label that is absent passes no test."""

    def __init__(self, where: Mapping[str, Any]) -> None:
        if len(where) > MAX_LABELS or len(msgspec.json.encode(where)) > MOST_BYTES:
            raise UserError(f"where takes up to {MAX_LABELS} labels, in {MOST_BYTES:,} bytes.")
        self._tests = {name: _test(name, allowed) for name, allowed in where.items()}
        self.texts = {name: _texts(allowed) for name, allowed in where.items()}
        """By label, the only texts that pass, or None if they cannot be listed."""

    def matches(self, labels: Mapping[str, str | None]) -> bool:
        """None stands for any value."""
        for name, passes in self._tests.items():
            text = labels.get(name, "")
            if text is not None and not (text and passes(text)):
                return False
        return True


def _texts(allowed: Any) -> set[str] | None:
    values = allowed if isinstance(allowed, list) else [allowed]
    return set(values) if all(isinstance(value, str) for value in values) else None


def _test(name: str, allowed: Any) -> Callable[[str], bool]:
    place = f"where.{name[:80]}"
    if not isinstance(allowed, dict):
        return _one_of(place, allowed)
    for word in allowed.keys() - _OPERATORS:
        raise UserError(
            f"{place}: {word[:80]!r} is no operator. {suggestion(word[:80], _OPERATORS)}"
        )
    try:
        condition = build(Condition, allowed)
    except UserError as error:
        raise UserError(f"{place}: {error}") from None
    bounds = condition.bounds()
    lists = (condition.equals, operator.truth), (condition.not_equals, operator.not_)
    listed = [(_one_of(place, given), wanted) for given, wanted in lists if given is not None]
    return lambda text: (
        all(compare(_number(text), bound) for compare, bound in bounds)
        and all(wanted(is_listed(text)) for is_listed, wanted in listed)
    )


def _one_of(place: str, allowed: Any) -> Callable[[str], bool]:
    """Labels are text, so 500 matches "500", and true matches "true"."""
    values = allowed if isinstance(allowed, list) else [allowed]
    if not values or not all(isinstance(value, str | int | float) for value in values):
        raise UserError(
            f"{place} must be a string, a number, true, false, a list of those, "
            "or a test such as { above = 5 }."
        )
    texts = {str(value).lower() if isinstance(value, bool) else str(value) for value in values}
    numbers = {each for each in values if type(each) in (int, float) and abs(each) < 2**53}
    if not numbers:
        return texts.__contains__
    return lambda text: text in texts or _number(text) in numbers


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
