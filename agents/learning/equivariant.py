"""PPO and SAC with a permutation-equivariant network and a reward made for the task."""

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
from .learner import Actor, Learner
from .settings import GeneralSettings, PpoSettings, SacSettings
from .training_envs.randomization import MAX_USERS, general_options

if TYPE_CHECKING:
    from .trainers.base import Trainer

_POLICY_HYPERPARAMS: tuple[str, ...] = ("scale", "passes", "leakage", "prior_slots")
_ACTORS: dict[type[Problem], type[OneCellActor | LocalActor]] = {
    Problem: OneCellActor,
    CellsProblem: LocalActor,
}
_ONLY_FOR: dict[type[Problem], tuple[str, ...]] = {
    Problem: ("policy", "scale", "powers", "passes", "couplings", "leakage", "prior_slots"),
    CellsProblem: ("sized", "variety"),
}
"""The hyperparameters that mean nothing on the other kind of problem."""
_GENERAL_VALIDATIONS = 64


def _umi_training_users() -> tuple[str, float, float]:
    return (load_channels(UMI, None, None, None, None).digest, *TRAINING_PART)


class _EquivariantLearner(Learner):
    """An equivariant policy acts in compiled code, so only its training needs torch."""

    problem: Problem
    policy_hyperparams = _POLICY_HYPERPARAMS
    hyperparams_of_old_saves: ClassVar[dict[str, Any]] = {"sized": False, "variety": 0.0}

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        super().__init__(env, seed, **hyperparams)
        defaults = self.default_hyperparams(self.problem.task)
        for kind, names in _ONLY_FOR.items():
            changed = [name for name in names if getattr(self.settings, name) != defaults[name]]
            if changed and kind is not type(self.problem):
                raise InputError(f"the hyperparameter {changed[0]} is for the tasks with {kind.described}")

    @property
    def evaluations_per_decision(self) -> int:
        return _ACTORS[type(self.problem)].evaluations(self.settings)

    def make_actor(self, weights: Mapping[str, NDArray[Any]]) -> Actor:
        if self.settings.policy == "mlp":
            return super().make_actor(weights)
        return _ACTORS[type(self.problem)](self.settings, weights)

    def _training_channels(self) -> list[tuple[str, float, float]]:
        return super()._training_channels() + ([_umi_training_users()] if self.settings.variety else [])


class Ppo(_EquivariantLearner):
    """Stable-Baselines3's PPO on a permutation-equivariant policy."""

    Settings: ClassVar[type] = PpoSettings
    traits = Traits(
        learns=True, shipped="ppo-{task}", problems=(Problem, CellsProblem), usual=True, local=True
    )
    table = "ppo"

    def make_trainer(self) -> "Trainer":
        from .trainers.cells import LocalPpoTrainer
        from .trainers.one_cell import PpoTrainer

        trainer = {Problem: PpoTrainer, CellsProblem: LocalPpoTrainer}[type(self.problem)]
        return trainer(self.settings, self.problem, self.seed)


class Sac(_EquivariantLearner):
    """Stable-Baselines3's SAC on a permutation-equivariant policy and critic."""

    Settings = SacSettings
    traits = Traits(
        learns=True, shipped="sac-{task}", problems=(Problem, CellsProblem), usual=True, local=True
    )
    table = "sac"

    def make_trainer(self) -> "Trainer":
        from .trainers.cells import LocalSacTrainer
        from .trainers.one_cell import SacTrainer

        trainer = {Problem: SacTrainer, CellsProblem: LocalSacTrainer}[type(self.problem)]
        return trainer(self.settings, self.problem, self.seed)


class GeneralPpo(Ppo):
    """One PPO policy for any kind of channel, 2 to 32 users and any α.

    It trains on that range, whatever the task.
    """

    Settings = GeneralSettings
    traits = Traits(learns=True, shipped="ppo-general", pretrained_by_default=True, problems=(Problem,))
    hyperparams_of_old_saves: ClassVar[dict[str, Any]] = _EquivariantLearner.hyperparams_of_old_saves | {
        "hints": False
    }
    table = "ppo-general"
    policy_hyperparams = (*_POLICY_HYPERPARAMS, "hints")

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        super().__init__(env, seed, **hyperparams)
        if self.settings.policy == "mlp":
            raise InputError("ppo-general needs the equivariant policy, as its number of users varies")

    def make_trainer(self) -> "Trainer":
        from .trainers.one_cell import GeneralistTrainer

        return GeneralistTrainer(self.settings, self.problem, self.seed)

    def _training_channels(self) -> list[tuple[str, float, float]]:
        return [_umi_training_users()]

    def _training_options(self) -> dict[str, Any]:
        return {"channel_part": split_part(TRAINING_PART)[0]}

    def _validation_options(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        sizes = rng.integers(2, MAX_USERS + 1, min(_GENERAL_VALIDATIONS, self.settings.validation_episodes))
        part = split_part(TRAINING_PART)[1]
        return [general_options(rng, users, part) | {"task": DEFAULT_TASK} for users in sizes.tolist()]

    def _not_trained_for(self, saved: BaseProblem) -> str:
        return f"{self.problem.users} users" if self.problem.users > MAX_USERS else ""
