"""Records' own keys, out of their Kafka Connect envelopes and their framing."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cpmstream.formats.cells.array_column import Piece
from cpmstream.formats.codecs.columnar.nodes import RECORD
from cpmstream.formats.codecs.columnar.scanner import Scanner
from cpmstream.formats.codecs.frames import framed_keys
from cpmstream.formats.codecs.payloads import parse_json
from cpmstream.formats.codecs.readers import Reader
from cpmstream.formats.keys import field_keys, key_bytes
from cpmstream.formats.problems import Problems, Unusable, convert_each
from cpmstream.formats.records import MAX_KEY_BYTES, Records

_ENVELOPE = b'"payload"'
_NO_KEY = "the record has no key (the setting key can name a field)"
_LONGEST_OPENED = 16 * MAX_KEY_BYTES


class RecordKeys:
    def __init__(self, reader: Reader | None) -> None:
        """With no reader, a key in the registry's framing is JSON."""
        self._unframe = reader.parse if reader else parse_json
        self._scanner = reader and Scanner(reader.locate, [()], _LONGEST_OPENED)

    def of(self, records: Records) -> tuple[list[bytes], Problems]:
        keys: list[Any] = records.keys
        try:
            together = b"".join(keys)
            if b"\0" not in together and _ENVELOPE not in together:
                return keys, {}
            suspect = _ENVELOPE in together
        except TypeError:  # A null key
            suspect = True
        framed = framed_keys(records)
        found, left = np.fromiter(keys, object, len(keys)), framed | suspect
        for rows, contents in self._scanned(np.where(framed, found, np.array(None)).tolist()):
            own, problems = field_keys(contents)
            found[rows], left[rows] = np.fromiter(own, object, len(own)), False
            left[rows[list(problems)]] = True

        def opened(row: int) -> bytes:
            if keys[row] is None:
                raise Unusable("bad_key", _NO_KEY)
            return _opened(keys[row], self._unframe if framed[row] else None)

        others = np.flatnonzero(left).tolist()
        own, problems = convert_each(opened, others, b"")
        found[others] = np.fromiter(own, object, len(own))
        return found.tolist(), {others[at]: problem for at, problem in problems.items()}

    def _scanned(self, keys: list[bytes | None]) -> Iterator[Piece]:
        """What is inside those that can be opened a column at once."""
        for scan in self._scanner.scan(keys)[0] if self._scanner else ():
            if scan.root.wire == RECORD and len(scan.root.fields) == 1:
                contents = scan.cells(tuple(scan.root.fields))
            elif type(contents := scan.cells(())) is list and dict in map(type, contents):
                contents = list(map(_sole, contents))
            yield scan.rows, contents


def _sole(content: Any) -> Any:
    """Of an object with one field, that field."""
    return (
        next(iter(content.values())) if isinstance(content, dict) and len(content) == 1 else content
    )


def _opened(key: bytes, unframe: Callable[[bytes], Any] | None) -> bytes:
    """What is inside a key. One that only looks wrapped is used as it is."""
    try:
        if len(key) > _LONGEST_OPENED:
            return key
        if unframe:
            content = unframe(key)
        elif _ENVELOPE in key:
            envelope = parse_json(key)
            if not isinstance(envelope, dict) or envelope.keys() != {"schema", "payload"}:
                return key
            content = envelope["payload"]
        else:
            return key
        if (content := _sole(content)) is not None:
            return key_bytes(content)
    except Unusable:
        return key
    raise Unusable("bad_key", "the record's key holds null (the setting key can name a field)")
