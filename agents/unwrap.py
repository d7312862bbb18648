"""Undoes the wrappers that an outside model trained through, so that it acts on the plain task."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ..common.errors import InputError
from ..envs import Problem

Map = Callable[[NDArray[Any]], NDArray[Any]]

# Classes go by name, as importing Stable-Baselines3 would load torch for agents that don't use it.
_LIBRARIES = ("fairbeam", "gymnasium", "stable_baselines3", "sb3_contrib", "sbx")
_PLAIN = {"FairBeamEnv", "FairBeamVectorEnv"}
_NEUTRAL = {
    *("Wrapper", "VectorWrapper", "DummyVecEnv", "SB3VecEnv", "SyncVectorEnv", "FlattenObservation"),
    *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset", "VecCheckNan"),
    *("Monitor", "VecMonitor", "RecordEpisodeStatistics"),
    *("RenderCollection", "HumanRendering", "RecordVideo", "VecVideoRecorder"),
    *("RewardWrapper", "VectorRewardWrapper", "TransformReward", "VectorizeTransformReward"),
    *("ClipReward", "NormalizeReward"),
}
_ACTIONS = {"ScaleAction", "VectorScaleAction", "RescaleAction", "ClipAction"}
_HOOKS = {"reset", "step", "step_async", "step_wait", "action", "actions", "observation", "observations"}
_OWN_PREDICT = (
    "return an object of your own, with just `learn` and a `predict` that takes the task's observations "
    "and gives its actions, from 0 to 1"
)
_GIVE_ENV = "Give it the wrapped environment that it trained on, as in PPO.load(path, env=ScaleAction(env))"


@dataclass
class Undoing:
    """What a model's wrappers did, with the outermost first. They are read live, as statistics keep moving."""

    observations: list[Map] = field(default_factory=list)
    actions: list[Map] = field(default_factory=list)

    def observation(self, batch: NDArray[Any]) -> NDArray[Any]:
        """The task's observations as the model saw them."""
        for change in reversed(self.observations):
            batch = change(batch)
        return batch

    def action(self, batch: NDArray[Any]) -> NDArray[Any]:
        """The task's actions for the model's."""
        for change in self.actions:
            batch = change(batch)
        return batch


def model_undoing(agent: Any, problem: Problem) -> Undoing:
    """The undoing that an object with `predict` needs, from its own `get_env()`. Any doubt is an error."""
    model = getattr(agent.predict, "__self__", agent)
    env = model.get_env() if hasattr(model, "get_env") else None
    found = Undoing() if env is None else undoing(env, problem)
    if not (found.actions or found.observations):
        _check_spaces(model, problem, f"{_GIVE_ENV}, or {_OWN_PREDICT}")
    elif not _from_library(agent.predict):
        raise InputError(
            "it has a predict of its own, which may or may not undo the wrappers of its get_env(). Return "
            f"the Stable-Baselines3 model itself, or {_OWN_PREDICT}"
        )
    # VecNormalize keeps the spaces, and this is the one trace of it in a saved model.
    if getattr(model, "_last_original_obs", None) is not None and model.get_vec_normalize_env() is None:
        raise InputError(
            "it trained through VecNormalize, whose statistics are not saved with the model. Load it with "
            f"env=VecNormalize.load(path, venv), or {_OWN_PREDICT}"
        )
    return found


def undoing(env: Any, problem: Problem) -> Undoing:
    """The undoing of the wrappers around a FairBeam environment, single or vector."""
    first, *others = (_undo(layers, problem) for layers in _stacks(env))
    probe = np.linspace(-1, 1, 7)[:, None] * np.ones(2 * problem.users)
    if any(not np.array_equal(other.action(probe), first.action(probe)) for other in others):
        raise InputError("its environments map actions in different ways. Give them all the same wrappers")
    return first


def _stacks(env: Any) -> Iterator[list[Any]]:
    """The layers from `env` down to each environment inside it."""
    members = vars(env)
    inner = members.get("envs") or [members[name] for name in ("env", "venv") if name in members]
    if not inner:
        yield [env]
    for each in inner:
        for layers in _stacks(each):
            yield [env, *layers]


def _undo(layers: list[Any], problem: Problem) -> Undoing:
    found = Undoing()
    for layer in layers:
        kind = _kind(layer)
        if kind in _ACTIONS:
            # Gymnasium's vector wrappers hold a single one, which unlike them takes a batch of any size.
            found.actions.append(vars(layer).get("wrapper", layer).action)
        elif kind == "VecNormalize":
            if layer.norm_obs:
                found.observations.append(layer.normalize_obs)
        elif kind == "SubprocVecEnv":
            _check_workers(layer)
        elif kind is None and _may_only_watch(layer):
            warnings.warn(
                f"the model trains through {type(layer).__name__}, and is scored without it. If that changes "
                f"observations or actions, the score is wrong: {_OWN_PREDICT}",
                stacklevel=1,
            )
        elif kind not in _NEUTRAL | _PLAIN:
            raise InputError(
                f"it trains through {type(layer).__name__}, which may change observations or actions in a way "
                f"that can't be undone here. Use ScaleAction, RescaleAction or VecNormalize, or {_OWN_PREDICT}"
            )
    _check_spaces(layers[-1], problem, "Train it on the environment that the factory is given")
    return found


def _kind(layer: Any) -> str | None:
    """The name of the library class that `layer` steps as, or None if a user's own class has a say."""
    for cls in type(layer).__mro__:
        if _from_library(cls):
            return cls.__name__
        if _HOOKS & vars(cls).keys():
            break
    return None


def _may_only_watch(layer: Any) -> bool:
    """Whether a user's own wrapper keeps both spaces and has no method that maps them, as a logger does."""
    inner = vars(layer).get("env", vars(layer).get("venv"))
    maps = any(hasattr(type(layer), name) for name in ("action", "actions", "observation", "observations"))
    spaces = ("observation_space", "action_space")
    return (
        inner is not None
        and not maps
        and all(getattr(layer, name) == getattr(inner, name) for name in spaces)
    )


def _from_library(thing: Any) -> bool:
    return str(getattr(thing, "__module__", "")).partition(".")[0] in _LIBRARIES


def _check_workers(env: Any) -> None:
    """Wrappers in other processes show only their names, as in <Monitor<FairBeamEnv<id>>>."""
    for text in env.env_method("__str__"):
        for name in re.findall(r"<(\w+)(?=[< ])", text):
            if name not in _NEUTRAL | _PLAIN:
                raise InputError(
                    f"it trains through {name} in other processes, where it can't be undone. Use DummyVecEnv "
                    f"or SB3VecEnv, or {_OWN_PREDICT}"
                )


def _check_spaces(owner: Any, problem: Problem, advice: str) -> None:
    for name, wanted in (("action", problem.action_space()), ("observation", problem.observation_space())):
        space = getattr(owner, f"single_{name}_space", None) or getattr(owner, f"{name}_space", None)
        same = (
            isinstance(space, gym.spaces.Box)
            and np.array_equal(space.low, wanted.low)
            and np.array_equal(space.high, wanted.high)
        )
        if isinstance(space, gym.Space) and not same:
            raise InputError(
                f"its {name} space is {_brief(space)}, and the task's is {_brief(wanted)}. {advice}"
            )


def _brief(space: gym.Space[Any]) -> str:
    if isinstance(space, gym.spaces.Box):
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape})"
    return type(space).__name__
