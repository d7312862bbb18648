"""pymoo's genetic algorithm as an agent. With `pip install pymoo`, from the checkout:

fairbeam compare --agents gwo examples.pymoo_agent:GeneticAgent --envs Fair --seeds 3 --eval-episodes 20
"""

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.optimize import minimize
from pymoo.problems.functional import FunctionalProblem

from fairbeam.agents import Agent, Objective


class GeneticAgent(Agent):
    def act(self, rows: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        return np.array([self._search(row, seed) for row, seed in zip(rows, seeds, strict=True)])

    def _search(self, observation: np.ndarray, seed: int) -> np.ndarray:
        objective = Objective(self.problem, observation, "decibel")
        problem = FunctionalProblem(objective.dimensions, lambda point: -objective(point), xl=0, xu=1)
        best = minimize(problem, GA(pop_size=20), ("n_eval", 1100), seed=int(seed)).X
        self.evaluations += objective.evaluations
        return objective.action(best)
