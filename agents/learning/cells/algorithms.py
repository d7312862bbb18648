"""PPO and SAC on the local policy."""

from typing import Any

from gymnasium import spaces

from ....common.dtypes import Float32Array, FloatArray
from ....common.errors import InputError
from ....envs.guiding.local import LocalView, moved_action
from ..algorithms import Algorithm, PpoAlgorithm, SacAlgorithm
from ..practice import Drill
from ..settings import tuned
from ..trainer import Lesson
from .drill import REACH_DB, CellsDrill, local_spaces
from .policies import LocalPpoPolicy, LocalSacPolicy

_ONE_CELL_ONLY = ("policy", "scale", "powers", "passes", "couplings", "leakage", "prior_slots")


class _Local(Algorithm):
    for_critic = False

    def __init__(self, settings: Any, problem: Any, seed: int) -> None:
        usual = tuned("ppo", problem.task)
        for name in _ONE_CELL_ONLY:
            if getattr(settings, name) != usual[name]:
                raise InputError(f"the hyperparameter {name} is for the tasks with one cell")
        self._problem = problem
        super().__init__(settings, problem, seed)
        self.evaluations_per_decision = 1
        self.evaluations_per_step = 1 + 2 / problem.cells

    def spaces(self, problem: Any) -> tuple[spaces.Box, spaces.Box]:
        return local_spaces(problem, self.for_critic)

    def act(self, problem: Any, rows: Float32Array) -> FloatArray:
        view = LocalView(problem, rows)
        moves = self.flat_output(view.features(couplings=True)).clip(-1, 1)
        return moved_action(view.beta, REACH_DB * moves.astype(float)).reshape(len(rows), -1)

    def make_drill(self, lesson: Lesson) -> Drill:
        return CellsDrill(self._problem, lesson, self.settings, self.for_critic)


class LocalPpo(_Local, PpoAlgorithm):
    """Each cell's action is compared with its mirror image."""

    equivariant = LocalPpoPolicy


class LocalSac(_Local, SacAlgorithm):
    """Each cell's action is compared with the first guess."""

    equivariant = LocalSacPolicy
    for_critic = True
