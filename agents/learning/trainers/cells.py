"""PPO and SAC on the one local policy that all cells share."""

from typing import Any

from gymnasium import spaces

from ..policies.cells import LocalPpoPolicy, LocalSacPolicy
from ..training_envs.base import TrainingEnv
from ..training_envs.cells import CellsTrainingEnv, local_spaces
from .base import TrainingRun
from .one_cell import PpoTrainer, SacTrainer, ShapedTrainer


class _LocalTrainer(ShapedTrainer):
    for_critic = False

    def __init__(self, settings: Any, problem: Any, seed: int) -> None:
        self._problem = problem
        super().__init__(settings, problem, seed)
        self.evaluations_per_step = 1 + 2 / problem.cells

    def spaces(self, problem: Any) -> tuple[spaces.Box, spaces.Box]:
        return local_spaces(problem, self.settings, self.for_critic)

    def make_training_env(self, run: TrainingRun) -> TrainingEnv:
        return CellsTrainingEnv(self._problem, run.options, self.settings, run.rng, self.for_critic)


class LocalPpoTrainer(_LocalTrainer, PpoTrainer):
    """Each cell's action is compared with its mirror image."""

    equivariant = LocalPpoPolicy


class LocalSacTrainer(_LocalTrainer, SacTrainer):
    """Each cell's action is compared with the first guess."""

    equivariant = LocalSacPolicy
    for_critic = True


TRAINERS = {"PPO": LocalPpoTrainer, "SAC": LocalSacTrainer}
