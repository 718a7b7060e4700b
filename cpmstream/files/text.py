"""A file, compressed or not and in any encoding, as lines that can be read more than once."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from cpmstream.config.plugins import OWN_FORMATS
from cpmstream.errors import UserError
from cpmstream.files.chunk import Note
from cpmstream.files.encodings import byte_encoding, marked_encoding
from cpmstream.formats.records import MAX_RECORD_BYTES

BLOCK = 2**20
_BINARY_FORMATS = ("protobuf", "otlp", "senml")
"""Those of which a file may hold records that are not text."""

_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x1a]")
_PARQUET = b"PAR1\x15"
_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2,  # The level, then the mark of a block or of the end
    rb"\xfd7zXZ\0": lzma,
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive. Save or unpack it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save it as CSV",
    b"Obj\x01": "an Avro container. Export it as JSON Lines",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Pipe it in through `zstd -dc`",
}


@dataclass(frozen=True)
class Block:
    first: int
    """The number of its first line, from 1."""
    text: str
    """Whole lines, with a newline after each."""
    done: float

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")[:-1]

    def part(self, start: int, stop: int | None = None) -> "Block":
        """Some of its lines."""
        if start == 0 and stop is None:
            return self
        return Block(self.first + start, "\n".join([*self.lines[start:stop], ""]), self.done)


class TextFile:
    """Bytes that are not valid in its encoding are kept, as surrogate escapes."""

    def __init__(
        self, path: Path, name: str, encoding: str | None, note: Note, binary: bool = False
    ) -> None:
        """`binary` says that the file may hold binary records, in place of text."""
        self.name = name
        self._path = path
        with self.opened() as (stream, _):
            head = stream.read(4096)
            for magic, what in _NOT_TEXT.items():
                if head.startswith(magic):
                    raise UserError(f"{name} is {what}.")
            self.is_parquet = head.startswith(_PARQUET)
            self.is_binary = self.is_parquet or (binary and not encoding and _is_binary(head))
            if self.is_binary:
                self.encoding_is_known, self._encoding = True, "latin-1"
                return
            stream.seek(0)
            found = (
                (encoding and _known(encoding))
                or marked_encoding(head)
                or byte_encoding(iter(lambda: stream.read(BLOCK), b""))
            )
        if found == "unknown" and 20 * len(_CONTROLS.findall(head)) > len(head):
            raise UserError(
                f"{name} is not a text file. Save it as CSV or JSON Lines. For Protobuf, "
                "OTLP or SenML, give a --config whose monitors have that format."
            )
        if found == "cp1252" and not encoding:
            note(f"{name} is not UTF-8. Reading it as Windows-1252; --encoding can name another.")
        self.encoding_is_known = found != "unknown"
        self._encoding = found if self.encoding_is_known else "utf-8"

    def raw_blocks(self) -> Iterator[tuple[bytes, float]]:
        with self.opened() as (stream, raw):
            size = max(os.fstat(raw.fileno()).st_size, 1)
            while block := stream.read(BLOCK):
                yield block, raw.tell() / size

    def pieces(self) -> Iterator[tuple[str, float]]:
        """The text with no regard to lines, and how much of it has been read."""
        with self.opened() as (stream, raw):
            size = max(os.fstat(raw.fileno()).st_size, 1)
            text = io.TextIOWrapper(stream, self._encoding, "surrogateescape")
            while piece := text.read(BLOCK):
                # Files that were joined have a byte-order mark in the middle too.
                yield piece.replace("\ufeff", ""), raw.tell() / size

    def blocks(self) -> Iterator[Block]:
        """Of an overlong line, only enough is kept for it to be rejected as too large."""
        first, unfinished = 1, ""
        for piece, done in self.pieces():
            if (end := piece.find("\n")) < 0:
                unfinished = (unfinished + piece)[: MAX_RECORD_BYTES + 1]
                continue
            head, last = (unfinished + piece[:end])[: MAX_RECORD_BYTES + 1], piece.rfind("\n")
            yield Block(first, head + piece[end : last + 1], done)
            first, unfinished = first + piece.count("\n"), piece[last + 1 :]
        if unfinished:
            yield Block(first, unfinished + "\n", 1.0)

    @contextmanager
    def opened(self) -> Iterator[tuple[Any, BinaryIO]]:
        """The file's content, and the file itself."""
        try:
            with open(self._path, "rb") as raw:
                head = raw.peek(10)
                packed = [kind for magic, kind in _COMPRESSIONS.items() if re.match(magic, head)]
                yield packed[0].open(raw) if packed else raw, raw
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile):
            raise UserError(f"{self.name} is cut short or damaged. Copy it again.") from None
        except OSError as error:
            raise UserError(f"Cannot read {self.name}: {error.strerror or error}.") from None
        except UnicodeError:
            raise UserError(
                f"{self.name} is not valid {self._encoding}. Name its encoding with --encoding."
            ) from None


@contextmanager
def open_text(
    name: str, encoding: str | None, note: Note, binary: bool = False
) -> Iterator[TextFile]:
    """`-` is standard input. A pipe is copied to a temporary file, since it is read repeatedly."""
    path = Path(name)
    with ExitStack() as stack:
        if name == "-" or not os.path.isfile(name):
            try:
                pipe = sys.stdin.buffer if name == "-" else stack.enter_context(open(name, "rb"))
                path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "input")
                with open(path, "wb") as copy:
                    shutil.copyfileobj(pipe, copy)
            except OSError as error:
                raise UserError(f"Cannot read {name}: {error.strerror}.") from None
        yield TextFile(path, "stdin" if name == "-" else name, encoding, note, binary)


def may_be_binary(format: str) -> bool:
    return format in _BINARY_FORMATS or format not in OWN_FORMATS


def _is_binary(head: bytes) -> bool:
    """Whether it has control codes that no text has, even as UTF-16 or UTF-32."""
    text = head.decode(marked_encoding(head) or "latin-1", "ignore")
    return bool(re.search(r"[\0-\x08\x0e-\x19]", text))


def _known(encoding: str) -> str:
    try:
        "".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise UserError(
            f"--encoding {encoding} is not an encoding. Write one such as utf-8, cp1252 or gbk."
        ) from None
