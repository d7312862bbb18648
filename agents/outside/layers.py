"""Looks inside a wrapped environment of Gymnasium, Stable-Baselines3 or PettingZoo, layer by layer.

Classes go by name, as importing Stable-Baselines3 would load torch for agents that don't use it.
"""

from collections.abc import Iterator
from typing import Any

from ...common.errors import InputError
from ...envs import BaseProblem

Spaces = dict[str, Any]
"""The "action" and the "observation" space of one environment, or of one PettingZoo agent."""

_LIBRARIES = ("fairbeam", "gymnasium", "stable_baselines3", "sb3_contrib", "sbx", "pettingzoo", "supersuit")
_MAPS = {"action", "actions", "observation", "observations", "observe"}
_HOOKS = {"reset", "step", "step_async", "step_wait", *_MAPS}
_INNER = ("env", "venv", "par_env", "aec_env", "joined")
"""The attributes in which wrappers hold their environment."""
SUPERSUIT_PROCESSES = (
    "with num_cpus above 1, SuperSuit hides the wrappers in other processes. Call as_agent(model, env) with "
    "the PettingZoo environment"
)


def layer_stacks(env: Any) -> Iterator[list[Any]]:
    """The layers from `env` down to each environment inside it."""
    members = getattr(env, "__dict__", {})
    inner = (
        members.get("envs") or members.get("vec_envs") or [members[key] for key in _INNER if key in members]
    )
    if not inner:
        yield [env]
    for each in inner:
        for layers in layer_stacks(each):
            yield [env, *layers]


def inner_envs(env: Any) -> list[Any]:
    """The FairBeam environments inside any wrappers."""
    found: list[Any] = []
    for *_, inner in layer_stacks(env):
        if library_class(inner) == "ProcConcatVec":
            raise InputError(SUPERSUIT_PROCESSES)
        found += inner.get_attr("unwrapped") if library_class(inner) == "SubprocVecEnv" else [inner]
    for inner in found:
        if not isinstance(getattr(inner, "problem", None), BaseProblem):
            raise InputError(f"expected a FairBeam environment, not {type(inner).__name__}")
    return found


def library_class(layer: Any) -> str | None:
    """The name of the library class that `layer` steps as, or None if a user's own class has a say."""
    return library_base(type(layer))


def library_base(kind: type) -> str | None:
    """The same for a class of layers."""
    for cls in kind.__mro__:
        if from_library(cls):
            return cls.__name__
        if _HOOKS & vars(cls).keys():
            break
    return None


def may_be_passive(layer: Any) -> bool:
    """Whether a user's own wrapper keeps both spaces and has no method that maps them, as a logger does."""
    inner = vars(layer).get("env", vars(layer).get("venv"))
    maps = any(hasattr(type(layer), name) for name in _MAPS)
    return inner is not None and not maps and spaces_of(layer) == spaces_of(inner)


def from_library(thing: Any) -> bool:
    """Whether a class or a method is a known library's, and not the user's own."""
    return str(getattr(thing, "__module__", "")).partition(".")[0] in _LIBRARIES


def spaces_of(owner: Any) -> Spaces:
    """A space that an environment or a model doesn't state is None."""
    spaces = {}
    for name in ("action", "observation"):
        space: Any = getattr(owner, f"single_{name}_space", None) or getattr(owner, f"{name}_space", None)
        by_agent = callable(space) and hasattr(owner, "possible_agents")
        spaces[name] = space(owner.possible_agents[0]) if by_agent else space
    return spaces
