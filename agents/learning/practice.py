"""The environments that a learner trains and validates on, as its policy sees them."""

import itertools
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ...channels.shipped import split_part
from ...common.dtypes import Float32Array, FloatArray
from ...envs import Config, FairBeamVectorEnv, Problem
from ...envs.one_cell.columns import FEATURES
from .acting.situation import Policy, Situation, outputs_per_user
from .settings import LearnerSettings

_PHASES = 4
"""Long episodes run out of step in this many parts, so that no batch holds just one slot number."""


def split(config: Config) -> tuple[dict[str, Any], dict[str, Any]]:
    """Options for training and for validation. Stored channels are divided between the two."""
    options = config.options()
    if config.channels is None or callable(config.channels):
        return options, options
    training, validation = split_part(config.channel_part)
    return options | {"channel_part": training}, options | {"channel_part": validation}


class _Part:
    """One native vector environment, and its current observations."""

    def __init__(self, count: int, options: dict[str, Any], settings: LearnerSettings, seed: int) -> None:
        # A twin with the same seed meets the same channels, so it can try a second action on each.
        copies = 2 if options.get("correlation", 1) < 1 else 1
        self.env, *self._twins = (FairBeamVectorEnv(count, **options) for _ in range(copies))
        self._settings = settings
        self._seed = seed

    def reset(self) -> None:
        self._seed += 1
        for env in (*self._twins, self.env):
            observation, _ = env.reset(seed=self._seed)
        self._see(observation)

    def step(
        self, output: Float32Array, mirror: Float32Array | None, policy: Policy
    ) -> tuple[FloatArray, FloatArray, bool]:
        """The environment's rewards, the learner's rewards, and whether the episodes ended."""
        situation = self.situation
        users = self.env.problem.users
        observation, rewards, ended, _, info = self.env.step(situation.action(output[:, :users], policy))
        merit = situation.merit(info["rates"])
        if mirror is not None:
            action = situation.action(mirror[:, :users], policy)
            if self._twins:
                rates = self._twins[0].step(action)[4]["rates"]
            else:
                rates = situation.whitened.link.rates(action[:, None])[:, 0]
            merit = (merit - situation.merit(rates)) / 2
        if not ended[0]:
            self._see(observation)
        return rewards, merit, bool(ended[0])

    def _see(self, observation: Float32Array) -> None:
        problem = cast(Problem, self.env.problem)
        self.situation = Situation(problem, problem.rows(observation), self._settings)


def policy_spaces(users: int, settings: LearnerSettings) -> tuple[spaces.Box, spaces.Box]:
    """The observation and action spaces of a policy."""
    return spaces.Box(-np.inf, np.inf, (users, FEATURES + settings.couplings * users)), spaces.Box(
        -1, 1, (users * outputs_per_user(settings),)
    )


class Drill(VectorEnv[Any, Any, Any]):
    """Features in and policy outputs out."""

    def __init__(self, count: int, observation: spaces.Box, action: spaces.Box) -> None:
        self.metadata = {"autoreset_mode": AutoresetMode.SAME_STEP}
        self.num_envs = count
        self.single_observation_space = observation
        self.single_action_space = action
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.mean: Callable[[], Float32Array] | None = None
        """If set, gives the policy's means, and each action is compared with its mirror image about them."""
        self.policy: Policy
        """The deterministic policy, for the passes before and after the one that is practised."""
        self.merits = np.zeros(self.num_envs)
        """The learner's rewards for the last step."""

    def mirrored(self, actions: Float32Array) -> Float32Array | None:
        """The actions' mirror images about the policy's means."""
        return 2 * self.mean().clip(-1, 1) - actions if self.mean else None


class Practice(Drill):
    """A drill on one task, over native vector environments."""

    def __init__(self, options: dict[str, Any], settings: LearnerSettings, rng: np.random.Generator) -> None:
        self._settings = settings
        self._rng = rng
        self._users = options["users"]
        self._horizon = options["horizon"]
        self._at_once = min(self._horizon, _PHASES)
        self._each = max(1, settings.n_envs // self._at_once)
        super().__init__(self._each * self._at_once, *policy_spaces(self._users, settings))
        seeds = rng.integers(2**62, size=self._at_once).tolist()
        self._parts = [_Part(self._each, options, settings, seed << 40) for seed in seeds]

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Float32Array, dict[str, Any]]:
        """Begin new episodes. They follow this object's own generator, whatever the seed."""
        idle = np.zeros((self._each, self._users, outputs_per_user(self._settings)), np.float32)
        for number, part in enumerate(self._parts):
            part.reset()
            for _ in range(number * self._horizon // self._at_once):
                part.step(idle, idle, lambda _: idle)
        return self._observe(), {}

    def step(self, actions: Float32Array) -> tuple[Float32Array, FloatArray, Any, Any, dict[str, Any]]:
        """Step every part."""
        shape = (self._at_once, self._each, self._users, -1)
        mirrored = self.mirrored(actions)
        mirrors = [None] * self._at_once if mirrored is None else mirrored.reshape(shape)
        steps = map(_Part.step, self._parts, actions.reshape(shape), mirrors, itertools.repeat(self.policy))
        rewards, merits, ended = zip(*steps, strict=True)
        self.merits = np.concatenate(merits)
        done = np.repeat(ended, self._each)
        info = {"final_obs": self._features}
        for part in itertools.compress(self._parts, ended):
            part.reset()
        return self._observe(), np.concatenate(rewards), done, np.zeros_like(done), info

    def _observe(self) -> Float32Array:
        for part in self._parts:
            part.situation = part.situation.refine(
                self.policy, int(self._rng.integers(self._settings.passes))
            )
        self._features = np.concatenate([part.situation.features() for part in self._parts])
        return self._features
