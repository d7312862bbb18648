"""Finds the wrappers that an outside model trained through, so that it can act on the plain task."""

import warnings
from abc import ABC
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...envs import BaseProblem, Guided
from ...envs.guide import Guide
from ...envs.wrappers.guided import guide_class
from .layers import (
    SUPERSUIT_PROCESSES,
    Spaces,
    from_library,
    inner_envs,
    layer_stacks,
    library_base,
    library_class,
    may_be_passive,
    spaces_of,
)
from .vec_normalize import choose_normalizers

Map = Callable[[NDArray[Any]], NDArray[Any]]

_NEUTRAL = {
    *("FairBeamEnv", "FairBeamVectorEnv", "ParallelCells"),
    *("Wrapper", "VectorWrapper", "DummyVecEnv", "SB3VecEnv", "SyncVectorEnv", "FlattenObservation"),
    *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset", "VecCheckNan"),
    *("Monitor", "VecMonitor", "RecordEpisodeStatistics"),
    *("RenderCollection", "HumanRendering", "RecordVideo", "VecVideoRecorder"),
    *("RewardWrapper", "VectorRewardWrapper", "TransformReward", "VectorizeTransformReward"),
    *("ClipReward", "NormalizeReward", "aec_reward_lambda"),
    *("parallel_to_aec_wrapper", "aec_to_parallel_wrapper", "OrderEnforcingWrapper"),
    *("MarkovVectorEnv", "ConcatVecEnv", "SB3VecEnvWrapper"),
}
"""The layers that leave observations and actions as they are."""
_GUIDED = {"Guided", "VectorGuided"}
_ACTIONS = {"ScaleAction", "VectorScaleAction", "RescaleAction", "ClipAction"}
_OWN_PREDICT = (
    "return an object of your own, with just `learn` and a `predict` that takes the task's observations "
    "and gives its actions"
)
_GIVE_ENV = "Give it the wrapped environment that it trained on, as in as_agent(PPO.load(path), Guided(env))"


@dataclass
class Wrappers:
    """What lies between the plain task and a model. Several cells' observations and actions stay joined."""

    problem: BaseProblem
    action_size: int
    """Of the model's own actions, for all cells together."""
    guide: type[Guide] | None = None
    """The task's, if one of the wrappers is `Guided`."""
    couplings: bool = False
    outer_maps: list[Map] = field(default_factory=list)
    """Of the action wrappers around `Guided`, or of all without it, with the outermost first."""
    inner_maps: list[Map] = field(default_factory=list)
    """Of those inside `Guided`."""
    normalizers: list[Any] = field(default_factory=list)
    """Each `VecNormalize`, with the innermost first. They are read live, as their statistics move in training."""
    local: bool = False
    """The model acts for one cell at a time."""

    @property
    def evaluations(self) -> int:
        """Rate evaluations that they spend on a decision."""
        return self.guide.evaluations if self.guide else 0

    def wrap(self, rows: NDArray[Any]) -> tuple[NDArray[Any], Map]:
        """The model's observations for the task's rows, and the map from its actions to the task's."""
        guide = self.guide(self.problem, rows, self.couplings) if self.guide else None
        observations = guide.observations if guide else rows.reshape(len(rows), -1)
        for each in self.normalizers:  # Under PettingZoo, the statistics are those of one cell.
            parts = observations.reshape(-1, *each.observation_space.shape)
            observations = each.normalize_obs(parts).reshape(len(rows), -1)

        maps = [*self.outer_maps, *([guide.actions] if guide else []), *self.inner_maps]

        def to_task(actions: NDArray[Any]) -> NDArray[Any]:
            for change in maps:
                actions = change(actions)
            return actions

        return observations, to_task


def find_wrappers(agent: Any, problem: BaseProblem, env: Any = None) -> Wrappers:
    """Those of an object with `predict`, from `env` or else its own `get_env()`.

    Raises an `InputError` if they can't be undone, or don't fit the model.
    """
    model = getattr(agent.predict, "__self__", agent)
    own_env = model.get_env() if hasattr(model, "get_env") else None
    source = own_env if env is None else env
    found = Wrappers(problem, problem.action_size) if source is None else _of_env(source, problem)
    given = _normalizers(source)

    # A predict of the user's own may undo the wrappers, or apply the model's statistics, itself.
    own_predict = not from_library(agent.predict)
    wrapped = found.guide or found.outer_maps or any(each.norm_obs for each in given)
    if own_predict and wrapped and env is None:
        raise InputError(
            "it has a predict of its own, which may or may not undo the wrappers of its get_env(). Return "
            f"the Stable-Baselines3 model itself, or {_OWN_PREDICT}"
        )

    spaces = _task_spaces(problem) if source is None else spaces_of(source)
    advice = (
        f"{_GIVE_ENV}, or {_OWN_PREDICT}"
        if env is None
        else "Give the wrapped environment that it trained on"
    )
    declared_local = getattr(agent, "local", False) is True
    if cell_count(problem) > 1 and not found.local:
        one_cell = {name: _first_part(space, cell_count(problem)) for name, space in spaces.items()}
        if getattr(spaces_of(model)["action"], "shape", None) == one_cell["action"].shape:
            spaces, found.local = one_cell, True
        elif declared_local:
            spaces = one_cell
            advice = "A model with local = True takes one cell's observation, and gives that cell's action"
    found.local |= declared_local
    _check_spaces(spaces_of(model), spaces, advice)

    own = [] if own_predict else _normalizers(own_env)
    found.normalizers = choose_normalizers(model, own, given, problem, found.guide)
    return found


