"""The values in a JSON file that is not laid out a record a line, read a piece at a time.

ijson takes a third less time. But it gives no line numbers, and one `NaN` or trailing comma
ends the whole file.
"""

import json
import re
from collections.abc import Iterator, Sequence

from cpmstream.errors import UserError
from cpmstream.files.text import TextFile
from cpmstream.formats.records import MAX_RECORD_BYTES

RecordTexts = Iterator[tuple[Sequence[int], list[str], float]]
"""Batches of records, with the line of each and how much of the file has been read."""

_BETWEEN_ITEMS = re.compile(r"[\s,\[\]]*")


def json_items(file: TextFile, between: re.Pattern[str] = _BETWEEN_ITEMS) -> RecordTexts:
    """The items of a JSON array, or values that follow each other, however they are laid out."""
    scan = json.JSONDecoder().raw_decode
    text, line = "", 1
    for piece, done in _with_end(file):
        text += piece
        lines, texts, at = [], [], 0
        while True:
            start = past_separators(text, at, between)
            line += text.count("\n", at, start)
            at = start
            try:
                end = scan(text, start)[1]
            except (ValueError, RecursionError):
                break
            if piece and len(text) - end < 3:  # A number may go on in the next piece.
                break
            lines.append(line)
            texts.append(text[start:end])
            line += text.count("\n", start, end)
            at = end
        text = text[at:]
        yield lines, texts, done
        if len(text) > MAX_RECORD_BYTES or (text and not piece):
            raise UserError(
                f"{file.name}, line {line}: the value that starts here is not JSON, or is larger "
                f"than {MAX_RECORD_BYTES:,} bytes. Mend it, or save the file with a record a line."
            )


def _with_end(file: TextFile) -> Iterator[tuple[str, float]]:
    yield from (piece for piece in file.pieces() if piece[0])
    yield "", 1.0


def past_separators(text: str, at: int, between: re.Pattern[str] = _BETWEEN_ITEMS) -> int:
    separators = between.match(text, at)
    return separators.end() if separators else at
