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
from ..envs.guiding.wrapper import decision_evaluations, make_guide

Map = Callable[[NDArray[Any]], NDArray[Any]]
Layer = Callable[[NDArray[Any]], tuple[NDArray[Any], Map]]
"""Takes a batch of the inner observations. It gives the outer ones, and the map from outer to inner actions."""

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
_GUIDED = {"Guided", "VectorGuided"}
_ACTIONS = {"ScaleAction", "VectorScaleAction", "RescaleAction", "ClipAction"}
_HOOKS = {"reset", "step", "step_async", "step_wait", "action", "actions", "observation", "observations"}
_OWN_PREDICT = (
    "return an object of your own, with just `learn` and a `predict` that takes the task's observations "
    "and gives its actions, from 0 to 1"
)
_GIVE_ENV = "Give it the wrapped environment that it trained on, as in PPO.load(path, env=Guided(env))"


@dataclass
class Undoing:
    """What a model's wrappers did, with the outermost first. They are read live, as statistics keep moving."""

    action_size: int
    """Of the model's own actions."""
    layers: list[Layer] = field(default_factory=list)
    evaluations: int = 0
    """Rate evaluations that they spend on a decision."""

    def act(self, predict: Map, observations: NDArray[Any]) -> NDArray[Any]:
        """The task's actions for its observations, from a model that knows only the wrappers' own."""
        ways_back = []
        for layer in reversed(self.layers):
            observations, way_back = layer(observations)
            ways_back.append(way_back)
        actions = predict(observations)
        for way_back in reversed(ways_back):
            actions = way_back(actions)
        return actions

    def add_guided(self, problem: Problem, couplings: bool) -> None:
        """Add the layer of `Guided`."""

        def layer(observations: NDArray[Any]) -> tuple[NDArray[Any], Map]:
            guide = make_guide(problem, problem.rows(observations), couplings)
            return guide.observations, guide.actions

        self.layers.append(layer)
        self.evaluations += decision_evaluations(problem)


def _on_actions(change: Map) -> Layer:
    return lambda observations: (observations, change)


def _on_observations(change: Map) -> Layer:
    return lambda observations: (change(observations), np.asarray)


def model_undoing(agent: Any, problem: Problem, env: Any = None) -> Undoing:
    """The undoing that an object with `predict` needs, from `env` or its own `get_env()`. Any doubt is an error."""
    model = getattr(agent.predict, "__self__", agent)
    given = env is not None
    if not given and hasattr(model, "get_env"):
        env = model.get_env()
    found = Undoing(problem.action_space().shape[0]) if env is None else undoing(env, problem)
    if given:
        _check_spaces(model, env, "Give the wrapped environment that it trained on")
    elif not found.layers:
        _check_spaces(model, _Spaces(problem), f"{_GIVE_ENV}, or {_OWN_PREDICT}")
    elif not _from_library(agent.predict):
        raise InputError(
            "it has a predict of its own, which may or may not undo the wrappers of its get_env(). Return "
            f"the Stable-Baselines3 model itself, or {_OWN_PREDICT}"
        )
    normalised = env is not None and "VecNormalize" in map(_kind, next(_stacks(env)))
    if not normalised and _trained_normalised(model):
        raise InputError(
            "it trained through VecNormalize, whose statistics are not saved with the model. Load it with "
            f"env=VecNormalize.load(path, venv), or {_OWN_PREDICT}"
        )
    return found


def _trained_normalised(model: Any) -> bool:
    """VecNormalize keeps the spaces, so its only trace in a saved model is in the last observations."""
    if getattr(model, "_last_original_obs", None) is None:
        return False
    if not hasattr(model, "replay_buffer"):
        return True
    # An off-policy model always keeps both. Only normalising takes one out of its bounds.
    return not all(model.observation_space.contains(each) for each in model._last_obs)


def undoing(env: Any, problem: Problem) -> Undoing:
    """The undoing of the wrappers around a FairBeam environment, single or vector."""
    first, *others = (_undo(layers, problem) for layers in _stacks(env))
    moves = np.linspace(-1, 1, 7)[:, None] * np.linspace(0.5, 1, first.action_size)
    observations = np.full((len(moves), *problem.observation_space().shape), 0.1, np.float32)
    for other in others:
        if not np.array_equal(
            first.act(lambda _: moves, observations), other.act(lambda _: moves, observations)
        ):
            raise InputError(
                "its environments map actions in different ways. Give them all the same wrappers"
            )
    return first


def single_space(owner: Any, name: str) -> Any:
    """The "action" or "observation" space of one environment, or None."""
    return getattr(owner, f"single_{name}_space", None) or getattr(owner, f"{name}_space", None)


def inner_problem(env: Any) -> Problem:
    """The constants of the task inside any wrappers."""
    inner = next(_stacks(env))[-1] if hasattr(env, "__dict__") else env
    problem = (
        inner.get_attr("unwrapped")[0].problem
        if _kind(inner) == "SubprocVecEnv"
        else getattr(inner, "problem", None)
    )
    if not isinstance(problem, Problem):
        raise InputError(f"expected a FairBeam environment, not {type(inner).__name__}")
    return problem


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
    found = Undoing(single_space(layers[0], "action").shape[0])
    for layer in layers:
        kind = _kind(layer)
        if kind in _ACTIONS:
            # Gymnasium's vector wrappers hold a single one, which unlike them takes a batch of any size.
            found.layers.append(_on_actions(vars(layer).get("wrapper", layer).action))
        elif kind == "VecNormalize":
            if layer.norm_obs:
                found.layers.append(_on_observations(layer.normalize_obs))
        elif kind in _GUIDED:
            found.add_guided(problem, layer.couplings)
        elif kind == "SubprocVecEnv":
            if _workers_are_guided(layer):
                found.add_guided(problem, layer.get_attr("couplings")[0])
                layers = [*layers, _Spaces(inner_problem(layer))]
        elif kind is None and _may_only_watch(layer):
            warnings.warn(
                f"the model trains through {type(layer).__name__}, and is scored without it. If that changes "
                f"observations or actions, the score is wrong: {_OWN_PREDICT}",
                stacklevel=1,
            )
        elif kind not in _NEUTRAL | _PLAIN:
            raise InputError(
                f"it trains through {type(layer).__name__}, which may change observations or actions in a way "
                f"that can't be undone here. Use Guided, ScaleAction, RescaleAction or VecNormalize, or {_OWN_PREDICT}"
            )
    _check_spaces(layers[-1], _Spaces(problem), "Train it on the environment that the factory is given")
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


def _workers_are_guided(env: Any) -> bool:
    """Wrappers in other processes show only their names, as in <Monitor<FairBeamEnv<id>>>."""
    stacks = [re.findall(r"<(\w+)(?=[< ])", text) for text in env.env_method("__str__")]
    for names in stacks:
        for name in names:
            if name not in _NEUTRAL | _PLAIN | _GUIDED:
                raise InputError(
                    f"it trains through {name} in other processes, where it can't be undone. Use DummyVecEnv "
                    f"or SB3VecEnv, or {_OWN_PREDICT}"
                )
    return "Guided" in stacks[0]


class _Spaces:
    """Those of a plain task."""

    def __init__(self, problem: Problem) -> None:
        self.observation_space = problem.observation_space()
        self.action_space = problem.action_space()


def _check_spaces(owner: Any, task: Any, advice: str) -> None:
    for name in ("action", "observation"):
        space = single_space(owner, name)
        wanted = single_space(task, name)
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
