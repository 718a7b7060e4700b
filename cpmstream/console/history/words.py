"""The line by which a record is found, and the words that find it."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from cpmstream.logs import printable

_WORD = re.compile(r'"((?:[^"]|"")+)"|(\S+)')
_MOST_WORDS = 8
_UNACCENTED = str.maketrans("øłđħ\N{LATIN SMALL LETTER DOTLESS I}", "oldhi")
"""Letters that Unicode does not take apart."""
_ACCENTS = re.compile("[\u0300-\u036f]")


def line(texts: Iterable[str | None], labels: Iterable[Mapping[str, str]]) -> str:
    pairs = [f"{name}={text}" for each in labels for name, text in each.items()]
    parts = dict.fromkeys(printable(part) for part in [*texts, *pairs] if part is not None)
    return _folded("\t".join(["", *parts, ""]))


def words(query: str) -> list[str]:
    """A word in quotes is a whole key, field, monitor or label. Any other is part of one."""
    found = _WORD.findall(printable(query.strip()))
    wholes = ((whole.replace('""', '"'), part) for whole, part in found[:_MOST_WORDS])
    return [_folded(f"\t{whole}\t" if whole else part) for whole, part in wholes]


def quoted(text: str) -> str:
    """The query for just this."""
    return '"' + text.replace('"', '""') + '"'


def token(name: object) -> str:
    """Stands in a line for a series or a group, and holds nothing that a person would type."""
    return "".join(chr(0xE000 + byte) for byte in hash(name).to_bytes(8, signed=True))


def _folded(text: str) -> str:
    """Without case or accents, which people leave out when they type."""
    if text.isascii():
        return text.lower()
    return _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_UNACCENTED)
