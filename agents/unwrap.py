"""Finds the wrappers that an outside model trained through, so that it can act on the plain task."""

import functools
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from ..common.errors import InputError
from ..envs import BaseProblem
from ..envs.guide import Guide
from ..envs.wrappers.guided import guide_class, make_guide
from .vec_normalize import choose_normalizers

Map = Callable[[NDArray[Any]], NDArray[Any]]
Spaces = dict[str, Any]
"""The "action" and the "observation" space of one environment, or of one PettingZoo agent."""

# Classes go by name, as importing Stable-Baselines3 would load torch for agents that don't use it.
_LIBRARIES = ("fairbeam", "gymnasium", "stable_baselines3", "sb3_contrib", "sbx", "pettingzoo", "supersuit")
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
_GUIDED = {"Guided", "VectorGuided"}
_ACTIONS = {"ScaleAction", "VectorScaleAction", "RescaleAction", "ClipAction"}
_MAPS = {"action", "actions", "observation", "observations", "observe"}
_HOOKS = {"reset", "step", "step_async", "step_wait", *_MAPS}
_INNER = ("env", "venv", "par_env", "aec_env", "joined")
"""The attributes in which wrappers hold their environment."""
_OWN_PREDICT = (
    "return an object of your own, with just `learn` and a `predict` that takes the task's observations "
    "and gives its actions, from 0 to 1"
)
_GIVE_ENV = "Give it the wrapped environment that it trained on, as in as_agent(PPO.load(path), Guided(env))"
_IN_PROCESSES = (
    "with num_cpus above 1, SuperSuit hides the wrappers in other processes. Call as_agent(model, env) with "
    "the PettingZoo environment"
)


@dataclass
class Wrappers:
    """What lies between the plain task and a model. Several cells' observations and actions stay joined."""

    action_size: int
    """Of the model's own actions, for all cells together."""
    guide: Callable[[NDArray[Any]], Guide] | None = None
    """Of `Guided`, for a batch of the task's rows."""
    outer_maps: list[Map] = field(default_factory=list)
    """Of the action wrappers around `Guided`, or of all without it, with the outermost first."""
    inner_maps: list[Map] = field(default_factory=list)
    """Of those inside `Guided`."""
    normalizers: list[Any] = field(default_factory=list)
    """Each `VecNormalize`, with the innermost first. They are read live, as their statistics move in training."""
    evaluations: int = 0
    """Rate evaluations that they spend on a decision."""
    local: bool = False
    """The model acts for one cell at a time."""

    def wrap(self, rows: NDArray[Any]) -> tuple[NDArray[Any], Map]:
        """The model's observations for the task's rows, and the map from its actions to the task's."""
        guide = self.guide(rows) if self.guide else None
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
    """Those of an object with `predict`, from `env` or else its own `get_env()`. Any doubt is an error."""
    model = getattr(agent.predict, "__self__", agent)
    own = model.get_env() if hasattr(model, "get_env") else None
    source = own if env is None else env
    found = Wrappers(problem.action_size) if source is None else _of_env(source, problem)
    found.normalizers = _normalizers(source)
    wrapped = found.guide or found.outer_maps or any(each.norm_obs for each in found.normalizers)
    if env is None and wrapped and not _from_library(agent.predict):
        raise InputError(
            "it has a predict of its own, which may or may not undo the wrappers of its get_env(). Return "
            f"the Stable-Baselines3 model itself, or {_OWN_PREDICT}"
        )

    spaces = _task_spaces(problem) if source is None else _spaces(source)
    advice = (
        f"{_GIVE_ENV}, or {_OWN_PREDICT}"
        if env is None
        else "Give the wrapped environment that it trained on"
    )
    declared = getattr(agent, "local", False) is True
    cells = problem.receivers // problem.users
    if cells > 1 and not found.local:
        one_cell = {name: _first_part(space, cells) for name, space in spaces.items()}
        found.local = getattr(_spaces(model)["action"], "shape", None) == one_cell["action"].shape
        if declared and not found.local:
            advice = "A model with local = True takes one cell's observation, and gives that cell's action"
        if declared or found.local:
            spaces = one_cell
    found.local |= declared
    _check_spaces(_spaces(model), spaces, advice)
    # A predict of the user's own may apply the model's statistics itself.
    trained_with = _normalizers(own) if _from_library(agent.predict) else []
    guided = found.guide is not None
    found.normalizers = choose_normalizers(model, trained_with, found.normalizers, problem, guided)
    return found


