"""The project's own learners: PPO and SAC with a network and a reward made for the task."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.errors import InputError
from ...envs import Problem
from ..base import Traits
from .learner import Learner
from .practice import GENERAL_USERS, general_options
from .settings import PpoSettings, SacSettings

if TYPE_CHECKING:
    from .trainer import Trainer

_SHAPING = ("scale", "passes", "leakage", "prior_slots")
_GENERAL_VALIDATIONS = 32


class Ppo(Learner):
    """Stable-Baselines3's PPO on a permutation-equivariant policy."""

    Settings = PpoSettings
    traits = Traits(learns=True, shipped="ppo-{task}")
    table = "ppo"
    shaping = _SHAPING

    def make_trainer(self) -> "Trainer":
        from .algorithms import PpoAlgorithm

        return PpoAlgorithm(self.settings, self.problem.users, self.seed)


class Sac(Learner):
    """Stable-Baselines3's SAC on a permutation-equivariant policy and critic."""

    Settings = SacSettings
    traits = Traits(learns=True, shipped="sac-{task}")
    table = "sac"
    shaping = _SHAPING

    def make_trainer(self) -> "Trainer":
        from .algorithms import SacAlgorithm

        return SacAlgorithm(self.settings, self.problem.users, self.seed)


class GeneralPpo(Ppo):
    """One PPO policy for 2 to 20 users, 0 to 40 dBm and any α. It trains on that range, whatever the task."""

    traits = Traits(learns=True, shipped="ppo-general", pretrained_by_default=True)
    table = "ppo-general"

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        super().__init__(env, seed, **hyperparams)
        if self.settings.policy == "mlp":
            raise InputError("ppo-general needs the equivariant policy, as its number of users varies")

    def _training_options(self) -> None:
        return None

    def _validation_options(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        return [general_options(rng) | {"correlation": 1, "horizon": 1} for _ in range(_GENERAL_VALIDATIONS)]

    def _unfamiliar(self, saved: Problem) -> str:
        return f"{self.problem.users} users" if self.problem.users > GENERAL_USERS else ""
