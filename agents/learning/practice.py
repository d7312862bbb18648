"""The environments that a learner trains and validates on, as its policy sees them."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ...common.dtypes import Float32Array, FloatArray
from ...envs import Config, FairBeamVectorEnv
from ...envs.features import FEATURES
from .settings import LearnerSettings
from .situation import Policy, Situation, outputs_per_user

GENERAL_USERS = 20
_GENERAL_SETTINGS = 600
_GENERAL_PARTS = 8
_PHASES = 4
"""Long episodes run out of step in this many parts, so that no batch holds just one slot number."""

_VALIDATION_SHARE = 1 / 8


def split(config: Config) -> tuple[dict[str, Any], dict[str, Any]]:
    """Options for training and for validation. Stored channels are divided between the two."""
    options = config.options()
    if config.channels is None or callable(config.channels):
        return options, options
    start, stop = config.channel_part
    cut = stop - (stop - start) * _VALIDATION_SHARE
    return options | {"channel_part": (start, cut)}, options | {"channel_part": (cut, stop)}


def general_options(rng: np.random.Generator) -> dict[str, Any]:
    """One setting from the generalist's range. For α, 1/(1 + α) is uniform, with extra weight at the ends."""
    level = float(np.clip(rng.uniform(-0.2, 1.25), 0, 1))
    return {
        "users": int(max(rng.integers(2, GENERAL_USERS + 1, size=2))),
        "groups": int(rng.choice([1, 2, 3, 4], p=[0.1, 0.6, 0.1, 0.2])),
        "power_dbm": rng.uniform(0, 40),
        "alpha": 1 / level - 1 if level else math.inf,
    }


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
        problem = self.env.problem
        self.situation = Situation(problem, problem.rows(observation), self._settings)


def policy_spaces(users: int, settings: LearnerSettings) -> tuple[spaces.Box, spaces.Box]:
    """The observation and action spaces of a policy."""
    return spaces.Box(-np.inf, np.inf, (users, FEATURES + settings.couplings * users)), spaces.Box(
        -1, 1, (users * outputs_per_user(settings),)
    )


class Practice(VectorEnv[Any, Any, Any]):
    """Features in and policy outputs out, over native vector environments.

    With `options` of None it draws settings from the generalist's range, and pads them to one size.
    """

    def __init__(
        self, options: dict[str, Any] | None, settings: LearnerSettings, rng: np.random.Generator
    ) -> None:
        self.metadata = {"autoreset_mode": AutoresetMode.SAME_STEP}
        self._options = options
        self._settings = settings
        self._rng = rng
        self._users = options["users"] if options else GENERAL_USERS
        self._horizon = options["horizon"] if options else 1
        self._at_once = min(self._horizon, _PHASES) if options else _GENERAL_PARTS
        self._each = max(1, settings.n_envs // self._at_once)
        self._made: dict[int, _Part] = {}
        self.num_envs = self._each * self._at_once
        self.single_observation_space, self.single_action_space = policy_spaces(self._users, settings)
        self._shape = self.single_observation_space.shape
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.mean: Callable[[], Float32Array] | None = None
        """If set, gives the policy's means, and each action is compared with its mirror image about them."""
        self.policy: Policy
        """The deterministic policy, for the passes before and after the one that is practised."""
        self.merits = np.zeros(self.num_envs)
        """The learner's rewards for the last step."""

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Float32Array, dict[str, Any]]:
        """Begin new episodes. They follow this object's own generator, whatever the seed."""
        self._parts = (
            self._general_parts() if self._options is None else [*map(self._part, range(self._at_once))]
        )
        idle = np.zeros((self._each, self._users, outputs_per_user(self._settings)), np.float32)
        for number, part in enumerate(self._parts):
            part.reset()
            for _ in range(number * self._horizon // self._at_once):
                part.step(idle, idle, lambda _: idle)
        return self._observe(), {}

    def step(self, actions: Float32Array) -> tuple[Float32Array, FloatArray, Any, Any, dict[str, Any]]:
        """Step every part."""
        shape = (self._at_once, self._each, self._users, -1)
        mirrors = (
            (2 * self.mean().clip(-1, 1) - actions).reshape(shape) if self.mean else [None] * self._at_once
        )
        steps = map(_Part.step, self._parts, actions.reshape(shape), mirrors, itertools.repeat(self.policy))
        rewards, merits, ended = zip(*steps, strict=True)
        self.merits = np.concatenate(merits)
        done = np.repeat(ended, self._each)
        info = {"final_obs": self._features}
        if self._options is None:
            self._parts = self._general_parts()
        for part in itertools.compress(self._parts, ended):
            part.reset()
        return self._observe(), np.concatenate(rewards), done, np.zeros_like(done), info

    def _general_parts(self) -> list[_Part]:
        return [
            self._part(kind) for kind in self._rng.choice(_GENERAL_SETTINGS, self._at_once, replace=False)
        ]

    def _part(self, kind: int) -> _Part:
        if kind not in self._made:
            options = self._options or general_options(self._rng)
            self._made[kind] = _Part(
                self._each, options, self._settings, int(self._rng.integers(2**62)) << 40
            )
        return self._made[kind]

    def _observe(self) -> Float32Array:
        rows = np.zeros((self._at_once, self._each, *self._shape), np.float32)
        for padded, part in zip(rows, self._parts, strict=True):
            part.situation = part.situation.refine(
                self.policy, int(self._rng.integers(self._settings.passes))
            )
            features = part.situation.features()
            padded[:, : features.shape[1], : features.shape[2]] = features
        self._features = rows.reshape(self.num_envs, self._users, -1)
        return self._features
