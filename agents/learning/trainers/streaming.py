"""PPO and SAC on video frames, where an action has consequences for later slots."""

import math
from typing import Any

from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecMonitor

from ....envs import Problem
from ....envs.streaming.guide import MOVES, StreamingGuide
from ..policies.streaming import StreamingPpoPolicy, StreamingSacPolicy
from ..training_envs.base import TrainingEnv
from ..training_envs.streaming import StreamingTrainingEnv, policy_spaces
from .base import TrainingRun
from .buffers import UserReplay, UserRollouts
from .one_cell import PpoTrainer, SacTrainer, ShapedTrainer

_VALUE_LOSS = 3.0
"""Its weight beside the policy's loss. The two share one network."""


class _StreamingTrainer(ShapedTrainer):
    def __init__(self, settings: Any, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self.evaluations_per_step = StreamingGuide.evaluations + 1

    def spaces(self, problem: Problem) -> tuple[spaces.Box, spaces.Box]:
        return policy_spaces(problem.users, self.settings)

    def make_training_env(self, run: TrainingRun) -> TrainingEnv:
        return StreamingTrainingEnv(run.task, run.options, self.settings, run.rng)


class StreamingPpoTrainer(_StreamingTrainer, PpoTrainer):
    """With generalised advantage estimation for each user."""

    equivariant = StreamingPpoPolicy

    def make_model(self, monitor: VecMonitor, env: TrainingEnv, **shared: Any) -> PPO:
        return super().make_model(
            monitor,
            env,
            gae_lambda=self.settings.gae_lambda,
            rollout_buffer_class=UserRollouts,
            rollout_buffer_kwargs={"env": env},
            vf_coef=_VALUE_LOSS,
            **shared,
        )

    def log_interval(self, env: TrainingEnv) -> int:
        return 1


class StreamingSacTrainer(_StreamingTrainer, SacTrainer):
    """With a value for each user, whose sum the policy climbs."""

    equivariant = StreamingSacPolicy

    def make_model(self, monitor: VecMonitor, env: TrainingEnv, **shared: Any) -> SAC:
        return super().make_model(
            monitor,
            env,
            replay_buffer_class=UserReplay,
            replay_buffer_kwargs={"env": env},
            tau=0.02,
            **shared,
        )

    def set_noise(self, sigma: float) -> None:
        self.model.target_entropy = MOVES * math.log(sigma * math.sqrt(math.tau * math.e))

    def log_interval(self, env: TrainingEnv) -> int:
        return env.num_envs


TRAINERS = {"PPO": StreamingPpoTrainer, "SAC": StreamingSacTrainer}
