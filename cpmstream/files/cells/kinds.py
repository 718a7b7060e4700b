"""What a cell or a column of a sample looks like, and how names are compared."""

from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any, Literal
from unicodedata import normalize

from cpmstream.files.cells.date_text import date_and_clock, days
from cpmstream.files.cells.numerals import respelt
from cpmstream.formats.cells.values import NULL_WORDS, is_number

Kind = Literal["null", "text", "number", "flag", "date", "clock", "time"]
"""A date and a clock, which is a time of day, make a time."""


def kind_of(cell: Any) -> Kind:
    if not isinstance(cell, str):
        known: dict[type, Kind] = {bool: "flag", int: "number", float: "number", type(None): "null"}
        return known.get(type(cell), "text")
    word = cell.strip().lower()
    if word in NULL_WORDS:
        return "null"
    if word in ("true", "false"):
        return "flag"
    if is_number(word) or respelt(word, ".") or respelt(word, ","):
        return "number"
    spelt, clock = date_and_clock(word.removesuffix("z") if word[:8].isdecimal() else word)
    if days(spelt):
        return "date" if clock is None else "time"
    return "clock" if clock is not None and not spelt else "text"


def column_kind(cells: Iterable[Any]) -> Kind:
    """The commonest kind among the first cells that are not null."""
    kinds = Counter(islice((kind for kind in map(kind_of, cells) if kind != "null"), 50))
    return kinds.most_common(1)[0][0] if kinds else "null"


def unwrapped(name: str) -> str:
    """A name on one line, without the spaces around it."""
    return " ".join(filter(None, map(str.strip, name.split("\n"))))


def folded(name: str) -> str:
    """A name without its letter case, its line breaks and the spaces around it."""
    return unwrapped(normalize("NFKC", name[:1000])).casefold()
