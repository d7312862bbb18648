"""What the shared local policy trains on: each cell of each episode counts as one environment.

Systems of several sizes share a batch, so the smaller ones are padded with rows of zeros.
"""

import itertools
import math
from typing import Any, cast

import numpy as np
from gymnasium import spaces

from ....channels.shipped import TRAINING_PART, split_part
from ....common.dtypes import Float32Array, FloatArray
from ....envs import FairBeamVectorEnv
from ....envs.cells.problem import CellsProblem
from ....mimo.cells import within_span
from ....mimo.fairness import fair_rate, utility
from ..acting.actors import local_actions, local_view
from ..settings import LearnerSettings
from .base import TrainingEnv
from .randomization import CELL_COUNTS, MOST_RANK, MOST_RECEIVERS, cells_options

REWARD_PER_USER = 0.3
"""The shaped reward grows with the system, so that every user of a batch counts alike."""
_STEPS_PER_DRAW = 3
"""Drawing channels costs more than trying actions on them."""
_CELLS_PER_SYSTEM = math.lcm(*CELL_COUNTS)
"""Of a batch, for each of the varied systems in it."""


def low_power_penalty(log_power: Any) -> Any:
    """What SAC pays on varied systems for a cell's log share of P_T, in NumPy or torch. The first 6 dB are free.

    Where interference outweighs the noise, cells can all fade at no loss, and the critic's errors lead there.
    """
    return 0.2 * (log_power + 1.4).clip(max=0) ** 2


def local_spaces(
    problem: CellsProblem, settings: LearnerSettings, for_critic: bool
) -> tuple[spaces.Box, spaces.Box]:
    """The observation and action spaces of one cell's policy."""
    rows, rank = problem.receivers, min(problem.receivers, problem.chains)
    if settings.variety:
        rows, rank = max(rows, MOST_RECEIVERS), max(rank, MOST_RANK)
    width = local_view(settings).columns + 2 * rows + for_critic * (4 + 2 * rank)
    return spaces.Box(-np.inf, np.inf, (rows, width)), spaces.Box(-1, 1, (2 * rows,))


class _Episodes:
    """New episodes of one system, as its cells see them."""

    def __init__(self, env: FairBeamVectorEnv, settings: LearnerSettings, seed: int) -> None:
        self._env = env
        self._problem = problem = cast(CellsProblem, env.problem)
        self._view = local_view(settings)(problem, problem.rows(env.reset(seed=seed)[0]))
        self.cells = env.num_envs * problem.cells

    def fill(self, table: Float32Array, for_critic: bool) -> None:
        """Write the cells' observations into a table of zeros."""
        view = self._view
        features = view.features(couplings=True)
        table[:, : features.shape[1], : features.shape[2]] = features
        if for_critic:
            levels = np.stack([view.beta, view.outside, view.signal, view.leakage], -1)
            known = np.concatenate([levels, within_span(view.channel).view(np.float64)], -1)
            start = view.columns + 2 * table.shape[1]
            table[:, : known.shape[1], start : start + known.shape[2]] = known

    def step(
        self, outputs: Float32Array, alternatives: Float32Array, penalised: bool
    ) -> tuple[FloatArray, FloatArray]:
        """Each cell's reward and shaped reward. Its alternative is tried beside the other cells' actions."""
        problem = self._problem
        taken, other = (
            local_actions(self._view.beta, each[:, : problem.receivers], problem.users).reshape(
                self._env.num_envs, 1, problem.cells, -1
            )
            for each in (outputs, alternatives)
        )
        swapped = np.eye(problem.cells + 1, problem.cells, -1, dtype=bool)[..., None]
        candidates = np.where(swapped, other, taken).reshape(len(taken), problem.cells + 1, -1)
        rates = self._env.episodes.rates(candidates)
        levels = np.log(np.maximum(fair_rate(rates, problem.alpha), 1e-6))
        shaped = REWARD_PER_USER * problem.receivers * (levels[:, :1] - levels[:, 1:]).ravel()
        if penalised:
            shaped -= low_power_penalty(np.log(taken[..., : problem.users].sum(-1).ravel()))
        return np.repeat(utility(rates[:, 0], problem.alpha), problem.cells), shaped


class CellsTrainingEnv(TrainingEnv):
    """A cell's shaped reward is what its own action changes in the common log fair rate, with the others' held.

    That is measured against the action's mirror image if the policy's means are known, and otherwise against the
    first guess. About a share `variety` of the cells are from other systems than the task's.
    """

    def __init__(
        self,
        problem: CellsProblem,
        options: dict[str, Any],
        settings: LearnerSettings,
        rng: np.random.Generator,
        for_critic: bool,
    ) -> None:
        self._problem = problem
        self._settings = settings
        self._for_critic = for_critic
        self._rng = rng
        self._systems = math.ceil(settings.variety * settings.n_envs / _CELLS_PER_SYSTEM)
        varied = self._systems * _CELLS_PER_SYSTEM
        episodes = max(1, (settings.n_envs - varied) // problem.cells)
        self._env = FairBeamVectorEnv(episodes, problem.task, **options)
        observations, actions = local_spaces(problem, settings, for_critic)
        self._shape = observations.shape
        super().__init__(episodes * problem.cells + varied, observations, actions)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Float32Array, dict[str, Any]]:
        """Draw systems and channels. They follow this object's own generator, whatever the seed."""
        envs = [self._env, *(self._varied_env() for _ in range(self._systems))]
        self._parts = [_Episodes(env, self._settings, int(self._rng.integers(2**62))) for env in envs]
        self._features = np.zeros((self.num_envs, *self._shape), np.float32)
        for part, table in zip(self._parts, self._by_part(self._features), strict=True):
            part.fill(table, self._for_critic)
        self._steps_left = _STEPS_PER_DRAW
        return self._features, {}

    def step(self, actions: Float32Array) -> tuple[Float32Array, FloatArray, Any, Any, dict[str, Any]]:
        """Try the actions and their alternatives."""
        mirrors = self.mirrored(actions)
        outputs, alternatives = (
            self._by_part(each.reshape(self.num_envs, -1, 2))
            for each in (actions, np.zeros_like(actions) if mirrors is None else mirrors)
        )
        penalised = itertools.repeat(self._for_critic and self._systems > 0)
        rewards, shaped = zip(
            *map(_Episodes.step, self._parts, outputs, alternatives, penalised), strict=True
        )
        self.shaped_rewards = np.concatenate(shaped)
        info = {"final_obs": self._features}
        self._steps_left -= 1
        if self._steps_left == 0:
            self.reset()
        done = np.ones(self.num_envs, bool)
        return self._features, np.concatenate(rewards), done, ~done, info

    def _varied_env(self) -> FairBeamVectorEnv:
        cells, options = cells_options(self._rng, split_part(TRAINING_PART)[0])
        return FairBeamVectorEnv(_CELLS_PER_SYSTEM // cells, "Cells", alpha=self._problem.alpha, **options)

    def _by_part(self, array: Float32Array) -> list[Float32Array]:
        return np.split(array, list(itertools.accumulate(part.cells for part in self._parts[:-1])))
