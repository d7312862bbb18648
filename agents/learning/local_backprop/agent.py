"""The agent `backprop-local`."""

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from ....common.options import Between
from ....envs import CELLS, BaseProblem
from ...base import stateless_traits
from ..backprop.agent import own_rates_reason
from ..learner import Learner
from ..settings import GradientSettings

if TYPE_CHECKING:
    from ..trainers.base import Trainer


@dataclass(frozen=True)
class LocalBackpropSettings(GradientSettings):
    """With one for the loss."""

    training_alpha: Annotated[float, Between(1, 1000)]
    """It trains on the fair rate at this α, as the lowest rate gives a gradient for one user alone."""


class LocalBackprop(Learner):
    """One network in each cell for max-min fairness, trained through the gradient of the rates."""

    Settings = LocalBackpropSettings
    traits = stateless_traits(learns=True, forms=(CELLS,), usual=True, local=True)
    table = "backprop-local"

    @classmethod
    def skip_reason(cls, problem: BaseProblem) -> str | None:
        other_alpha = None if problem.alpha == math.inf else "it is made for alpha inf"
        return super().skip_reason(problem) or other_alpha or own_rates_reason(problem)

    @property
    def fits_any_users(self) -> bool:
        return True

    @property
    def evaluations_per_decision(self) -> int:
        """One for the first guess's features, one for each pass, and one for the powers."""
        return int(self.settings.passes + 2)

    def make_trainer(self) -> "Trainer":
        from ..backprop.trainer import BackpropTrainer
        from .network import CellsNetwork

        network = functools.partial(CellsNetwork, self.settings)
        return BackpropTrainer(self.settings, network, self.seed, self.evaluations_per_decision)

    def _training_options(self) -> dict[str, Any]:
        return super()._training_options() | {"alpha": self.settings.training_alpha}
