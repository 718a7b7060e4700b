"""What released versions stored. Every later release must open it, so it is never made again."""

import gzip
from pathlib import Path

import msgpack

FORMAT_1 = Path(__file__).with_name("format-1")
"""Written by commit d14f418."""
FORMAT_2 = Path(__file__).with_name("format-2")
"""Written by commit 46718d6, from `inputs_2.py`. `test_format_2.py` says what each file holds."""


def unpacked(name, folder=FORMAT_1):
    return msgpack.unpackb(gzip.decompress((folder / f"{name}.msgpack.gz").read_bytes()))
