"""Action scales: maps from a point of the unit box to p̂ and β̂."""

from abc import ABC
from collections.abc import Callable
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space

from ...common.dtypes import FloatArray
from ...common.options import choose

Scale = Literal["linear", "squared", "decibel"]
RANGE_DB = 100.0
RANGE_NATS = RANGE_DB / 10 * np.log(10)

SCALES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "linear": lambda unit: unit,
    "squared": np.square,
    "decibel": lambda unit: np.exp((unit - 1) * RANGE_NATS),
}


def from_symmetric(action: Any, scale: str) -> FloatArray:
    """p̂ and β̂ from numbers in [−1, 1], the range that policies work in."""
    return SCALES[scale]((np.asarray(action, np.float64).clip(-1, 1) + 1) / 2)


class ScaleAction(gym.ActionWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs, ABC):
    """Take actions in [−1, 1], and map them to p̂ and β̂ on a "linear", "squared" or "decibel" scale.

    The decibel scale spans 100 dB, as users' gains differ by 70 dB and more. Around a vector environment
    it is a vector wrapper.
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        # Libraries tell the two kinds apart by class, so one class can't be both.
        if cls is ScaleAction and isinstance(env, VectorEnv):
            return VectorScaleAction(env, *args, **kwargs)
        return super().__new__(cls)

    def __init__(self, env: Any, scale: str = "decibel") -> None:
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gym.ActionWrapper.__init__(self, env)
        self.scale = choose(scale, SCALES, "scale")
        self.action_space = gym.spaces.Box(-1, 1, env.action_space.shape)

    def action(self, action: Any) -> Any:
        """The environment's action."""
        return from_symmetric(action, self.scale).astype(np.float32)


@ScaleAction.register
class VectorScaleAction(VectorActionWrapper):
    """What `ScaleAction` makes of a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], scale: str = "decibel") -> None:
        super().__init__(env)
        self.scale = choose(scale, SCALES, "scale")
        self.single_action_space = gym.spaces.Box(-1, 1, env.single_action_space.shape)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def actions(self, actions: Any) -> Any:
        """The environments' actions."""
        return from_symmetric(actions, self.scale).astype(np.float32)

    action = actions
