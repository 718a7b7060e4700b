"""Settings to typed sections, with messages in the words of the config."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import msgspec
from msgspec import inspect

from cpmstream.config.section import Section
from cpmstream.errors import UserError, suggestion

S = TypeVar("S", bound=Section)

_WORDS = {
    inspect.StrType: "text in quotes",
    inspect.IntType: "a whole number",
    inspect.FloatType: "a number",
    inspect.BoolType: "true or false",
    inspect.DictType: "a table",
    inspect.StructType: "a table",
}


def build(section: type[S], settings: dict[str, Any]) -> S:
    """Check `settings` and make a section of them.

    No message repeats a value unless the setting takes fixed words or numbers, so none shows a
    secret.
    """
    expected = cast(inspect.StructType, inspect.type_info(section))
    return cast(S, _section(expected, settings, "", list(_tables(expected, ""))))


def _section(
    expected: inspect.StructType,
    settings: dict[str, Any],
    place: str,
    tables: list[tuple[str, inspect.StructType]],
) -> Any:
    fields = {field.name: field for field in msgspec.structs.fields(expected.cls)}
    known = {field.encode_name: field for field in expected.fields}
    values = {}
    with _at(place):
        for name in settings:
            if name not in known:
                raise UserError(f"Unknown setting {name[:80]!r}. {_instead(name, known, tables)}")
        for name, field in known.items():
            if field.required and name not in settings:
                raise UserError(f"{name} is missing. It must be {_described(field.type)}.")
    for name, value in settings.items():
        field = known[name]
        inner = _inner_section(field.type)
        if inner and isinstance(field.type, inspect.ListType):
            items = value if isinstance(value, list) else [value]
            items = [msgspec.to_builtins(i) if isinstance(i, Section) else i for i in items]
            if not all(isinstance(item, dict) for item in items):
                with _at(place):
                    form = "in { }" if place else f"under a line [[{name}]]"
                    raise UserError(f"{name} must be tables, each {form}.")
            values[field.name] = [
                _section(inner, item, _title(place, name, number, item), tables)
                for number, item in enumerate(items, 1)
            ]
        elif inner and isinstance(value, dict):
            nested = f"{place[:-1]}.{name}]" if place.endswith("]") else f"{place}, {name}"
            values[field.name] = _section(inner, value, nested if place else f"[{name}]", tables)
        else:
            with _at(place):
                values[field.name] = _converted(name, value, fields[field.name].type, field.type)
    with _at(place):
        return expected.cls(**values)


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise UserError(f"{place}: {error}" if place else str(error)) from None


def _title(place: str, name: str, number: int, table: dict[str, Any]) -> str:
    if place:
        return f"{place}, {name} {number}"
    own = table.get("name")
    return f"{name} {own[:100]!r}" if own and isinstance(own, str) else f"[[{name}]] {number}"


def _converted(name: str, value: Any, annotation: Any, expected: inspect.Type) -> Any:
    options = _options(expected)
    kinds = set(map(type, options))
    if isinstance(value, Section):
        value = msgspec.to_builtins(value)
    if isinstance(value, str) and inspect.StrType not in kinds:
        words = [word for each in options for word in getattr(each, "values", ())]
        value = next((word for word in words if word.lower() == value.strip().lower()), value)
        if inspect.ListType in kinds:  # As an environment variable would hold a list
            value = [item.strip() for item in value.split(",") if item.strip()]
    try:
        converted = msgspec.convert(value, annotation, strict=False)
        if not (isinstance(converted, float) and math.isnan(converted)):
            return converted
    except msgspec.ValidationError:
        pass
    plain = kinds <= {inspect.LiteralType, inspect.IntType, inspect.FloatType, inspect.BoolType}
    given = f", not {_as_toml(value)}" if plain and isinstance(value, str | int | float) else ""
    raise UserError(f"{name} must be {_described(expected)}{given}.")


def _described(expected: inspect.Type) -> str:
    phrases: list[str] = []
    for option in _options(expected):
        if isinstance(option, inspect.LiteralType):
            phrases += map(_as_toml, option.values)
        elif isinstance(option, inspect.ListType):
            texts = isinstance(option.item_type, inspect.StrType)
            phrases.append('a list such as ["a", "b"]' if texts else "a list of those")
        elif isinstance(option, inspect.DictType) and _options(option.value_type)[1:]:
            phrases.append("a table of single values")
        elif isinstance(option, inspect.DictType) and type(option.value_type) is inspect.StrType:
            phrases.append("a table of texts in quotes")
        else:
            phrases.append(_WORDS.get(type(option), "a value"))
    return " or ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def _as_toml(value: Any) -> str:
    return str(value).lower() if not isinstance(value, str) else json.dumps(value[:60])


def _options(expected: inspect.Type) -> list[inspect.Type]:
    options = expected.types if isinstance(expected, inspect.UnionType) else (expected,)
    return [option for option in options if not isinstance(option, inspect.NoneType)]


def _inner_section(expected: inspect.Type) -> inspect.StructType | None:
    options = _options(expected.item_type if isinstance(expected, inspect.ListType) else expected)
    return next((option for option in options if isinstance(option, inspect.StructType)), None)


def _tables(expected: inspect.StructType, prefix: str) -> Iterator[tuple[str, inspect.StructType]]:
    """The sections inside a section, with the line that opens each."""
    for field in expected.fields:
        if inner := _inner_section(field.type):
            path = prefix + field.encode_name
            yield f"[[{path}]]" if isinstance(field.type, inspect.ListType) else f"[{path}]", inner
            yield from _tables(inner, path + ".")


def _instead(name: str, known: dict[str, Any], tables: list[tuple[str, inspect.StructType]]) -> str:
    """The nearest known name, or else the table that this name belongs in."""
    nearest = suggestion(name[:80].replace("-", "_"), known)
    homes = [line for line, table in tables if name in (f.encode_name for f in table.fields)]
    if not homes:
        return nearest
    belongs = f"It belongs under {' or '.join(homes)}."
    return f"{belongs} {nearest}" if nearest.endswith("?") else belongs
