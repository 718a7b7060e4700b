"""The bytes in which two strings of the same length differ.

A diff begins with one bit for each word of eight bytes. Each word whose bit is set follows, as one
bit for each of its bytes, and then the new bytes whose bits are set. A series' state changes in
short runs, such as the low half of a float, on which LZ4 takes a sixth more and zstd is slower.
"""

import numpy as np

from cpmstream._jit import step
from cpmstream.monitors.arrays import Array

_WORD = 8


def diff(old: bytes, new: bytes) -> bytes:
    before, after = _words(old), _words(new)
    assert len(before) == len(after)
    found = np.empty((_WORD + 2) * len(after), np.uint8)
    return found[: _diff(before, after, found)].tobytes()


def patch(old: bytes, changes: bytes) -> bytes | None:
    """None if they cannot be a diff of a string of that length."""
    new = _words(old).view(np.uint8).copy()
    return new[: len(old)].tobytes() if _patch(new, np.frombuffer(changes, np.uint8)) else None


def warm_up() -> None:
    patch(b"a", diff(b"a", b"b"))


def _words(data: bytes) -> Array:
    return np.frombuffer(data + bytes(-len(data) % _WORD), "<u8")


@step
def _diff(old: Array, new: Array, found: Array) -> int:
    size = head = (len(new) + 7) // 8
    for at in range(head):
        found[at] = 0
    for word in range(len(new)):
        changed = old[word] ^ new[word]
        if changed:
            found[word // 8] |= 1 << word % 8
            mask, mask_at, size = 0, size, size + 1
            for byte in range(_WORD):  # without a branch, which could not be predicted
                shift = np.uint64(8 * byte)
                differs = int(np.uint8(changed >> shift) != 0)
                found[size] = np.uint8(new[word] >> shift)
                mask, size = mask | differs << byte, size + differs
            found[mask_at] = mask
    return size


@step
def _patch(data: Array, changes: Array) -> bool:
    words, size = len(data) // _WORD, len(changes)
    at = (words + 7) // 8
    if at > size:
        return False
    for word in range(words):
        if changes[word // 8] >> word % 8 & 1:
            if at >= size:
                return False
            mask, at = changes[at], at + 1
            for byte in range(_WORD):
                differs, place = mask >> byte & 1, _WORD * word + byte
                new, old = changes[min(at, size - 1)], data[place]
                data[place] = new if differs else old
                at += differs
    return at == size