def cell_count(problem: BaseProblem) -> int:
    """How many equal parts the observation and the action have for a local model."""
    return problem.receivers // problem.users


def _normalizers(env: Any) -> list[Any]:
    return [layer for layer in reversed(next(layer_stacks(env))) if library_class(layer) == "VecNormalize"]


def _of_env(env: Any, problem: BaseProblem) -> Wrappers:
    """The wrappers around a FairBeam environment, single or vector, other than `VecNormalize`."""
    first, *others = (_of_stack(layers, problem) for layers in layer_stacks(env))
    moves = np.linspace(-1, 1, 7)[:, None] * np.linspace(0.5, 1, first.action_size)
    rows = problem.rows(np.full((len(moves), *problem.observation_space().shape), 0.1))
    if any(not np.array_equal(first.wrap(rows)[1](moves), other.wrap(rows)[1](moves)) for other in others):
        raise InputError("its environments map actions in different ways. Give them all the same wrappers")
    return first


def _of_stack(layers: list[Any], problem: BaseProblem) -> Wrappers:
    if layers[-1] is None:
        raise InputError(
            "VecNormalize lost its environment on the way to another process. Pass as_agent(model, env)"
        )
    found = Wrappers(problem, spaces_of(layers[0])["action"].shape[0])
    innermost = spaces_of(layers[-1])
    for layer in layers:
        name = library_class(layer)
        if name in _ACTIONS:
            # Gymnasium's vector wrappers hold a single one, which unlike them takes a batch of any size.
            maps = found.inner_maps if found.guide else found.outer_maps
            maps.append(vars(layer).get("wrapper", layer).action)
        elif name in _GUIDED:
            found.guide, found.couplings = guide_class(problem), layer.couplings
        elif name == "ParallelCells":
            found.local = True
            found.action_size *= len(layer.possible_agents)
        elif name == "SubprocVecEnv":
            if _workers_are_guided(layer):
                found.guide, found.couplings = guide_class(problem), layer.get_attr("couplings")[0]
                innermost = _task_spaces(inner_envs(layer)[0].problem)
        elif name == "ProcConcatVec":
            raise InputError(SUPERSUIT_PROCESSES)
        elif name is None and may_be_passive(layer):
            warnings.warn(
                f"the model trains through {type(layer).__name__}, and is scored without it. If that changes "
                f"observations or actions, the score is wrong: {_OWN_PREDICT}",
                stacklevel=1,
            )
        elif name not in {*_NEUTRAL, "VecNormalize"}:
            raise InputError(
                f"it trains through {type(layer).__name__}, which may change observations or actions in a way "
                f"that can't be undone here. Use Guided, ScaleAction, RescaleAction or VecNormalize, or {_OWN_PREDICT}"
            )
    _check_spaces(innermost, _task_spaces(problem), "Train it on the environment that the factory is given")
    return found


class _Unknown(ABC):  # noqa: B024
    """Stands for every wrapper that can't be undone. SB3's `env_is_wrapped` looks for it in the other processes."""

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        return library_base(other) not in _NEUTRAL | _GUIDED


def _workers_are_guided(env: Any) -> bool:
    if any(env.env_is_wrapped(_Unknown)):
        outermost = set(env.env_method("class_name")) - _NEUTRAL - _GUIDED
        raise InputError(
            f"it trains through {min(outermost, default='a wrapper')} in other processes, where it can't be "
            f"undone. Use DummyVecEnv or SB3VecEnv, or {_OWN_PREDICT}"
        )
    return bool(env.env_is_wrapped(Guided)[0])


def _task_spaces(problem: BaseProblem) -> Spaces:
    return {"action": problem.action_space(), "observation": problem.observation_space()}


def _first_part(space: gym.spaces.Box, parts: int) -> gym.spaces.Box:
    return gym.spaces.Box(np.split(space.low, parts)[0], np.split(space.high, parts)[0])


def _check_spaces(spaces: Spaces, task: Spaces, advice: str) -> None:
    for name, space in spaces.items():
        wanted = task[name]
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
