"""Random numbers for a batch of problems: one counter-based SplitMix64 stream each.

A problem's numbers depend on its own seed alone, whatever else is in the batch, and drawing them costs
no Python per problem.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..common.compiler import exactly_compiled

Array = NDArray[np.float64]
Draws = NDArray[np.float32]
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@exactly_compiled
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@exactly_compiled
def uniform_draws(seeds: NDArray[np.uint64], used: int, count: int) -> Draws:
    """`count` numbers of each stream, after the first `used` words. A word of 64 bits gives two."""
    result = np.empty((len(seeds), count), np.float32)
    bits = np.empty((count + 1) // 2, np.uint64)
    halves = bits.view(np.uint32)
    for problem in range(len(seeds)):
        start = _mix(seeds[problem] + _GOLDEN) + np.uint64(used) * _GOLDEN
        for i in range(len(bits)):
            bits[i] = _mix(start + np.uint64(i) * _GOLDEN)
        for i in range(count):
            result[problem, i] = (np.float32(np.int32(halves[i] >> 9)) + np.float32(0.5)) * np.float32(2**-23)
    return result


class Streams:
    """Draws with a leading axis of problems, in single precision."""

    def __init__(self, seeds: NDArray[np.uint64]) -> None:
        self._seeds, self._used = seeds, 0

    def uniform(self, *shape: int) -> Draws:
        """Uniform strictly between 0 and 1."""
        count = math.prod(shape)
        draws = uniform_draws(self._seeds, self._used, count)
        self._used += (count + 1) // 2
        return draws.reshape((len(self._seeds), *shape))

    def normal(self, *shape: int) -> Draws:
        """Standard normal, by the Box-Muller transform."""
        result: Draws = np.sqrt(-2 * np.log(self.uniform(*shape))) * np.cos(math.pi * self.uniform(*shape))
        return result
