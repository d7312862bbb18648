"""The best constant action on a guided task: `python benchmarks/guided_constant.py TASK [GENERATIONS]`.

A stock learner that doesn't beat it has learned nothing from its observations. CMA-ES fits, for each kind of move, a
broken line over the rows. Its episodes follow plain seeds, and the score is of a study's episodes.
"""

import sys
from dataclasses import dataclass

import cma
import gymnasium as gym
import numpy as np

from fairbeam.agents import as_agent
from fairbeam.common.dtypes import FloatArray
from fairbeam.experiments import compare

TASK = sys.argv[1]
GENERATIONS = int(sys.argv[2]) if len(sys.argv) > 2 else 25
KNOTS = 7
ENVS = gym.make_vec(f"fairbeam/{TASK}Guided-v0", 24)
USERS = ENVS.unwrapped.problem.users
MOVES = ENVS.single_action_space.shape[0] // USERS


@dataclass
class Constant:
    """A policy that ignores what it observes."""

    action: FloatArray

    def predict(self, observations: FloatArray, deterministic: bool = True) -> tuple[FloatArray, None]:
        """Its action, for each observation of a batch."""
        return np.tile(self.action, (len(observations), 1)), None


def action(point: FloatArray) -> FloatArray:
    """The guided action whose moves pass through these knots."""
    places = np.linspace(0, USERS - 1, KNOTS)
    moves = [np.interp(np.arange(USERS), places, knots) for knots in point.reshape(MOVES, KNOTS)]
    return np.column_stack(moves).ravel().clip(-1, 1)


def fair_rate(point: FloatArray, seed: int) -> float:
    """The mean over the episodes of this seed."""
    actions = np.tile(action(point), (ENVS.num_envs, 1))
    ENVS.reset(seed=seed)
    for _ in range(ENVS.unwrapped.problem.horizon):
        info = ENVS.step(actions)[-1]
    return float(info["fair_rate"].mean())


def main() -> None:
    """Print the knots, and the scores beside those of `guess`."""
    strategy = cma.CMAEvolutionStrategy(np.zeros(MOVES * KNOTS), 0.25, {"seed": 1, "verbose": -9})
    for generation in range(GENERATIONS):
        points = strategy.ask()
        strategy.tell(points, [-fair_rate(point, generation) for point in points])
    print(strategy.mean.reshape(MOVES, KNOTS).round(2))
    agents = {"constant": as_agent(Constant(action(strategy.mean)), ENVS), "guess": "guess"}
    print(compare(agents, [TASK], seeds=3, log_folder=f"runs/constant-{TASK}"))


if __name__ == "__main__":
    main()
