"""What the training environments share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ....common.dtypes import Float32Array
from ..acting.state import Policy


class TrainingEnv(VectorEnv[Any, Any, Any]):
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
        """The deterministic policy, for the passes before and after the one that explores."""
        self.shaped_rewards = np.zeros(self.num_envs)
        """What the update gets for the last step. `step` returns the task's own rewards, for the log."""

    def mirrored(self, actions: Float32Array) -> Float32Array | None:
        """The actions' mirror images about the policy's means."""
        return 2 * self.mean().clip(-1, 1) - actions if self.mean else None
