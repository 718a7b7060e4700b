"""A sample as data frames: columns, each of which can be read as numbers or as names."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from cpmstream.config.monitor import FIELD, starred
from cpmstream.files.cells.kinds import Kind, column_kind, kind_of
from cpmstream.files.cells.numerals import Numerals
from cpmstream.formats.cells.quantities import without_units
from cpmstream.formats.cells.values import numbers
from cpmstream.formats.keys import field_keys
from cpmstream.formats.paths import HEADER, Parts
from cpmstream.monitors.arrays import Array
from cpmstream.suggest.sources.sample import Sample

MOST_PATHS = 5000


@dataclass(eq=False)
class Column:
    frame: "Frame"
    parts: Parts
    rows: list[int] = field(default_factory=list)
    cells: list[Any] = field(default_factory=list)
    tag: str = ""
    """Its name, where it is the value of a pair in such an array."""

    @cached_property
    def path(self) -> str:
        return ".".join(self.parts)

    @cached_property
    def is_whole(self) -> bool:
        """An object or an array of texts, which can be a key as it stands."""
        return not {dict, list}.isdisjoint(map(type, self.cells))

    @cached_property
    def is_set(self) -> bool:
        """Whole, and known by its name to hold the tags of a series."""
        return self.frame.sample.holds_tags(self.parts) and self.is_whole

    @cached_property
    def spelt(self) -> float:
        """The share of the rows in which it can be a key."""
        return float((self.codes >= 0).mean())

    @property
    def called(self) -> str:
        return self.tag or self.path

    @cached_property
    def given(self) -> Array:
        """Whether each row of the frame has it."""
        given = np.zeros(self.frame.size, np.bool_)
        given[self.rows] = True
        return given

    def has(self, texts: list[str]) -> Array:
        """Whether each row of the frame has one of these."""
        wanted = set(texts)
        return np.isin(self.codes, [at for at, text in enumerate(self.texts) if text in wanted])

    @property
    def presence(self) -> float:
        return len(self.rows) / self.frame.size

    @cached_property
    def kind(self) -> Kind:
        """A column with some numbers among its words is of numbers."""
        if self.is_whole:
            return "text"
        some = without_units(self.cells[:: len(self.cells) // 200 + 1])[0]
        kinds = [kind for kind in map(_kind_of, some) if kind != "null"]
        if not kinds:
            return column_kind(self.cells)
        most = max(dict.fromkeys(kinds), key=kinds.count)
        mixed = self.parts[-1:] in (("value",), ("state",), ("v",)) and "number" in kinds
        return "number" if mixed else most

    @property
    def values(self) -> Array:
        """For each row of the frame, with NaN where it has no number."""
        return self._numbers[0]

    @property
    def has_words(self) -> bool:
        """Whether a monitor of this path alone would reject some of it."""
        return self._numbers[1]

    @cached_property
    def _numbers(self) -> tuple[Array, bool]:
        sample, cells = self.frame.sample, without_units(self.cells)[0]
        if not sample.typed:
            place, columns = f"{sample.name}, column {self.path!r}", self.frame.columns.values()
            others = [cell for other in list(columns)[:100] for cell in other.cells[:50]]
            bare, mark = cells, sample.spelling.decimal
            cells = Numerals(place, lambda: [bare], others, sample.separator, mark, sample.note)(
                bare
            )
        values = np.full(self.frame.size, np.nan)
        values[self.rows], problems = numbers(cells)
        return values, bool(problems)

    @cached_property
    def texts(self) -> list[str]:
        """Its distinct values, as a key would spell them."""
        return [key.decode(errors="replace") for key in self._coded[0]]

    @property
    def codes(self) -> Array:
        """For each row of the frame, the position of its text, or -1."""
        return self._coded[1]

    @cached_property
    def _coded(self) -> tuple[dict[bytes, int], Array]:
        known: dict[bytes, int] = {}
        keys, failed = field_keys(self.cells)
        codes = np.full(self.frame.size, -1)
        codes[self.rows] = [
            -1 if at in failed else known.setdefault(key, len(known)) for at, key in enumerate(keys)
        ]
        return known, codes


class Frame:
    """A row for each reading. Those of an array have the fields around it too."""

    def __init__(self, sample: Sample, lead: Parts) -> None:
        self.sample, self.lead = sample, lead
        self.columns: dict[Parts, Column] = {}
        self.documents: list[int] = []
        """Which one each row is from."""
        self.where: dict[str, Any] = {}
        """What picks its rows out of the others."""
        self.envelope: set[Parts] = set()
        """Numbers that are about how its records were collected."""
        self.unread: dict[Parts, None] = {}
        """Arrays that have no frame: arrays of arrays, and those past the limit."""

    @property
    def size(self) -> int:
        return len(self.documents)

    def add(self, document: int, cells: list[tuple[Parts, Any]]) -> None:
        row, columns = len(self.documents), self.columns
        self.documents.append(document)
        for parts, cell in cells:
            if (column := columns.get(parts)) is None:
                if len(columns) >= MOST_PATHS:
                    continue
                column = columns[parts] = Column(self, parts)
            column.rows.append(row)
            column.cells.append(cell)

    def parted(self, by: Column) -> list["Frame"]:
        """A frame for each text of a column that every row has."""
        rows: list[list[tuple[Parts, Any]]] = [[] for _ in self.documents]
        for column in self.columns.values():
            for row, cell in zip(column.rows, column.cells, strict=True):
                rows[row].append((column.parts, cell))
        frames = [Frame(self.sample, self.lead) for _ in by.texts]
        for code, document, cells in zip(by.codes.tolist(), self.documents, rows, strict=True):
            frames[code].add(document, cells)
        for frame, text in zip(frames, by.texts, strict=True):
            frame.where = {by.path: text}
            for parts, column in frame.columns.items():
                column.tag = self.columns[parts].tag
        return frames

    def named(self, path: str | None) -> Column | None:
        return next((each for each in self.columns.values() if each.path == path), None)

    def tags_of(self, column: Column) -> list[Column]:
        """Those of a set."""
        return [each for each in self.usable() if self._set_of(each) is column]

    def is_tag(self, column: Column) -> bool:
        return self._set_of(column) is not None

    def _set_of(self, column: Column) -> Column | None:
        around = self.columns.get(column.parts[: -2 if column.tag else -1])
        return around if around and around.is_set and around is not column else None

    def usable(self) -> list[Column]:
        """Not objects that may be anything, which are a last resort for a key."""
        columns = [each for each in self.columns.values() if each.is_set or not each.is_whole]
        return [column for column in columns if self.can_name(column)]

    def can_name(self, column: Column) -> bool:
        """A path has no escapes, so a few names cannot be said."""
        own = column.parts[len(self.lead) :] if self.holds(column) else column.parts
        path = ".".join(own)
        special = path == FIELD or (path.startswith(HEADER) and len(own) == 1) or starred(path)
        text = path.encode(errors="ignore").decode() == path
        return text and not special and column.parts != ("",)

    def holds(self, column: Column) -> bool:
        """Whether the column is of its own readings, and not of the record around them."""
        return column.parts[: len(self.lead)] == self.lead

    @cached_property
    def own_keys(self) -> Column:
        """The key of each row's record, or its file."""
        keys = [self.sample.keys[at] for at in self.documents]
        rows = [row for row, key in enumerate(keys) if key is not None]
        return Column(self, ("the record's key",), rows, [keys[row] for row in rows])


def _kind_of(cell: Any) -> Kind:
    if isinstance(cell, date):
        return "time"
    return kind_of(cell) if isinstance(cell, str | bool) or not hasattr(cell, "real") else "number"
