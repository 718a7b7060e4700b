"""A CSV file that has a header again further down, perhaps with other columns.

Files that were joined do, and so do InfluxDB's answers when their tables have other tags.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from cpmstream.files.cells.kinds import kind_of, unwrapped
from cpmstream.files.csv.layout import FLUX_ANNOTATIONS, Layout, is_flux_header
from cpmstream.files.csv.quoting import row_at
from cpmstream.files.text import Block, TextFile

_NAMES_SOUGHT = 4


def sections(file: TextFile, layout: Layout) -> Iterator[tuple[Layout, Block]]:
    """The lines below the first header, in runs that share a layout."""
    start, signs = layout.start, _signs(layout)
    annotations: dict[str, list[str]] = {}
    for block in file.blocks():
        used = max(start - block.first, 0)
        above = range(layout.header_lines)  # A sign may be on any line of a header.
        for at in sorted({line - up for line in _lines_with(signs, block.text) for up in above}):
            if at < used:
                continue
            row = row_at(block.lines, at, layout.separator)
            cells = list(map(unwrapped, row.cells)) or [""]
            annotates = layout.flux and cells[0] in FLUX_ANNOTATIONS
            cut_off = layout.header_lines > row.lines == 1 and block.lines[at].count('"') % 2
            if cut_off or not (annotates or _is_header(cells, layout)):
                continue
            yield layout, block.part(used, at)
            used = at + row.lines
            if annotates:
                annotations[cells[0]] = cells
                layout = replace(layout, start=block.first + used)
            else:
                defaults, annotations = annotations.get("#default", [])[1:], {}
                layout = replace(
                    layout, names=cells, start=block.first + used, defaults=["", *defaults]
                )
        yield layout, block.part(used)


def _signs(layout: Layout) -> dict[str, re.Pattern[str]]:
    """What a later header would have in it. Text that starts a pattern is quick to look for."""
    words = layout.words[:_NAMES_SOUGHT]
    if layout.header_lines > 1:  # Any space in a name may stand for a line break.
        words = [word.rpartition(" ")[2] for word in words]
    if layout.flux:
        words = [*FLUX_ANNOTATIONS, "table", "_time", "_value"]
    ending = rf'"? *(?:{re.escape(layout.separator)}|$)'
    return {word: re.compile(re.escape(word) + ending, re.MULTILINE) for word in words}


def _lines_with(signs: dict[str, re.Pattern[str]], text: str) -> list[int]:
    # One letter is far quicker to look for than a word, and rows of numbers lack most.
    likely = [sign for word, sign in signs.items() if all(letter in text for letter in word)]
    found: list[int] = []
    line = counted = 0
    for position in sorted(match.start() for sign in likely for match in sign.finditer(text)):
        line, counted = line + text.count("\n", counted, position), position
        if line not in found[-1:]:
            found.append(line)
    return found


def _is_header(cells: list[str], layout: Layout) -> bool:
    """Whether it has names that the header above it has, and nothing but words besides."""
    if layout.flux and is_flux_header(cells):
        return True
    known = set(layout.words).intersection(cells)
    others = [cell for cell in cells if cell and cell not in layout.positions]
    enough = len(known) >= max(min(2, len(layout.words)), len(others), 1)
    return enough and all(kind_of(cell) == "text" for cell in others)
