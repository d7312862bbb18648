"""The training environment of the paper's system."""

import itertools
from typing import Any, cast

import numpy as np
from gymnasium import spaces

from ....common.dtypes import Float32Array, FloatArray
from ....envs import TASKS, FairBeamVectorEnv, Problem
from ....envs.one_cell.columns import FEATURES
from ....envs.overrides import has_own_rates
from ..acting.state import Policy, PolicyState, outputs_per_user
from ..settings import LearnerSettings
from .base import TrainingEnv

_PHASES = 4
"""Long episodes run out of step in this many parts, so that no batch holds just one slot number."""


class _SubBatch:
    """One native vector environment, and its current observations."""

    def __init__(
        self, count: int, task: str, options: dict[str, Any], settings: LearnerSettings, seed: int
    ) -> None:
        # Where the observation doesn't tell an action's rates, a copy with the same seed tries the second action.
        copies = 2 if options["correlation"] < 1 or has_own_rates(TASKS[task].kind) else 1
        self.env, *self._copies = (FairBeamVectorEnv(count, task, **options) for _ in range(copies))
        self._settings = settings
        self._seed = seed

    def reset(self) -> None:
        self._seed += 1
        for env in (*self._copies, self.env):
            observation, _ = env.reset(seed=self._seed)
        self._see(observation)

    def step(
        self, output: Float32Array, mirror: Float32Array | None, policy: Policy
    ) -> tuple[FloatArray, FloatArray, bool]:
        """The environment's rewards, the shaped rewards, and whether the episodes ended."""
        state = self.state
        users = self.env.problem.users
        observation, rewards, ended, _, info = self.env.step(state.action(output[:, :users], policy))
        shaped = state.log_fair_rate(info["rates"])
        if mirror is not None:
            action = state.action(mirror[:, :users], policy)
            if self._copies:
                rates = self._copies[0].step(action)[4]["rates"]
            else:
                rates = state.whitened.link.rates(action[:, None])[:, 0]
            shaped = (shaped - state.log_fair_rate(rates)) / 2
        if not ended[0]:
            self._see(observation)
        return rewards, shaped, bool(ended[0])

    def _see(self, observation: Float32Array) -> None:
        problem = cast(Problem, self.env.problem)
        self.state = PolicyState(problem, problem.rows(observation), self._settings)


def policy_spaces(users: int, settings: LearnerSettings) -> tuple[spaces.Box, spaces.Box]:
    """The observation and action spaces of a policy."""
    return spaces.Box(-np.inf, np.inf, (users, FEATURES + settings.couplings * users)), spaces.Box(
        -1, 1, (users * outputs_per_user(settings),)
    )


class OneCellTrainingEnv(TrainingEnv):
    """One task, over native vector environments. The shaped reward is the log fair rate."""

    def __init__(
        self, task: str, options: dict[str, Any], settings: LearnerSettings, rng: np.random.Generator
    ) -> None:
        self._settings = settings
        self._rng = rng
        self._users = options["users"]
        self._horizon = options["horizon"]
        self._at_once = min(self._horizon, _PHASES)
        self._each = max(1, settings.n_envs // self._at_once)
        super().__init__(self._each * self._at_once, *policy_spaces(self._users, settings))
        seeds = rng.integers(2**62, size=self._at_once).tolist()
        self._parts = [_SubBatch(self._each, task, options, settings, seed << 40) for seed in seeds]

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
        steps = map(
            _SubBatch.step, self._parts, actions.reshape(shape), mirrors, itertools.repeat(self.policy)
        )
        rewards, shaped, ended = zip(*steps, strict=True)
        self.shaped_rewards = np.concatenate(shaped)
        done = np.repeat(ended, self._each)
        info = {"final_obs": self._features}
        for part in itertools.compress(self._parts, ended):
            part.reset()
        return self._observe(), np.concatenate(rewards), done, np.zeros_like(done), info

    def _observe(self) -> Float32Array:
        for part in self._parts:
            part.state = part.state.refine(self.policy, int(self._rng.integers(self._settings.passes)))
        self._features = np.concatenate([part.state.features() for part in self._parts])
        return self._features
