"""Finds a group's slot by its number: a hash table with linear probing.

Numbers are hashes already. Slot 0 stands for none, and has the number 0, as free slots do.
"""

import numpy as np

from cpmstream._jit import kernel, step
from cpmstream.monitors.arrays import Array


def index_of(numbers: Array) -> Array:
    """`numbers` is by slot."""
    table = np.zeros(2 << len(numbers).bit_length(), np.int32)
    _fill(table, numbers)
    return table


@kernel
def find(table: Array, numbers: Array, wanted: Array) -> Array:
    slots = np.empty(len(wanted), np.int64)
    for i, number in enumerate(wanted):
        slots[i] = table[_place(table, numbers, number)]
    return slots


@step
def _fill(table: Array, numbers: Array) -> None:
    for slot, number in enumerate(numbers):
        if number:
            table[_place(table, numbers, number)] = slot


@step
def _place(table: Array, numbers: Array, number: float) -> int:
    at = int(number) & (len(table) - 1)
    while table[at] and numbers[table[at]] != number:
        at = (at + 1) & (len(table) - 1)
    return at
