"""CMA-ES as an agent. With `pip install cma`, from the checkout:

fairbeam compare --agents gwo examples.cma_agent:CmaAgent --envs Fair --seeds 3 --eval-episodes 20
"""

from dataclasses import dataclass

import cma
import numpy as np

from fairbeam.agents import Agent, Objective


@dataclass(frozen=True)
class CmaSettings:
    population: int = 20
    iterations: int = 55


class CmaAgent(Agent):
    """Searches p̂ and β̂ in decibels. Any object with SB3's `predict` would do, and `Agent` supplies one."""

    Settings = CmaSettings

    def act(self, rows: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        return np.array([self._search(row, seed) for row, seed in zip(rows, seeds, strict=True)])

    def _search(self, observation: np.ndarray, seed: int) -> np.ndarray:
        objective = Objective(self.problem, observation, "decibel")
        rng = np.random.default_rng(seed)
        options = {"popsize": self.settings.population, "verbose": -9, "seed": np.nan}
        options["randn"] = lambda *shape: rng.standard_normal(shape)
        search = cma.CMAEvolutionStrategy(np.full(objective.dimensions, 0.5), 0.065, options)
        for _ in range(self.settings.iterations):
            points = search.ask()
            search.tell(points, (-objective(points)).tolist())
        self.evaluations += objective.evaluations
        return objective.action(search.result.xbest)
