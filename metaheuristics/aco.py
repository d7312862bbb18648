"""Ant colony optimisation for continuous domains."""

from dataclasses import dataclass

import numpy as np

from ..common.compiler import exactly_compiled
from .elite import Elite
from .search import Rounds, Search, require
from .streams import Array, Draws, Streams


@exactly_compiled
def _move(sources: Array, thresholds: Draws, choices: Draws, steps: Draws) -> Array:
    size, dimensions = sources.shape[1:]
    ants, spread = np.empty(steps.shape), np.empty((size, dimensions))
    chosen = np.empty(choices.shape[1], np.uint32)
    for b in range(len(sources)):
        spread[:] = 0
        for j in range(size):
            for c in range(size):
                for v in range(dimensions):
                    spread[j, v] += abs(sources[b, j, v] - sources[b, c, v]) * (1 / (size - 1))
        chosen[:] = 0
        for threshold in thresholds:
            for n in range(len(chosen)):
                chosen[n] += choices[b, n] > threshold
        for i in range(steps.shape[1]):
            for v in range(dimensions):
                source = chosen[np.uint64(i * dimensions + v)]
                ants[b, i, v] = min(max(sources[b, source, v] + steps[b, i, v] * spread[source, v], 0.0), 1.0)
    return ants


@dataclass(frozen=True)
class AntColony(Search):
    """Ant colony optimisation (Algorithm 3): ants sample around the best points so far.

    For each coordinate an ant picks one of the best points so far, and samples around it.
    """

    archive: int = 10
    """κ₁: how many points are kept."""
    locality: float = 0.5
    """κ₂: the smaller it is, the more the best point is preferred."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require("archive (at most the population)", self.archive, 2, self.population, whole=True)
        require("locality", self.locality, 1e-6, 1e6)

    def rounds(self, random: Streams, dimensions: int) -> Rounds:
        pheromone = np.exp(-0.5 * (np.arange(self.archive) / (self.archive * self.locality)) ** 2)
        thresholds = (pheromone.cumsum()[:-1] / pheromone.sum()).astype(np.float32)
        ants = random.uniform(self.population, dimensions).astype(float)
        sources = Elite(self.archive, len(ants), dimensions)
        sources.update(ants, (yield ants))
        for _ in range(self.iterations):
            choices = random.uniform(self.population * dimensions)
            ants = _move(sources.positions, thresholds, choices, random.normal(self.population, dimensions))
            sources.update(ants, (yield ants))
