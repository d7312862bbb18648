"""The bound of hybrid precoding."""

from typing import Any

from ....envs import BaseProblem, Config, Problem
from ....envs.config import FULLY_DIGITAL
from ....envs.hybrid.problem import HybridProblem
from ...base import Traits
from ..duality import Duality


class FullyDigital(Duality):
    """`duality` with a chain for each antenna, and no error in its CSI: what hybrid designs aim at."""

    traits = Traits(problems=(Problem,), usual=True)

    @classmethod
    def task_options(cls, config: Config) -> dict[str, Any]:
        return dict(FULLY_DIGITAL) if config.cells is None else {}

    @classmethod
    def usual_on(cls, problem: BaseProblem) -> bool:
        return isinstance(problem, HybridProblem)
