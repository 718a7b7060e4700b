"""Hashes for kernels. They stand in for a random generator, on which no result may depend."""

import numpy as np

from cpmstream._jit import step


@step
def bits(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@step
def scramble(number: int) -> int:
    """63 well-mixed bits, by the finaliser of SplitMix64."""
    x = np.uint64(number)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((x ^ x >> np.uint64(31)) >> np.uint64(1)))


@step
def jitter(number: int) -> float:
    """Nearly normal, with mean 0 and deviation 1: the sum of three uniform parts of a hash."""
    x = scramble(number)
    return 2 * (((x & 0xFFFFF) + (x >> 20 & 0xFFFFF) + (x >> 40 & 0xFFFFF)) / 2**20 - 1.5)
