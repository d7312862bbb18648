"""Sets up any of Stable-Baselines3's algorithms on `Guided`."""

from typing import Any

import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from ....common.dtypes import Float32Array, FloatArray
from ....envs import BaseProblem, FairBeamEnv, Guided
from ....envs.wrappers.guided import guide_class, make_guide
from ..settings import StockSettings, Td3Settings
from .base import TrainingRun, isolated
from .sb3 import ProgressCallback, Sb3Trainer

_STEPS_BETWEEN_LOGS = 500
_BUFFER_SIZE = 1_000_000
_RANDOM_STEPS = 100
"""These two are the library's defaults."""


class StockTrainer(Sb3Trainer):
    """The algorithm of this name, with `MlpPolicy`."""

    def __init__(self, name: str, settings: StockSettings, problem: BaseProblem, seed: int) -> None:
        super().__init__(settings)
        self.evaluations_per_step = guide_class(problem).evaluations + 1
        self._class = getattr(stable_baselines3, name)
        self._off_policy = issubclass(self._class, OffPolicyAlgorithm)
        with isolated(seed):
            policy = self._class.policy_aliases["MlpPolicy"](
                *guide_class(problem).spaces(problem, False), lambda _: 0.0
            )
        self.actor = self.actor_of(policy).to(self.device)

    def actor_of(self, policy: Any) -> torch.nn.Module:
        actor: torch.nn.Module = policy.actor if self._off_policy else policy
        return actor

    def act(self, problem: BaseProblem, rows: Float32Array) -> FloatArray:
        guide = make_guide(problem, rows)
        return guide.actions(self.actor.predict(guide.observations, deterministic=True)[0]).astype(np.float64)

    def train(self, run: TrainingRun) -> None:
        plain = FairBeamEnv(run.task, **run.options)
        env = Guided(plain)
        settings = self.settings
        options: dict[str, Any] = {"gamma": settings.gamma, "learning_rate": settings.learning_rate}
        if self._off_policy:
            # The buffer isn't saved, so a resumed run fills it anew. One that can't fill needs less memory.
            options["learning_starts"] = run.steps.start + _RANDOM_STEPS
            options["buffer_size"] = min(len(run.steps) + 1, _BUFFER_SIZE)
        if isinstance(settings, Td3Settings):
            zeros = np.zeros(env.action_space.shape or ())
            options["action_noise"] = NormalActionNoise(zeros, zeros + settings.action_noise)
        seed = int(run.rng.integers(2**31))
        with isolated(seed):
            self.model = self._class("MlpPolicy", env, seed=seed, device=self.device, **options)
            unit = (
                plain.problem.horizon if self._off_policy else self.model.n_steps
            )  # An episode, or a rollout
            self.fit(run, ProgressCallback(run), max(1, _STEPS_BETWEEN_LOGS // unit))
