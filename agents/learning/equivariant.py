"""PPO and SAC with a permutation-equivariant network and a reward made for the task."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ...channels.dataset import load_channels
from ...channels.shipped import TRAINING_PART, UMI, split_part
from ...common.errors import InputError
from ...envs import CELLS, SHARES, STREAMING, BaseProblem, Problem
from ...envs.tasks import DEFAULT_TASK
from ..base import for_form, stateless_traits
from .acting.actors import CompiledActor, LocalActor, OneCellActor, StreamingActor
from .learner import Actor, Learner
from .settings import GeneralSettings, PpoSettings, SacSettings
from .training_envs.randomization import MAX_USERS, general_options

if TYPE_CHECKING:
    from .trainers.base import Trainer

_POLICY_HYPERPARAMS: tuple[str, ...] = ("scale", "passes", "leakage", "prior_slots")


@dataclass(frozen=True)
class _Network:
    """What PPO and SAC are on one form of problem."""

    actor: type[CompiledActor]
    trainers: str
    """The module of `trainers` whose `TRAINERS` has one for each algorithm. Importing that loads torch."""
    hyperparams: tuple[str, ...]
    """Those that mean something on this form, and not on every other."""


_NETWORKS = {
    SHARES: _Network(
        OneCellActor,
        "one_cell",
        ("policy", "scale", "powers", "passes", "couplings", "leakage", "prior_slots"),
    ),
    CELLS: _Network(LocalActor, "cells", ("sized", "variety")),
    STREAMING: _Network(StreamingActor, "streaming", ("couplings", "variety", "gamma", "gae_lambda")),
}
_GENERAL_VALIDATIONS = 64


def _umi_training_users() -> tuple[str, float, float]:
    return (load_channels(UMI, None, None, None, None).digest, *TRAINING_PART)


class _EquivariantLearner(Learner):
    """An equivariant policy acts in compiled code, so only its training needs torch."""

    algorithm: ClassVar[str]
    problem: Problem
    policy_hyperparams = _POLICY_HYPERPARAMS
    hyperparams_of_old_saves: ClassVar[dict[str, Any]] = {"sized": False, "variety": 0.0}

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        super().__init__(env, seed, **hyperparams)
        defaults = self.default_hyperparams(self.tuned_like(self.problem))
        for name, value in self.hyperparams.items():
            forms = [form.name for form, network in _NETWORKS.items() if name in network.hyperparams]
            if forms and name not in self._network.hyperparams and value != defaults[name]:
                raise InputError(f"the hyperparameter {name} is for {', and for '.join(forms)}")

    @classmethod
    def tuned_like(cls, problem: BaseProblem) -> str:
        """With video frames it needs a discount, whatever the task is called."""
        return "Streaming" if STREAMING in problem.forms else problem.task

    @property
    def _network(self) -> _Network:
        return for_form({form: _NETWORKS[form] for form in self.traits.forms or ()}, self.problem)

    @property
    def evaluations_per_decision(self) -> int:
        return self._network.actor.evaluations(self.settings)

    def make_actor(self, weights: Mapping[str, NDArray[Any]]) -> Actor:
        if self.settings.policy == "mlp":
            return super().make_actor(weights)
        return self._network.actor(self.settings, weights)

    def make_trainer(self) -> "Trainer":
        trainers = importlib.import_module(f"{__package__}.trainers.{self._network.trainers}")
        trainer: Trainer = trainers.TRAINERS[self.algorithm](self.settings, self.problem, self.seed)
        return trainer

    def _training_channels(self) -> list[tuple[str, float, float]]:
        meets_umi = self.settings.variety and CELLS in self.problem.forms
        return super()._training_channels() + ([_umi_training_users()] if meets_umi else [])


class Ppo(_EquivariantLearner):
    """Stable-Baselines3's PPO on a permutation-equivariant policy."""

    Settings: ClassVar[type] = PpoSettings
    traits = stateless_traits(learns=True, forms=tuple(_NETWORKS), usual=True, local=True)
    table = "ppo"
    algorithm = "PPO"


class Sac(_EquivariantLearner):
    """Stable-Baselines3's SAC on a permutation-equivariant policy and critic."""

    Settings = SacSettings
    traits = stateless_traits(learns=True, forms=tuple(_NETWORKS), usual=True, local=True)
    table = "sac"
    algorithm = "SAC"


class GeneralPpo(Ppo):
    """One PPO policy for any kind of channel, 2 to 32 users and any α.

    It trains on that range, whatever the task.
    """

    Settings = GeneralSettings
    traits = stateless_traits(learns=True, forms=(SHARES,))
    hyperparams_of_old_saves: ClassVar[dict[str, Any]] = _EquivariantLearner.hyperparams_of_old_saves | {
        "hints": False
    }
    table = "ppo-general"
    policy_hyperparams = (*_POLICY_HYPERPARAMS, "hints")

    @classmethod
    def skip_reason(cls, problem: BaseProblem) -> str | None:
        if STREAMING in problem.forms:
            return "it knows nothing of video frames. Use ppo"
        return super().skip_reason(problem)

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
