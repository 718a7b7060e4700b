"""A monitor's paths, checked against the Record type of its topic."""

import types
import typing
from collections.abc import Sequence
from typing import Any

from cpmstream.config import MonitorConfig
from cpmstream.errors import UserError, suggestion
from cpmstream.formats.hooks import FUNCTION
from cpmstream.formats.paths import ROOT, split
from cpmstream.formats.selector import Selector
from cpmstream.streaming import internals

_HOLDERS = (typing.Union, types.UnionType, list, tuple, set, Sequence)


def defaults_in_json(record: type, monitor: MonitorConfig, plain: bool) -> dict[str, Any] | None:
    """The defaults that the JSON needs to read as its Record would, or None if it needs more.

    `plain` says that the topic holds JSON. Raises `UserError` for a path that the Record lacks.
    """
    paths = [path for path in Selector(monitor).paths if path != FUNCTION]
    if ROOT in paths and not monitor.value:
        names = ", ".join(internals.fields_of(record))
        raise UserError(f"Monitor {monitor.name!r} needs value. {record.__name__} has {names}.")
    try:
        if plain:
            return _defaults(record, paths)
    except _NeedsRecord:
        pass
    for path in paths:
        try:
            _fields_along(record, path, by_input_name=False)
        except UserError as error:
            raise UserError(f"Monitor {monitor.name!r} reads {path!r}, but {error}") from None
    return None


class _NeedsRecord(Exception):
    pass


def _defaults(record: type, paths: Sequence[str]) -> dict[str, Any]:
    defaults = {}
    for path in paths:
        try:
            along = _fields_along(record, path, by_input_name=True)
        except UserError:
            raise _NeedsRecord from None
        if any(internals.has_own_rules(each) for each in (record, *(f.model for f in along))):
            raise _NeedsRecord
        optional = [field for field in along if not field.required]
        whole = len(along) == len(split(path))
        if any(f.default is not None for f in optional if not (whole and f is along[-1])):
            raise _NeedsRecord
        if optional:
            defaults[path] = along[-1].default if optional == along[-1:] else None
    return defaults


def _fields_along(record: type, path: str, by_input_name: bool) -> list[Any]:
    """As far as the types tell: past a dict or a `*`, any path may be right."""
    along: list[Any] = []
    kind: Any = record
    for part in split(path):
        if part == "*" or (internals.is_record(kind) and internals.is_open(kind)):
            break
        if part.isdecimal():
            continue
        if kind in (int, float, bool):
            raise UserError(f"{along[-1].ident} is a single {kind.__name__}.")
        if not internals.is_record(kind):
            break
        fields = internals.fields_of(kind)
        named = {f.input_name: f for f in fields.values()} if by_input_name else fields
        if part not in named:
            raise UserError(f"{kind.__name__} has no field {part!r}. {suggestion(part, named)}")
        along.append(named[part])
        kind = _inner(named[part].type)
    return along


def _inner(kind: Any) -> Any:
    """The one type inside an optional or a list."""
    while typing.get_origin(kind) in _HOLDERS:
        inside = {each for each in typing.get_args(kind) if each not in (type(None), ...)}
        kind = inside.pop() if len(inside) == 1 else Any
    return kind
