"""Grey wolf optimisation."""

from dataclasses import dataclass

import numpy as np

from ..common.compiler import exactly_compiled
from .elite import Elite
from .search import MAX_POPULATION, Rounds, Search, require
from .streams import Array, Draws, Streams


@exactly_compiled
def move(wolves: Array, leaders: Array, draws: Draws, reach: float) -> Array:
    """The wolves' next positions."""
    moved = np.empty_like(wolves)
    for b in range(len(wolves)):
        for i in range(wolves.shape[1]):
            for v in range(wolves.shape[2]):
                total = 0.0
                for j in range(3):
                    distance = abs(2 * draws[b, 1, j, i, v] * leaders[b, j, v] - wolves[b, i, v])
                    total += leaders[b, j, v] - reach * (2 * draws[b, 0, j, i, v] - 1) * distance
                moved[b, i, v] = min(max(total * (1 / 3), 0.0), 1.0)
    return moved


@dataclass(frozen=True)
class GreyWolf(Search):
    """Grey wolf optimiser (Algorithm 2): wolves move towards the three best points.

    Each wolf moves to the mean of three points, one near each of the three best so far.
    """

    def __post_init__(self) -> None:
        require("population", self.population, 3, MAX_POPULATION, whole=True)
        super().__post_init__()

    def rounds(self, random: Streams, dimensions: int) -> Rounds:
        wolves = random.uniform(self.population, dimensions).astype(float)
        leaders = Elite(3, len(wolves), dimensions)
        leaders.update(wolves, (yield wolves))
        for q in range(self.iterations):
            draws = random.uniform(2, 3, self.population, dimensions)
            wolves = move(wolves, leaders.positions, draws, 2 - 2 * q / self.iterations)
            leaders.update(wolves, (yield wolves))
