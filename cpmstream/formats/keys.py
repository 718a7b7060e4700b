"""The key of a series, and its labels, from fields."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any
from unicodedata import normalize

import numpy as np
from msgspec import UNSET

from cpmstream.formats.cells.array_column import NumberColumn
from cpmstream.formats.cells.ascii_column import AsciiColumn
from cpmstream.formats.cells.values import Spelt
from cpmstream.formats.problems import Problem, Problems, Unusable, convert_each, shown
from cpmstream.formats.records import MAX_KEY_BYTES, MAX_LABEL_BYTES
from cpmstream.monitors.identity import field_suffix

_TOO_LONG = Problem("bad_key", f"the key is longer than {MAX_KEY_BYTES:,} bytes")


def field_keys(cells: Sequence[Any]) -> tuple[list[bytes], Problems]:
    if isinstance(cells, AsciiColumn):
        return cells.encoded(), {}
    if isinstance(cells, NumberColumn):
        numbers, which = np.unique(cells.array, return_inverse=True)
        return np.array(list(map(key_bytes, numbers.tolist())), object)[which].tolist(), {}
    try:
        if "".join(cells).isascii():
            return list(map(str.encode, cells)), {}
    except (TypeError, UnicodeError):
        pass
    # Readings often share one object, as the points of an OTLP resource do.
    ids = list(map(id, cells := list(cells)))
    distinct = dict(zip(ids, cells, strict=True))
    keys, problems = convert_each(key_bytes, distinct.values(), b"")
    if len(distinct) == len(cells):
        return keys, problems
    places = list(map(dict(zip(distinct, count())).__getitem__, ids))
    failed = {at: problems[place] for at, place in enumerate(places) if place in problems}
    return list(map(keys.__getitem__, places)), failed


def field_suffixes(names: Sequence[Any]) -> Iterator[bytes]:
    """What each name adds to a key, to make the series of that field."""
    suffixes = {name: field_suffix(_scalar_bytes(str(name))) for name in set(names)}
    return map(suffixes.__getitem__, names)


def cut_keys(keys: list[bytes]) -> list[bytes]:
    """A key that is too long stays so, but is not copied whole for each of its fields."""
    return [key[: MAX_KEY_BYTES + 1] for key in keys] if overlong(keys) else keys


def label_texts(cells: Sequence[Any]) -> tuple[list[bytes], Problems]:
    """As keys are spelt, but cut short. What cannot be a key is no label, and no problem."""
    texts = field_keys(cells)[0]
    if max(map(len, texts), default=0) > MAX_LABEL_BYTES:
        texts = [
            text[:MAX_LABEL_BYTES].decode(errors="ignore").encode()
            if len(text) > MAX_LABEL_BYTES
            else text
            for text in texts
        ]
    return texts, {}


def joined_keys(parts: list[list[bytes]]) -> list[bytes]:
    """Keys of several fields, as `a|b`. Escapes keep different fields from giving one key."""
    if len(parts) == 1:
        return parts[0]
    for index, column in enumerate(parts):
        text = b"".join(column)
        if b"|" in text or b"\\" in text:
            parts[index] = [_escaped(key, b"|") for key in column]
    return list(map(b"|".join, zip(*parts, strict=True)))


def key_bytes(cell: Any) -> bytes:
    """A field as a key. An object, such as a set of labels, gives `a=1,b=2` in name order.

    So does an array of names with their values. An array of texts gives them in sorted order.
    """
    if type(cell) is list and (tags := tags_of(cell)) is not None:
        return b",".join(
            sorted(b"=".join(_escaped(_scalar_bytes(text), b",=") for text in tag) for tag in tags)
        )
    if not isinstance(cell, dict):
        return _scalar_bytes(cell)
    if {*map(type, cell), *map(type, cell.values())} == {str}:
        text = ",".join([f"{name}={cell[name]}" for name in sorted(cell)])
        unescaped = text.count(",") + 1 == len(cell) == text.count("=") and "\\" not in text
        if unescaped and text.isascii():
            return text.encode()
    pairs = sorted(
        (_escaped(_scalar_bytes(name), b",="), _escaped(_scalar_bytes(value), b","))
        for name, value in cell.items()
        if value is not None
    )
    return b",".join(map(b"=".join, pairs))


def tags_of(items: list[Any]) -> list[tuple[str, ...]] | None:
    """Of `["a:1"]` or `[{"name": "a", "value": "1"}]`, each tag's texts. None for other arrays."""
    tags: list[tuple[Any, ...]] = []
    for item in items:
        if type(item) is not dict:
            tags.append((item,))
        elif len(item) == 2 and ("value" in item or "Value" in item):
            names = sorted(item, key=lambda name: name in ("value", "Value"))
            tags.append(tuple(item[name] for name in names))
        else:
            return None
    return tags if all(type(text) is str for tag in tags for text in tag) else None


def labels_text(labels: dict[str, str]) -> str:
    """Text that gives the key that `labels` give, for a file to repeat on all of their rows."""
    return key_bytes(labels).decode("utf-8", "surrogateescape")


def overlong(keys: list[bytes]) -> Problems:
    if max(map(len, keys), default=0) <= MAX_KEY_BYTES:
        return {}
    return {position: _TOO_LONG for position, key in enumerate(keys) if len(key) > MAX_KEY_BYTES}


def _scalar_bytes(cell: Any) -> bytes:
    if isinstance(cell, Spelt):
        return key_bytes(cell.sent)
    if isinstance(cell, bytes):
        return cell
    if isinstance(cell, bool):
        return b"true" if cell else b"false"
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    if cell is None or cell is UNSET or isinstance(cell, dict | list | tuple):
        raise Unusable("bad_key", f"is {shown(cell)}, which cannot be a key")
    if isinstance(cell, str) and len(cell) <= MAX_KEY_BYTES:
        cell = normalize("NFC", cell)  # One series, however a system stores its accents
    try:
        return str(cell).encode("utf-8", "surrogateescape")
    except UnicodeError:  # Half of a surrogate pair, which JSON can spell
        return str(cell).encode("utf-8", "surrogatepass")
    except ValueError:
        raise Unusable("bad_key", "is too long a number for a key") from None


def _escaped(text: bytes, separators: bytes) -> bytes:
    for special in b"\\" + separators:
        text = text.replace(bytes([special]), bytes([ord("\\"), special]))
    return text
