"""Numbers that are written with their unit, such as `20.4 °C`."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from cpmstream.formats.cells.array_column import NumberColumn
from cpmstream.formats.cells.ascii_column import AsciiColumn
from cpmstream.monitors.read.units import KNOWN

_QUANTITY = re.compile(
    r"\s*([-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)(\s*)((?:[^\W\d_]|[°%‰℃℉$€£])[\w°%/·^]{0,11})\s*"
)
_LONGEST = 60
_IN_NUMBERS = b"0123456789+-.eE"


def quantity(text: str) -> tuple[str, str] | None:
    """The number and its unit. One that is not known must stand apart, unlike the id `12ab`."""
    match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    return (match[1], match[3]) if match and (match[2] or match[3] in KNOWN) else None


def without_units(
    cells: Sequence[Any], as_written: Collection[str] = ()
) -> tuple[Sequence[Any], list[bytes] | None]:
    """The cells, and the unit that was taken off each, if any had one."""
    if isinstance(cells, NumberColumn):
        return cells, None
    if isinstance(cells, AsciiColumn) and not cells.lines.translate(None, _IN_NUMBERS + b"\n"):
        return cells, None
    kinds = set(map(type, cells))
    if str not in kinds:
        return cells, None
    texts = cells if len(kinds) == 1 else [cell for cell in cells if type(cell) is str]
    if not "".join(texts).encode("ascii", "replace").translate(None, _IN_NUMBERS):
        return cells, None
    found = {
        text: (parts[0], parts[1].encode())
        for text in set(texts)
        if text not in as_written and (parts := quantity(text))
    }
    if not found:
        return cells, None
    pairs = [found.get(cell, (cell, b"")) if type(cell) is str else (cell, b"") for cell in cells]
    return [number for number, _ in pairs], [unit for _, unit in pairs]
