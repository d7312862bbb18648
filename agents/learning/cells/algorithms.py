"""PPO and SAC on the local policy."""

from typing import Any

from gymnasium import spaces

from ..algorithms import Algorithm, PpoAlgorithm, SacAlgorithm
from ..practice import Drill
from ..trainer import Lesson
from .drill import CellsDrill, local_spaces
from .policies import LocalPpoPolicy, LocalSacPolicy


class _Local(Algorithm):
    for_critic = False

    def __init__(self, settings: Any, problem: Any, seed: int) -> None:
        self._problem = problem
        super().__init__(settings, problem, seed)
        self.evaluations_per_step = 1 + 2 / problem.cells

    def spaces(self, problem: Any) -> tuple[spaces.Box, spaces.Box]:
        return local_spaces(problem, self.settings, self.for_critic)

    def make_drill(self, lesson: Lesson) -> Drill:
        return CellsDrill(self._problem, lesson, self.settings, self.for_critic)


class LocalPpo(_Local, PpoAlgorithm):
    """Each cell's action is compared with its mirror image."""

    equivariant = LocalPpoPolicy


class LocalSac(_Local, SacAlgorithm):
    """Each cell's action is compared with the first guess."""

    equivariant = LocalSacPolicy
    for_critic = True
