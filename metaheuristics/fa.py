"""The firefly algorithm."""

import math
from dataclasses import dataclass

import numpy as np

from ..common.compiler import exactly_compiled
from .search import Rounds, Search, require
from .streams import Array, Draws, Streams


@exactly_compiled
def _move(flies: Array, draws: Draws, absorption: float, noise: float) -> Array:
    count, dimensions = flies.shape[1:]
    moved = np.empty(draws.shape)
    for b in range(len(flies)):
        for i in range(count):
            for j in range(count):
                distance = 0.0
                for v in range(dimensions):
                    distance += (flies[b, j, v] - flies[b, i, v]) ** 2
                attraction = math.exp(-absorption * distance)
                for v in range(dimensions):
                    pull = attraction * (flies[b, j, v] - flies[b, i, v])
                    point = flies[b, i, v] + pull + noise * (draws[b, i, j, v] - 0.5)
                    moved[b, i, j, v] = min(max(point, 0.0), 1.0)
    return moved


@dataclass(frozen=True)
class Firefly(Search):
    """Firefly algorithm (Algorithm 5): fireflies try moves towards each other.

    Each of ⌊√population⌋ fireflies tries a move towards every one, and takes its best.
    """

    absorption: float = 0.1
    """κ₁: how fast attraction falls with distance."""
    randomness: float = 0.97
    """κ₂: the noise shrinks by this factor in each iteration."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require("absorption", self.absorption, 0, 1e6)
        require("randomness", self.randomness, 0, 1)

    def evaluations(self, iterations: int) -> int:
        count = math.isqrt(self.population)
        return count + count**2 * iterations

    def rounds(self, random: Streams, dimensions: int) -> Rounds:
        count = math.isqrt(self.population)
        flies = random.uniform(count, dimensions).astype(float)
        yield flies
        for q in range(self.iterations):
            draws = random.uniform(count, count, dimensions)
            moves = _move(flies, draws, float(self.absorption), float(self.randomness) ** q)
            values = yield moves.reshape(len(flies), count**2, dimensions)
            best = values.reshape(len(flies), count, count).argmax(-1)
            flies = moves[np.arange(len(flies))[:, None], np.arange(count), best]
