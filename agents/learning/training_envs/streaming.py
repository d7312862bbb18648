"""The training environment of video frames: the guided form, with a reward for each user."""

from typing import Any, cast

import numpy as np
from gymnasium import spaces

from ....common.dtypes import Float32Array, FloatArray
from ....envs import FairBeamVectorEnv, StreamingProblem
from ....envs.streaming.config import LOADS
from ....envs.streaming.control import frame_worth
from ....envs.streaming.guide import COLUMNS, MOVES, StreamingGuide
from ..settings import LearnerSettings
from .base import TrainingEnv

_PHASES = 3
"""Episodes run out of step in this many parts, so that no batch holds just one stretch of them."""


def policy_spaces(users: int, settings: LearnerSettings) -> tuple[spaces.Box, spaces.Box]:
    """The observation and action spaces of a policy."""
    rows = spaces.Box(-np.inf, np.inf, (users, COLUMNS + settings.couplings * users))
    return rows, spaces.Box(-1, 1, (users * MOVES,))


class _Part:
    """Episodes that run in step. With `variety`, each round of them has its own load."""

    def __init__(
        self,
        count: int,
        task: str,
        options: dict[str, Any],
        settings: LearnerSettings,
        rng: np.random.Generator,
    ) -> None:
        self._count = count
        self._task = task
        self._options = options
        self._settings = settings
        self._rng = rng

    def reset(self) -> None:
        load = self._options["load"] * (1 + self._settings.variety * self._rng.uniform(-1, 1))
        options: dict[str, Any] = self._options | {"load": float(np.clip(load, *LOADS))}
        self._env = FairBeamVectorEnv(self._count, self._task, **options)
        self._see(self._env.reset(seed=int(self._rng.integers(2**62)))[0])

    def step(self, moves: Float32Array) -> tuple[FloatArray, FloatArray, bool]:
        """The task's rewards, each user's part of them, and whether the episodes ended. If so, new ones begin."""
        before = self._guide.frames.delivered
        observation, rewards, ended, _, info = self._env.step(self._guide.decided(moves.astype(np.float64)))
        own = frame_worth(cast(StreamingProblem, self._env.problem), before, info["delivered"])
        if ended[0]:
            self.reset()
        else:
            self._see(observation)
        return rewards, own, bool(ended[0])

    def _see(self, observation: Float32Array) -> None:
        problem = cast(StreamingProblem, self._env.problem)
        self._guide = StreamingGuide(problem, problem.rows(observation), self._settings.couplings == 2)
        self.rows = self._guide.rows(self._settings.couplings)


class StreamingTrainingEnv(TrainingEnv):
    """A user's reward is its delivered frame's `frame_worth`. Up to α = 4, their sum follows the task's utility."""

    def __init__(
        self, task: str, options: dict[str, Any], settings: LearnerSettings, rng: np.random.Generator
    ) -> None:
        self._horizon, self._users = options["horizon"], options["users"]
        self._each = max(1, settings.n_envs // _PHASES)
        super().__init__(self._each * _PHASES, *policy_spaces(self._users, settings))
        self._parts = [_Part(self._each, task, options, settings, rng) for _ in range(_PHASES)]
        self.user_rewards = np.zeros((self.num_envs, self._users))
        """Of the last step."""

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Float32Array, dict[str, Any]]:
        """Begin new episodes. They follow this object's own generator, whatever the seed."""
        for number, part in enumerate(self._parts):
            part.reset()
            for _ in range(number * self._horizon // _PHASES):
                part.step(np.zeros((self._each, self._users, MOVES), np.float32))
        return self._observe(), {}

    def step(self, actions: Float32Array) -> tuple[Float32Array, FloatArray, Any, Any, dict[str, Any]]:
        """Step every part."""
        moves = actions.reshape(_PHASES, self._each, self._users, MOVES)
        steps = [part.step(each) for part, each in zip(self._parts, moves, strict=True)]
        rewards, own, ended = zip(*steps, strict=True)
        self.user_rewards = np.concatenate(own)
        self.shaped_rewards = self.user_rewards.sum(1)
        done = np.repeat(ended, self._each)
        observation = self._observe()
        # No value is bootstrapped from the end of an episode, so any observation may stand for its last.
        return observation, np.concatenate(rewards), done, np.zeros_like(done), {"final_obs": observation}

    def _observe(self) -> Float32Array:
        return np.concatenate([part.rows for part in self._parts])