def inner_problem(env: Any) -> BaseProblem:
    """The constants of the task inside any wrappers."""
    inner = next(_stacks(env))[-1]
    if _kind(inner) == "ProcConcatVec":
        raise InputError(_IN_PROCESSES)
    problem = (
        inner.get_attr("unwrapped")[0].problem
        if _kind(inner) == "SubprocVecEnv"
        else getattr(inner, "problem", None)
    )
    if not isinstance(problem, BaseProblem):
        raise InputError(f"expected a FairBeam environment, not {type(inner).__name__}")
    return problem


def _stacks(env: Any) -> Iterator[list[Any]]:
    """The layers from `env` down to each environment inside it."""
    members = getattr(env, "__dict__", {})
    inner = (
        members.get("envs") or members.get("vec_envs") or [members[key] for key in _INNER if key in members]
    )
    if not inner:
        yield [env]
    for each in inner:
        for layers in _stacks(each):
            yield [env, *layers]


def _normalizers(env: Any) -> list[Any]:
    return [layer for layer in reversed(next(_stacks(env))) if _kind(layer) == "VecNormalize"]


def _of_env(env: Any, problem: BaseProblem) -> Wrappers:
    """The wrappers around a FairBeam environment, single or vector, other than `VecNormalize`."""
    first, *others = (_of_stack(layers, problem) for layers in _stacks(env))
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
    found = Wrappers(_spaces(layers[0])["action"].shape[0])
    innermost = _spaces(layers[-1])

    def add_guided(couplings: bool) -> None:
        found.guide = functools.partial(make_guide, problem, couplings=couplings)
        found.evaluations = guide_class(problem).evaluations

    for layer in layers:
        kind = _kind(layer)
        if kind in _ACTIONS:
            # Gymnasium's vector wrappers hold a single one, which unlike them takes a batch of any size.
            maps = found.inner_maps if found.guide else found.outer_maps
            maps.append(vars(layer).get("wrapper", layer).action)
        elif kind in _GUIDED:
            add_guided(layer.couplings)
        elif kind == "ParallelCells":
            found.local = True
            found.action_size *= len(layer.possible_agents)
        elif kind == "SubprocVecEnv":
            if _workers_are_guided(layer):
                add_guided(layer.get_attr("couplings")[0])
                innermost = _task_spaces(inner_problem(layer))
        elif kind == "ProcConcatVec":
            raise InputError(_IN_PROCESSES)
        elif kind is None and _may_only_watch(layer):
            warnings.warn(
                f"the model trains through {type(layer).__name__}, and is scored without it. If that changes "
                f"observations or actions, the score is wrong: {_OWN_PREDICT}",
                stacklevel=1,
            )
        elif kind not in {*_NEUTRAL, "VecNormalize"}:
            raise InputError(
                f"it trains through {type(layer).__name__}, which may change observations or actions in a way "
                f"that can't be undone here. Use Guided, ScaleAction, RescaleAction or VecNormalize, or {_OWN_PREDICT}"
            )
    _check_spaces(innermost, _task_spaces(problem), "Train it on the environment that the factory is given")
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
    maps = any(hasattr(type(layer), name) for name in _MAPS)
    return inner is not None and not maps and _spaces(layer) == _spaces(inner)


def _from_library(thing: Any) -> bool:
    return str(getattr(thing, "__module__", "")).partition(".")[0] in _LIBRARIES


def _workers_are_guided(env: Any) -> bool:
    """Wrappers in other processes show only their names, as in <Monitor<FairBeamEnv<id>>>."""
    stacks = [re.findall(r"<(\w+)(?=[< ])", text) for text in env.env_method("__str__")]
    for names in stacks:
        for name in names:
            if name not in _NEUTRAL | _GUIDED:
                raise InputError(
                    f"it trains through {name} in other processes, where it can't be undone. Use DummyVecEnv "
                    f"or SB3VecEnv, or {_OWN_PREDICT}"
                )
    return "Guided" in stacks[0]


def _spaces(owner: Any) -> Spaces:
    """A space that an environment or a model doesn't state is None."""
    spaces = {}
    for name in ("action", "observation"):
        space: Any = getattr(owner, f"single_{name}_space", None) or getattr(owner, f"{name}_space", None)
        by_agent = callable(space) and hasattr(owner, "possible_agents")
        spaces[name] = space(owner.possible_agents[0]) if by_agent else space
    return spaces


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
