"""Stable-Baselines3's `VecEnv` on top of a Gymnasium vector environment. Importing this loads torch."""

import copy
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv, VectorWrapper
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvObs, VecEnvStepReturn

from ..common.errors import InputError
from ..envs import FairBeamVectorEnv

__all__ = ["SB3VecEnv"]

_FINAL_KEYS = {"final_obs", "_final_obs", "final_info", "_final_info"}
_SINGLE_AXES = {"evaluate": 2, "precoder": 1}
"""The axes of the actions that these methods take in a single environment."""


class SB3VecEnv(VecEnv):
    """`SB3VecEnv(gym.make_vec(id, num_envs=256, autoreset_mode="SameStep"))`, in place of `DummyVecEnv`.

    Wrap it in SB3's `VecMonitor` to get `rollout/ep_rew_mean`. As the batch is one object, `set_options` needs the
    same keys for every environment. PPO collects `n_steps` from each, so lower that as you raise `num_envs`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if env.metadata.get("autoreset_mode") != AutoresetMode.SAME_STEP:
            raise InputError(
                'SB3 resets in the same step: make the environment with autoreset_mode="SameStep"'
            )
        self.env = env
        self._attributes: list[dict[str, Any]] = [{} for _ in range(env.num_envs)]
        self._reset_keys: set[str] = set()
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata |= {key: value for key, value in env.metadata.items() if key != "autoreset_mode"}

    def reset(self) -> VecEnvObs:
        observation, info = self.env.reset(seed=self._seeds[0], options=self._joined_options() or None)
        self.reset_infos = _rows(info, self.num_envs)
        self._reset_keys |= info.keys()
        self._reset_seeds()
        self._reset_options()
        copied: VecEnvObs = copy.deepcopy(observation)
        return copied

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, rewards, terminated, truncated, info = self.env.step(self._actions)
        done = terminated | truncated
        rest = {key: column for key, column in info.items() if key not in _FINAL_KEYS}
        infos = _rows(rest, self.num_envs)
        finals = _rows(info.get("final_info", {}), self.num_envs)
        # Vector wrappers put their keys, such as "episode", beside those of the reset. They belong to the step.
        added = rest.keys() - self._reset_keys if isinstance(self.env, VectorWrapper) else set()
        for index in np.flatnonzero(done).tolist():
            self.reset_infos[index] = fresh = infos[index]
            infos[index] = finals[index]
            for key in added & fresh.keys():
                infos[index][key] = fresh.pop(key)
            infos[index]["terminal_observation"] = info["final_obs"][index]
        for row, cut_short in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            row["TimeLimit.truncated"] = cut_short
        return copy.deepcopy(observation), rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[Any]:
        if self.render_mode != "rgb_array":
            warnings.warn(f'images need render_mode="rgb_array", not {self.render_mode!r}', stacklevel=2)
            return [None] * self.num_envs
        return list(self.env.render() or ())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self._attribute(attr_name, index) for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """A batch has one state, so a value for only some of its environments is just kept for `get_attr`."""
        batch = self.env.unwrapped
        chosen = list(self._get_indices(indices))
        for index in chosen:
            if isinstance(batch, SyncVectorEnv):
                setattr(batch.envs[index], attr_name, value)
            elif len(chosen) < self.num_envs:
                self._attributes[index][attr_name] = value
            else:
                self._attributes[index].pop(attr_name, None)
                setattr(self._owner(attr_name, index), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """A batch's method is called once. `render`, `evaluate` and `precoder` give each index its own result."""
        chosen = list(self._get_indices(indices))
        if isinstance(self.env.unwrapped, SyncVectorEnv):
            return [method(*args, **kwargs) for method in self.get_attr(method_name, chosen)]
        if method_name in ("reset", "step") and len(chosen) < self.num_envs:
            raise InputError(f"the environments of a batch {method_name} together: leave out `indices`")
        method = self._attribute(method_name, 0)
        given = [*args, *kwargs.values()]
        if method_name == "render":
            results = method()
        elif method_name in _SINGLE_AXES and given and np.ndim(given[0]) == _SINGLE_AXES[method_name]:
            results = method(np.broadcast_to(given[0], (self.num_envs, *np.shape(given[0]))))
            if method_name == "precoder":
                beams, baseband = results
                beams = np.broadcast_to(beams, (self.num_envs, *beams.shape[1 - baseband.ndim :]))
                results = list(zip(beams, baseband, strict=True))
        else:
            results = [method(*args, **kwargs)] * self.num_envs
        return [results[index] for index in chosen]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [
            any(isinstance(layer, wrapper_class) for layer in self._layers(index))
            for index in self._get_indices(indices)
        ]

    def _joined_options(self) -> dict[str, Any]:
        first = self._options[0]
        if all(data_equivalence(each, first, exact=True) for each in self._options):
            return first
        if not isinstance(self.env.unwrapped, FairBeamVectorEnv):
            raise InputError("Gymnasium's own vectors need the same reset options for every environment")
        if any(each.keys() != first.keys() for each in self._options):
            raise InputError("every environment needs the same reset options")
        return {key: np.array([each[key] for each in self._options]) for key in first}

    def _layers(self, index: int) -> list[Any]:
        """The wrappers around one environment, from the outermost down to the environment."""
        layers: list[Any] = [self.env]
        while isinstance(layer := layers[-1], VectorWrapper | SyncVectorEnv | gym.Wrapper):
            if isinstance(layer, SyncVectorEnv):
                layers[-1] = layer.envs[index]
            else:
                layers.append(layer.env)
        return layers

    def _owner(self, name: str, index: int) -> Any:
        layers = self._layers(index)
        return next((layer for layer in layers if hasattr(layer, name)), layers[-1])

    def _attribute(self, name: str, index: int) -> Any:
        batch = self.env.unwrapped
        if name in self._attributes[index]:
            return self._attributes[index][name]
        if name in ("observation_space", "action_space"):
            return getattr(self, name)
        if isinstance(batch, SyncVectorEnv) and batch.envs[index].has_wrapper_attr(name):
            return batch.envs[index].get_wrapper_attr(name)
        return getattr(self._owner(name, index), name)


def _rows(info: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """An `info` for each environment, from Gymnasium's nested columns and their masks."""
    rows: list[dict[str, Any]] = [{} for _ in range(count)]
    masks = {f"_{key}" for key in info}
    for key, column in info.items():
        if key not in masks:
            values = _rows(column, count) if isinstance(column, dict) else column
            mask = info.get(f"_{key}", [True] * count)
            for row, value, present in zip(rows, values, mask, strict=True):
                if present:
                    row[key] = value
    return rows
