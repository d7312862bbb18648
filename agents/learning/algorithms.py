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

from ...common.dtypes import Float32Array, FloatArray
from ...envs import Problem
from ...envs.one_cell.columns import PROBES
from ..vec_env import SB3VecEnv
from .acting.situation import Situation
from .passes import Passes
from .policies import EquivariantPpoPolicy, EquivariantSacPolicy, Flat
from .practice import Drill, Practice, policy_spaces
from .trainer import BetweenUpdates, Lesson, Trainer, isolated

_LOG_EVERY = 20
_WARM_UP = 0.02


class _Hooks(BetweenUpdates):
    def __init__(self, algorithm: "Algorithm", practice: Drill, lesson: Lesson) -> None:
        super().__init__(lesson)
        self._algorithm = algorithm
        self._practice = practice

    def _on_rollout_start(self) -> None:
        first, last = self._algorithm.settings.noise
        progress = self.model.num_timesteps / self.locals["total_timesteps"]
        self._algorithm.set_noise(first * (last / first) ** progress)
        super()._on_rollout_start()

    def _on_step(self) -> bool:
        # The monitor has seen the environment's reward by now. The update gets the learner's.
        self.locals["rewards"][:] = self._practice.merits
        return True


class Algorithm(Trainer):
    """Trains on `Practice`, with a discount of zero."""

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
    def make_model(self, env: VecMonitor, practice: Drill, **shared: Any) -> Any:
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
        situation = Situation(problem, rows, self.settings)
        return situation.action(self.output(situation.features()), self.output)

    def make_drill(self, lesson: Lesson) -> Drill:
        """What the model trains on."""
        return Practice(lesson.options, self.settings, lesson.rng)

    def train(self, lesson: Lesson) -> None:
        steps = lesson.steps
        practice = self.make_drill(lesson)
        seed = int(lesson.rng.integers(2**31))

        def learning_rate(remaining: float) -> float:
            since_start = ((1 - remaining) * steps.stop - steps.start) / len(steps)
            return float(self.settings.learning_rate * max(0, min(remaining, since_start / _WARM_UP)))

        with isolated(seed):
            # An action never changes a later channel, and the reward credits its effect on later slots.
            self.model = self.make_model(
                VecMonitor(SB3VecEnv(practice)),
                practice,
                learning_rate=learning_rate,
                gamma=0.0,
                batch_size=self.settings.batch_size,
                seed=seed,
                device=self.device,
                policy_kwargs=self._options,
            )
            practice.policy = self.acting_with(self.actor_of(self.model.policy)).output
            self.run(lesson, _Hooks(self, practice, lesson), self.log_interval(practice))

    def log_interval(self, practice: Drill) -> int:
        """In SB3's unit for this algorithm."""
        return _LOG_EVERY


class PpoAlgorithm(Algorithm):
    """PPO, rewarded with half the difference between an action's merit and its mirror image's."""

    stock = ActorCriticPolicy
    equivariant: Any = EquivariantPpoPolicy
    actions_per_step = 2

    def actor_of(self, policy: Any) -> torch.nn.Module:
        return torch.nn.ModuleList([policy.features_extractor, policy.mlp_extractor, policy.action_net])

    def mean(self, rows: torch.Tensor) -> torch.Tensor:
        extractor, body, head = self.actor
        mean: torch.Tensor = head(body.forward_actor(extractor(rows)))
        return mean

    def make_model(self, env: VecMonitor, practice: Drill, **shared: Any) -> PPO:
        settings = self.settings
        model = PPO(
            self._class,
            env,
            n_steps=settings.n_steps,
            n_epochs=settings.n_epochs,
            clip_range=settings.clip_range,
            **shared,
        )
        model.policy.log_std.requires_grad_(False)  # It follows the `noise` schedule.
        gaussian: Any = model.policy.action_dist
        practice.mean = lambda: gaussian.distribution.mean.cpu().numpy()
        return model

    def set_noise(self, sigma: float) -> None:
        self.model.policy.log_std.fill_(math.log(sigma))


class GeneralAlgorithm(PpoAlgorithm):
    """PPO on single passes over the generalist's range."""

    def __init__(self, settings: Any, problem: Problem, seed: int) -> None:
        super().__init__(settings, problem, seed)
        self.evaluations_per_step = self.actions_per_step + PROBES / settings.passes

    def make_drill(self, lesson: Lesson) -> Drill:
        return Passes(lesson.options["channel_part"], self.settings, lesson.rng)


class SacAlgorithm(Algorithm):
    """SAC, whose target entropy follows the `noise` schedule."""

    stock = SACPolicy
    equivariant: Any = EquivariantSacPolicy

    def actor_of(self, policy: Any) -> torch.nn.Module:
        actor: torch.nn.Module = policy.actor
        return actor

    def mean(self, rows: torch.Tensor) -> torch.Tensor:
        return torch.tanh(self.actor.get_action_dist_params(rows)[0])

    def make_model(self, env: VecMonitor, practice: Drill, **shared: Any) -> SAC:
        settings = self.settings
        model = SAC(
            self._class,
            env,
            buffer_size=settings.buffer_size,
            gradient_steps=settings.gradient_steps,
            learning_starts=0,
            ent_coef="auto_0.001",
            **shared,
        )
        # With a discount of zero the next state's value is never used, and working it out takes a quarter of the time.
        model.critic_target.forward = lambda obs, _: (obs.new_zeros(len(obs), 1),)  # type: ignore[method-assign, assignment]
        return model

    def set_noise(self, sigma: float) -> None:
        self.model.target_entropy = self.model.action_space.shape[0] * math.log(
            sigma * math.sqrt(math.tau * math.e)
        )

    def log_interval(self, practice: Drill) -> int:
        return _LOG_EVERY * practice.num_envs  # Episodes
