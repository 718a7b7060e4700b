"""Numbers as spreadsheets and people spell them: `1.234,5`, `(12.5)`, `45 %`."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from unicodedata import normalize

from cpmstream.errors import UserError
from cpmstream.files.chunk import Note
from cpmstream.formats.cells.ascii_column import AsciiColumn


def _unsigned(decimal: str, grouping: str) -> re.Pattern[str]:
    separator = f"[{grouping} '\u2019]"
    # Groups of two before the last are India's.
    whole = (
        rf"\d*|[1-9]\d{{0,2}}(?:{separator}\d{{3}})+|[1-9]\d?(?:{separator}\d\d)+{separator}\d{{3}}"
    )
    return re.compile(rf"(?=[{decimal}]?\d)({whole})(?:[{decimal}](\d*))?([eE][-+]?\d+)?")


_UNSIGNED = {".": _unsigned(".", ","), ",": _unsigned(",", ".")}
_SIMPLE = {mark: re.compile(rf"-?[0-9]+(?:[{mark}][0-9]+)?") for mark in ".,"}
_DECORATED = re.compile(r"'?(\()?([-+])? ?[$€£]? ?([-+])?([\d.,].*?) ?[$€£%]?(-)?(?(1)\))")
_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")
# A mark that cannot be grouping thousands, or two marks in one number
_TELLING = re.compile(r"[.,](?!\d{3}(?!\d))|(?<!\d)0[.,]|\d{4}[.,]|[.,]\d+[.,]")
_UNMARKED = re.compile(r"^-?[1-9]\d*$", re.MULTILINE)
_LONGEST = 60


def respelt(cell: str, decimal: str) -> str | None:
    """`cell` as Python spells numbers, or None if it is not a number with that decimal mark."""
    if len(cell) > _LONGEST:
        return None
    text = cell if cell.isascii() else normalize("NFKC", cell).translate(_MINUS_SIGNS)
    decorated = _DECORATED.fullmatch(text.strip())
    digits = decorated and _UNSIGNED[decimal].fullmatch(decorated[4])
    if not decorated or not digits:
        return None
    sign = "-" if decorated[1] or "-" in decorated.group(2, 3, 5) else ""
    whole = digits[1] if digits[1].isdecimal() else re.sub(r"\D", "", digits[1])
    return f"{sign}{whole}{'.' + digits[2] if digits[2] else ''}{digits[3] or ''}"


class Numerals:
    """Respells one column. Its decimal mark is settled, when that first matters, from all of it."""

    def __init__(
        self,
        place: str,
        survey: Callable[[], Iterable[Sequence[Any]]],
        neighbours: Sequence[Any],
        separator: str,
        decimal: str | None,
        note: Note,
    ) -> None:
        """`survey` reads the column from its start. `neighbours` are other numbers of the file."""
        self._place, self._survey, self._neighbours = place, survey, neighbours
        self._separator, self._decimal, self._note = separator, decimal, note

    def __call__(self, cells: Sequence[Any]) -> Sequence[Any]:
        text = _joined(cells)
        # Where commas separate the cells, nobody writes thousands with points alone.
        points_are_plain = self._decimal == "." or (not self._decimal and self._separator == ",")
        plain = b"0123456789+-eE\n" + b"." * points_are_plain
        if not text.encode("ascii", "replace").translate(None, plain) and "-\n" not in text:
            return cells
        if not self._decimal and ("," in text or ("." in text and not points_are_plain)):
            self._decimal = self._settle()
        decimal = self._decimal or "."
        return [_cell(cell, decimal) if type(cell) is str else cell for cell in cells]

    def _settle(self) -> str:
        examples: dict[str, str] = {}
        unmarked = False
        for cells in self._survey():
            text = _joined(cells)
            if _TELLING.search(text) and (mark := _majority(cells)):
                return mark
            for mark in ".,":
                if mark in text and mark not in examples:
                    marked = (cell for cell in text.split("\n") if mark in cell)
                    if example := next((cell for cell in marked if respelt(cell, mark)), None):
                        examples[mark] = example
            unmarked = unmarked or bool(_UNMARKED.search(text))
        beside = _majority(self._neighbours)
        if beside == "." and self._separator == ";" and "," in examples:
            raise self._ambiguity(examples[","])  # The points may be those of a version, say.
        return beside or self._by_custom(examples, unmarked)

    def _by_custom(self, examples: dict[str, str], unmarked: bool) -> str:
        """For a column in which every mark has exactly three digits after it."""
        if not examples or (self._separator == "," and "," not in examples):
            return "."
        mark, example = next(iter(examples.items()))
        # Small whole numbers beside such values are what grouped thousands would look like.
        if len(examples) == 1 and not unmarked:
            if self._separator == ";":
                self._note(
                    f"{self._place}: reading {example} as {respelt(example, mark)}. If the "
                    f"{mark!r} groups thousands, give --decimal {'.' if mark == ',' else ','!r}."
                )
            if self._separator == ";" or mark == ".":
                return mark
        raise self._ambiguity(example)

    def _ambiguity(self, example: str) -> UserError:
        return UserError(
            f"{self._place} is ambiguous: {example} is {respelt(example, '.')} with a decimal "
            f"point and {respelt(example, ',')} with a decimal comma, and no value in the file "
            "settles it. Give --decimal '.' or --decimal ','."
        )


def _joined(cells: Sequence[Any]) -> str:
    if isinstance(cells, AsciiColumn):
        return cells.lines.decode()
    try:
        return "\n".join(cells) + "\n"
    except TypeError:
        return "\n".join(cell for cell in cells if type(cell) is str) + "\n"


def _cell(cell: str, decimal: str) -> str:
    if _SIMPLE[decimal].fullmatch(cell):
        return cell.replace(",", ".")
    number = respelt(cell, decimal)
    if number is None and decimal == "," and respelt(cell, "."):
        return f"{cell} (among decimal commas)"  # So that it is rejected, and with the reason
    return cell if number is None else number


def _majority(cells: Sequence[Any]) -> str | None:
    """The decimal mark of most cells that can be read with only one."""
    votes: Counter[str] = Counter()
    for cell in cells:
        marks = [mark for mark in ".," if type(cell) is str and respelt(cell, mark)]
        if len(marks) == 1:
            votes[marks[0]] += 1
            if votes.total() == 1000:
                break
    return votes.most_common(1)[0][0] if votes else None
