"""Stable-Baselines3's buffers, with a reward for each user in place of one for each environment."""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples, RolloutBufferSamples

from ....envs.streaming.guide import COLUMNS
from ..training_envs.streaming import StreamingTrainingEnv

_FULL_OVERLAP = 0.1
"""From this squared correlation of two channels on, a user answers for all of the other's advantage."""
_LEAST_SHARE = 0.05
"""It answers for this share of anyone's, as all draw on the same power."""


class UserRollouts(RolloutBuffer):
    """A user's advantage is its own, with those of the users whose channels overlap.

    A move mostly matters to the users nearby. In full, the others' advantages would add more noise than signal.
    """

    def __init__(self, *arguments: Any, env: StreamingTrainingEnv, **keywords: Any) -> None:
        self._env = env
        self._users = env.user_rewards.shape[1]
        super().__init__(*arguments, **keywords)

    def reset(self) -> None:
        super().reset()
        for name in ("rewards", "episode_starts", "values", "log_probs", "advantages"):
            setattr(self, name, np.repeat(getattr(self, name), self._users, axis=1))

    def add(self, obs: Any, action: Any, reward: Any, episode_start: Any, value: Any, log_prob: Any) -> None:
        starts = np.repeat(episode_start, self._users)
        super().add(obs, action, self._env.user_rewards.ravel(), starts, value, log_prob)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: NDArray[Any]) -> None:
        super().compute_returns_and_advantage(last_values, np.repeat(dones, self._users))
        couplings = (self.observations.shape[-1] - COLUMNS) // self._users
        for step, rows in enumerate(self.observations):
            near = np.minimum(rows[..., COLUMNS::couplings] / _FULL_OVERLAP, 1) + np.eye(
                self._users, dtype=np.float32
            )
            own = self.advantages[step].reshape(self.n_envs, self._users, 1)
            self.advantages[step] = ((_LEAST_SHARE + (1 - _LEAST_SHARE) * near) @ own).ravel()

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        steps = self.buffer_size * self.n_envs
        rows, actions = (each.reshape(steps, *each.shape[2:]) for each in (self.observations, self.actions))
        by_user = [
            each.reshape(steps, -1) for each in (self.values, self.log_probs, self.advantages, self.returns)
        ]
        for chosen in torch.split(torch.randperm(steps), batch_size or steps):
            places = chosen.numpy()
            arrays = [rows[places], actions[places], *(each[places].ravel() for each in by_user)]
            yield RolloutBufferSamples(*(torch.as_tensor(each, device=self.device) for each in arrays))


class UserReplay(ReplayBuffer):
    """Its samples have a row of rewards and ends for each user of each step."""

    def __init__(self, *arguments: Any, env: StreamingTrainingEnv, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._env = env
        self.user_rewards = np.zeros((self.buffer_size, *env.user_rewards.shape), np.float32)

    def add(self, *transition: Any) -> None:
        self.user_rewards[self.pos] = self._env.user_rewards
        super().add(*transition)

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        steps, envs = (torch.randint(size, (batch_size,)).numpy() for size in (self.size(), self.n_envs))
        rewards = self.user_rewards[steps, envs]
        arrays = (
            self.observations[steps, envs],
            self.actions[steps, envs],
            self.next_observations[steps, envs],
            np.repeat(self.dones[steps, envs], rewards.shape[1])[:, None],
            rewards.reshape(-1, 1),
        )
        return ReplayBufferSamples(*(torch.as_tensor(each, device=self.device) for each in arrays))
