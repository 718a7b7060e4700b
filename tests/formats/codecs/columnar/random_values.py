"""Values for random records. Names are few, so that paths often lead somewhere."""

import math
import struct

NAMES = ["a", "b", "c", "d"]
TEXTS = [
    *NAMES * 3,
    "a.b",
    "b.c",
    "",
    "é€😀",
    "a\0b",
    "1.5",
    "00000000-0000-0000-0000-000000000007",
]
JSON_TEXTS = ['{"a": 1, "b": null}', '[{"a": 2}, 3]']
EDGES = [2**31 - 1, 2**31, 2**32, -(2**31), 2**63 - 1, -(2**63), 253402300799, -62135596800]


def varint(number):
    number, raw = number % 2**64, b""
    while number >= 0x80:
        raw, number = raw + bytes([number & 0x7F | 0x80]), number >> 7
    return raw + bytes([number])


def integer(chance):
    if chance.random() < 0.02:
        return chance.choice([*EDGES, chance.randrange(-(2**63), 2**63)])
    return chance.choice([0, 1, 1, 2, -1, 300, chance.randrange(2**31)])


def _real(chance):
    return chance.choice([0.0, -0.0, 41.5, math.inf, math.nan, chance.gauss(5, 9), chance.random()])


def double(chance):
    return struct.pack("<d", _real(chance))


def single(chance):
    return struct.pack("<f", _real(chance))


def text(chance):
    return chance.choice(JSON_TEXTS if chance.random() < 0.01 else TEXTS).encode()


def path(chance):
    steps = [*NAMES * 4, "0", "1", "*", "after"]
    return ".".join(chance.choices(steps, k=chance.choice([0, 1, 1, 1, 1, 2, 2, 2, 3, 3, 4])))
