"""Sets up Stable-Baselines3's PPO and SAC for the project's own policies and rewards."""

import math
from abc import abstractmethod
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecMonitor
from stable_baselines3.sac.policies import SACPolicy

from ....common.dtypes import Float32Array, FloatArray
from ....envs import Problem
from ....envs.one_cell.columns import PROBES
from ...vec_env import SB3VecEnv
from ..acting.state import PolicyState
from ..policies.one_cell import EquivariantPpoPolicy, EquivariantSacPolicy, Flat
from ..training_envs.base import TrainingEnv
from ..training_envs.generalist import GeneralistTrainingEnv
from ..training_envs.one_cell import OneCellTrainingEnv, policy_spaces
from .base import TrainingRun, isolated
from .sb3 import ProgressCallback, Sb3Trainer

_LOG_EVERY = 20
_WARM_UP = 0.02


class _NoiseAndRewardCallback(ProgressCallback):
    def __init__(self, trainer: "ShapedTrainer", env: TrainingEnv, run: TrainingRun) -> None:
        super().__init__(run)
        self._trainer = trainer
        self._env = env

    def _on_rollout_start(self) -> None:
        first, last = self._trainer.settings.noise
        progress = self.model.num_timesteps / self.locals["total_timesteps"]
        self._trainer.set_noise(first * (last / first) ** progress)
        super()._on_rollout_start()

    def _on_step(self) -> bool:
        # The monitor has seen the environment's reward by now. The update gets the shaped one.
        self.locals["rewards"][:] = self._env.shaped_rewards
        return True


class ShapedTrainer(Sb3Trainer):
    """Trains on a `TrainingEnv`. Without traffic its reward credits all of an action's effect, so the discount is 0."""

    stock: Any
    equivariant: Any
    actions_per_step = 1

    def __init__(self, settings: Any, problem: Problem, seed: int) -> None:
        super().__init__(settings)
        tried = self.actions_per_step * (1 + (settings.powers != "free"))
        self.evaluations_per_step = PROBES + (settings.passes - 1) * (1 + self.actions_per_step) / 2 + tried
        self._class = self.stock if settings.policy == "mlp" else self.equivariant
        self._options = (
            {"features_extractor_class": Flat} if settings.policy == "mlp" else {"settings": settings}
        )
        with isolated(seed):
            policy = self._class(*self.spaces(problem), lambda _: 0.0, **self._options)
        self.actor = self.actor_of(policy).to(self.device)

    @abstractmethod
    def mean(self, rows: torch.Tensor) -> torch.Tensor:
        """The deterministic output."""

    @abstractmethod
    def make_model(self, monitor: VecMonitor, env: TrainingEnv, **shared: Any) -> Any:
        """SB3's algorithm."""

    @abstractmethod
    def set_noise(self, sigma: float) -> None:
        """Explore with about this standard deviation."""

    def spaces(self, problem: Problem) -> tuple[spaces.Box, spaces.Box]:
        """The policy's observation and action spaces."""
        return policy_spaces(problem.users, self.settings)

    def output(self, features: Float32Array) -> Float32Array:
        """The acting policy's output, as (B, K, outputs)."""
        with torch.inference_mode():
            output: Float32Array = self.mean(torch.from_numpy(features).to(self.device)).cpu().numpy()
        return output.reshape(*features.shape[:2], -1)

    def act(self, problem: Problem, rows: Float32Array) -> FloatArray:
        state = PolicyState(problem, rows, self.settings)
        return state.action(self.output(state.features()), self.output)

    def make_training_env(self, run: TrainingRun) -> TrainingEnv:
        """What the model trains on."""
        return OneCellTrainingEnv(run.task, run.options, self.settings, run.rng)

    def train(self, run: TrainingRun) -> None:
        steps = run.steps
        env = self.make_training_env(run)
        seed = int(run.rng.integers(2**31))

        def learning_rate(remaining: float) -> float:
            since_start = ((1 - remaining) * steps.stop - steps.start) / len(steps)
            return float(self.settings.learning_rate * max(0, min(remaining, since_start / _WARM_UP)))

        with isolated(seed):
            self.model = self.make_model(
                VecMonitor(SB3VecEnv(env)),
                env,
                learning_rate=learning_rate,
                gamma=self.settings.gamma,
                batch_size=self.settings.batch_size,
                seed=seed,
                device=self.device,
                policy_kwargs=self._options,
            )
            env.policy = self.acting_with(self.actor_of(self.model.policy)).output
            self.fit(run, _NoiseAndRewardCallback(self, env, run), self.log_interval(env))

    def log_interval(self, env: TrainingEnv) -> int:
        """In SB3's unit for this algorithm."""
        return _LOG_EVERY


class PpoTrainer(ShapedTrainer):
    """PPO, rewarded with half the difference between the log fair rates of an action and of its mirror image."""

    stock = ActorCriticPolicy
    equivariant: Any = EquivariantPpoPolicy
    actions_per_step = 2

    def actor_of(self, policy: Any) -> torch.nn.Module:
        return torch.nn.ModuleList([policy.features_extractor, policy.mlp_extractor, policy.action_net])

    def mean(self, rows: torch.Tensor) -> torch.Tensor:
        extractor, body, head = self.actor
        mean: torch.Tensor = head(body.forward_actor(extractor(rows)))
        return mean

    def make_model(self, monitor: VecMonitor, env: TrainingEnv, **shared: Any) -> PPO:
        settings = self.settings
        model = PPO(
            self._class,
            monitor,
            n_steps=settings.n_steps,
            n_epochs=settings.n_epochs,
            clip_range=settings.clip_range,
            **shared,
        )
        model.policy.log_std.requires_grad_(False)  # It follows the `noise` schedule.
        gaussian: Any = model.policy.action_dist
        env.mean = lambda: gaussian.distribution.mean.cpu().numpy()
        return model

    def set_noise(self, sigma: float) -> None:
        self.model.policy.log_std.fill_(math.log(sigma))


class GeneralistTrainer(PpoTrainer):
    """PPO on single passes over the generalist's range."""

    def __init__(self, settings: Any, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self.evaluations_per_step = self.actions_per_step + PROBES / settings.passes

    def make_training_env(self, run: TrainingRun) -> TrainingEnv:
        return GeneralistTrainingEnv(run.options["channel_part"], self.settings, run.rng)


class SacTrainer(ShapedTrainer):
    """SAC, whose target entropy follows the `noise` schedule."""

    stock = SACPolicy
    equivariant: Any = EquivariantSacPolicy

    def actor_of(self, policy: Any) -> torch.nn.Module:
        actor: torch.nn.Module = policy.actor
        return actor

    def mean(self, rows: torch.Tensor) -> torch.Tensor:
        return torch.tanh(self.actor.get_action_dist_params(rows)[0])

    def make_model(self, monitor: VecMonitor, env: TrainingEnv, **shared: Any) -> SAC:
        settings = self.settings
        return SAC(
            self._class,
            monitor,
            buffer_size=settings.buffer_size,
            gradient_steps=settings.gradient_steps,
            learning_starts=0,
            ent_coef="auto_0.001",
            **shared,
        )

    def set_noise(self, sigma: float) -> None:
        self.model.target_entropy = self.model.action_space.shape[0] * math.log(
            sigma * math.sqrt(math.tau * math.e)
        )

    def log_interval(self, env: TrainingEnv) -> int:
        return _LOG_EVERY * env.num_envs  # Episodes


TRAINERS = {"PPO": PpoTrainer, "SAC": SacTrainer}
