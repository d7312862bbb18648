"""Cuckoo search."""

import math
from dataclasses import dataclass

import numpy as np

from ..common.compiler import exactly_compiled
from .elite import keep_better
from .search import Rounds, Search, require
from .streams import Array, Draws, Streams


@exactly_compiled
def _replace(nests: Array, partners: Draws, draws: Draws, discovery: float) -> Array:
    mixed = np.empty_like(nests)
    for b in range(len(nests)):
        for i in range(nests.shape[1]):
            j = int(np.float64(partners[b, i]) * nests.shape[1])
            for v in range(nests.shape[2]):
                own, other = nests[b, i, v], nests[b, j, v]
                mixed[b, i, v] = other if draws[b, i, v] < discovery else own
    return mixed


@dataclass(frozen=True)
class Cuckoo(Search):
    """Cuckoo search (Algorithm 4): Lévy flights, and crossover between nests.

    A Lévy flight, then coordinates taken from another nest. Each is kept if it is better.
    """

    discovery: float = 0.25
    """κ₁: the probability that a coordinate is replaced."""
    levy_exponent: float = 1.5
    """κ₂."""
    signed: bool = False
    """The paper's step is the Lévy density at w₁, which is always positive. This takes the usual step
    instead: w₁ itself, times `step_size`."""
    step_size: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        require("discovery", self.discovery, 0, 1)
        require("levy_exponent", self.levy_exponent, 0.3, 1.99)
        require("step_size", self.step_size, 0, 1)

    def evaluations(self, iterations: int) -> int:
        return self.population * (2 * iterations + 1)

    def _flight(self, random: Streams, dimensions: int) -> Draws:
        power = self.levy_exponent
        sine = math.sin(math.pi * power / 2)
        ratio = math.gamma(1 + power) * sine / (power * math.gamma((1 + power) / 2) * 2 ** ((power - 1) / 2))
        above, below = random.normal(self.population, dimensions), random.normal(self.population, dimensions)
        with np.errstate(divide="ignore", over="ignore"):  # An endless step ends on the box's wall.
            step = ratio ** (1 / power) * above * np.abs(below) ** (-1 / power)  # Mantegna's w₁
            density = power * math.gamma(power) * sine / math.pi
            flight: Draws = self.step_size * step if self.signed else density * np.abs(step) ** (-1 - power)
        return flight

    def rounds(self, random: Streams, dimensions: int) -> Rounds:
        start = random.uniform(self.population, dimensions).astype(float)
        values = yield start
        nests = start.copy()
        for _ in range(self.iterations):
            flown = np.clip(nests + self._flight(random, dimensions), 0.0, 1.0)
            keep_better(nests, values, flown, (yield flown))
            partners, draws = random.uniform(self.population), random.uniform(self.population, dimensions)
            mixed = _replace(nests, partners, draws, float(self.discovery))
            keep_better(nests, values, mixed, (yield mixed))
