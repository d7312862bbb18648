"""The bound of hybrid precoding."""

from typing import Any

from ....envs import SHARES, BaseProblem, Config
from ....envs.config import FULLY_DIGITAL
from ...base import stateless_traits
from ..duality import Duality
from .base import chooses_beams


class FullyDigital(Duality):
    """`duality` with a chain for each antenna, and no error in its CSI: what hybrid designs aim at."""

    traits = stateless_traits(forms=(SHARES,), usual=True)

    @classmethod
    def task_options(cls, config: Config) -> dict[str, Any]:
        return dict(FULLY_DIGITAL) if config.cells is None else {}

    @classmethod
    def usual_on(cls, problem: BaseProblem) -> bool:
        return chooses_beams(problem)
