"""Tells the encoding of a file from all of its bytes.

A table has too few words for charset-normalizer. Version 3.5 read 9 of 24 small tables in
Windows-1252 rightly, and took UTF-8 with one stray byte for Windows-1250.
"""

import codecs
import re
from collections.abc import Iterable
from typing import Literal

Found = Literal["utf-8", "cp1252", "unknown"]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
# Text of any other code page, read as Windows-1252, has rare signs or long runs of accents.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0À-ÖØ-Ýß-öø-ýœ°µ²³€£§±\u00d7\u2013\u2014\u2018\u2019“”„…]"
    r"|[À-ÿ]{3}|£[^\W\d]|[²³][^\W\d]|[a-z][À-Ý]|(?<![A-Za-zÀ-ÿ])[À-ÿ]{2}(?![A-Za-zÀ-ÿ])"
)


def marked_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, which show in a file's first bytes even with no byte-order mark."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def byte_encoding(blocks: Iterable[bytes]) -> Found:
    """UTF-8 if most of what is not ASCII is valid as that, else Windows-1252 if it reads well."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    valid = invalid = 0
    western = True
    for block in blocks:
        text = decoder.decode(block)
        if text.isascii():
            continue
        undecoded = len(_UNDECODED.findall(text))
        invalid += undecoded
        valid += len(text) - len(text.encode("ascii", "ignore")) - undecoded
        if western and undecoded:
            western = not _NOT_WESTERN.search(block.decode("cp1252", "replace"))
    if not invalid or valid >= 10 * invalid:
        return "utf-8"
    return "cp1252" if western and not valid else "unknown"
