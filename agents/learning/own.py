"""The project's own learners: PPO and SAC with a network and a reward made for the task."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ...channels.dataset import load_channels
from ...channels.shipped import TRAINING_PART, UMI, split_part
from ...common.errors import InputError
from ...envs import BaseProblem, Problem
from ...envs.cells.problem import CellsProblem
from ...envs.tasks import DEFAULT_TASK
from ..base import Traits
from .acting.actors import LocalActor, OneCellActor
from .acting.situation import evaluations_per_decision
from .learner import Actor, Learner
from .settings import GeneralSettings, PpoSettings, SacSettings
from .variety import MAX_USERS, general_options

if TYPE_CHECKING:
    from .trainer import Trainer

_SHAPING: tuple[str, ...] = ("scale", "passes", "leakage", "prior_slots")
_ONE_CELL_ONLY = ("policy", "scale", "powers", "passes", "couplings", "leakage", "prior_slots")
_CELLS_ONLY = ("sized", "variety")
_GENERAL_VALIDATIONS = 64


def _umi_training_users() -> tuple[str, float, float]:
    return (load_channels(UMI, None, None, None, None).digest, *TRAINING_PART)


class _Own(Learner):
    """An equivariant policy acts in compiled code, so only its training needs torch."""

    problem: Problem
    shaping = _SHAPING
    hyperparams_of_old_saves: ClassVar[dict[str, Any]] = {"sized": False, "variety": 0.0}

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        super().__init__(env, seed, **hyperparams)
        self._local = isinstance(self.problem, CellsProblem)
        usual = self.default_hyperparams(self.problem.task)
        idle, tasks = (_ONE_CELL_ONLY, "one cell") if self._local else (_CELLS_ONLY, "several cells")
        for name in idle:
            if getattr(self.settings, name) != usual[name]:
                raise InputError(f"the hyperparameter {name} is for the tasks with {tasks}")

    @property
    def evaluations_per_decision(self) -> int:
        return 1 if self._local else evaluations_per_decision(self.settings)

    def make_actor(self, weights: Mapping[str, NDArray[Any]]) -> Actor:
        if self.settings.policy == "mlp":
            return super().make_actor(weights)
        return (LocalActor if self._local else OneCellActor)(self.settings, weights)

    def _channels_met(self) -> list[tuple[str, float, float]]:
        return super()._channels_met() + ([_umi_training_users()] if self.settings.variety else [])


class Ppo(_Own):
    """Stable-Baselines3's PPO on a permutation-equivariant policy."""

    Settings: ClassVar[type] = PpoSettings
    traits = Traits(
        learns=True, shipped="ppo-{task}", problems=(Problem, CellsProblem), usual=True, local=True
    )
    table = "ppo"

    def make_trainer(self) -> "Trainer":
        from .algorithms import PpoAlgorithm
        from .cells.algorithms import LocalPpo

        kind = LocalPpo if isinstance(self.problem, CellsProblem) else PpoAlgorithm
        return kind(self.settings, self.problem, self.seed)


class Sac(_Own):
    """Stable-Baselines3's SAC on a permutation-equivariant policy and critic."""

    Settings = SacSettings
    traits = Traits(
        learns=True, shipped="sac-{task}", problems=(Problem, CellsProblem), usual=True, local=True
    )
    table = "sac"

    def make_trainer(self) -> "Trainer":
        from .algorithms import SacAlgorithm
        from .cells.algorithms import LocalSac

        kind = LocalSac if isinstance(self.problem, CellsProblem) else SacAlgorithm
        return kind(self.settings, self.problem, self.seed)


class GeneralPpo(Ppo):
    """One PPO policy for any kind of channel, 2 to 32 users and any α. It trains on that range, whatever the task."""

    Settings = GeneralSettings
    traits = Traits(learns=True, shipped="ppo-general", pretrained_by_default=True, problems=(Problem,))
    hyperparams_of_old_saves: ClassVar[dict[str, Any]] = _Own.hyperparams_of_old_saves | {"hints": False}
    table = "ppo-general"
    shaping = (*_SHAPING, "hints")

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        super().__init__(env, seed, **hyperparams)
        if self.settings.policy == "mlp":
            raise InputError("ppo-general needs the equivariant policy, as its number of users varies")

    def make_trainer(self) -> "Trainer":
        from .algorithms import GeneralAlgorithm

        return GeneralAlgorithm(self.settings, self.problem, self.seed)

    def _channels_met(self) -> list[tuple[str, float, float]]:
        return [_umi_training_users()]

    def _training_options(self) -> dict[str, Any]:
        return {"channel_part": split_part(TRAINING_PART)[0]}

    def _validation_options(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        sizes = rng.integers(2, MAX_USERS + 1, min(_GENERAL_VALIDATIONS, self.settings.validation_episodes))
        part = split_part(TRAINING_PART)[1]
        return [general_options(rng, users, part) | {"task": DEFAULT_TASK} for users in sizes.tolist()]

    def _unfamiliar(self, saved: BaseProblem) -> str:
        return f"{self.problem.users} users" if self.problem.users > MAX_USERS else ""
