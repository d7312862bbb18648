"""What the shared local policy trains on: each cell of each episode counts as one environment."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ....common.dtypes import Float32Array, FloatArray
from ....envs import FairBeamVectorEnv
from ....envs.cells.problem import CellsProblem
from ....envs.guiding.local import FEATURES, LocalView, moved_action
from ....mimo.fairness import fair_rate, utility
from ..acting.actors import REACH_DB
from ..practice import Drill
from ..settings import LearnerSettings
from ..trainer import Lesson

MERIT_SCALE = 10.0
_STEPS_PER_DRAW = 3
"""Drawing channels costs more than trying actions on them."""


def local_spaces(problem: CellsProblem, for_critic: bool) -> tuple[spaces.Box, spaces.Box]:
    """The observation and action spaces of one cell's policy."""
    width = FEATURES + 2 * problem.receivers + for_critic * (4 + 2 * problem.chains)
    actions = spaces.Box(-1, 1, (problem.users + problem.receivers,))
    return spaces.Box(-np.inf, np.inf, (problem.receivers, width)), actions


class CellsDrill(Drill):
    """A cell's merit is what its own action changes in the common log fair rate, with the others' held.

    That is measured against the action's mirror image if the policy's means are known, and otherwise against the
    first guess.
    """

    def __init__(
        self, problem: CellsProblem, lesson: Lesson, settings: LearnerSettings, for_critic: bool
    ) -> None:
        self._problem = problem
        self._for_critic = for_critic
        self._env = FairBeamVectorEnv(max(1, settings.n_envs // problem.cells), lesson.task, **lesson.options)
        self._env.reset(seed=int(lesson.rng.integers(2**62)))
        super().__init__(self._env.num_envs * problem.cells, *local_spaces(problem, for_critic))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Float32Array, dict[str, Any]]:
        """Draw channels. They follow the lesson's generator, whatever the seed."""
        view = LocalView(self._problem, self._problem.rows(self._env.reset()[0]))
        self._beta = view.beta
        self._features = view.features(couplings=True)
        if self._for_critic:
            levels = np.stack([view.beta, view.outside, view.signal, view.leakage], -1)
            self._features = np.concatenate(
                [self._features, levels, view.channel.view(np.float64)], -1, dtype=np.float32
            )
        self._steps_left = _STEPS_PER_DRAW
        return self._features, {}

    def step(self, actions: Float32Array) -> tuple[Float32Array, FloatArray, Any, Any, dict[str, Any]]:
        """Try the actions, and each cell's alternative beside the others' actions."""
        problem = self._problem
        mirrors = self.mirrored(actions)
        alternatives = np.zeros_like(actions) if mirrors is None else mirrors
        taken, other = (
            moved_action(self._beta, REACH_DB * each.astype(np.float64)).reshape(
                self._env.num_envs, 1, problem.cells, -1
            )
            for each in (actions, alternatives)
        )
        swapped = np.eye(problem.cells + 1, problem.cells, -1, dtype=bool)[..., None]
        candidates = np.where(swapped, other, taken).reshape(len(taken), problem.cells + 1, -1)
        rates = self._env.cell.link.rates(candidates)
        levels = np.log(np.maximum(fair_rate(rates, problem.alpha), 1e-6))
        self.merits = MERIT_SCALE * (levels[:, :1] - levels[:, 1:]).ravel()
        rewards = np.repeat(utility(rates[:, 0], problem.alpha), problem.cells)
        info = {"final_obs": self._features}
        self._steps_left -= 1
        if self._steps_left == 0:
            self.reset()
        done = np.ones(self.num_envs, bool)
        return self._features, rewards, done, ~done, info
