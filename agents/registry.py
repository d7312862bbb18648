"""Agents by name: making them, and loading saved ones."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.files import user_path
from ..common.options import choose
from ..envs import BaseProblem, Config, FairBeamEnv
from . import storage
from .base import Agent, AnyEnv, Env, base_env
from .outside import Factory, OutsideAgent, is_outside
from .storage import SavedAgent

AGENTS: dict[str, type[Agent]] = {}
"""builtin.py has the entries. They stand apart because a beamformer makes its baseband agent from this registry."""
DEFAULT_AGENT = "gwo"
"""The paper's best search. A run that names no agent has it, and training pays off against its cost."""
DEFAULT_PRETRAINED = "ppo"
ZOO = Path(__file__).parent / "zoo"
ZOO_VERSION = 3
"""It rises when a policy is trained anew. The old one stays, as NAME.vN for the last version that had it."""


def agent_class(name: str) -> type[Agent]:
    """The class behind a name."""
    return OutsideAgent if is_outside(name) else AGENTS[choose(name, AGENTS, "agent")]


def shipped_agents() -> list[str]:
    """The agents that have pretrained policies."""
    return [name for name, kind in AGENTS.items() if kind.traits.shipped]


def agents_for(problem: BaseProblem) -> list[str]:
    """The agents that apply to a problem."""
    return [name for name, kind in AGENTS.items() if kind.skip_reason(problem) is None]


def task_options(source: Any, config: Config) -> dict[str, Any]:
    """The options that a study changes for an agent's class. A user's function takes the task as it is."""
    while isinstance(source, functools.partial):
        source = source.func
    wanted = source.task_options(config) if hasattr(source, "task_options") else {}
    changes = {key: value for key, value in wanted.items() if getattr(config, key) != value}
    return changes if config.allows(changes) else {}


def problem_for(source: Any, env: Env) -> BaseProblem:
    """The problem that a study of this environment sets an agent."""
    changes = task_options(source, env.config)
    return FairBeamEnv(env.problem.task, **env.config.options() | changes).problem if changes else env.problem


def agents_in_study(env: Env) -> list[str]:
    """The agents that a study of this environment can have, each in its own form."""
    return [name for name, kind in AGENTS.items() if kind.skip_reason(problem_for(kind, env)) is None]


def check_applies(name: str, reason: str | None, problem: BaseProblem) -> None:
    """Refuse an agent that gave a reason to skip this problem."""
    if reason is not None:
        raise refusal(name, reason, problem.task, agents_for(problem))


def refusal(name: str, reason: str, task: str, others: list[str]) -> InputError:
    """The error for an agent that doesn't apply."""
    return InputError(f"{name} doesn't apply to {task}: {reason}. These do: {', '.join(others)}")


def make_agent(name: str | Factory, env: AnyEnv, seed: int = 0, **hyperparams: Any) -> Agent:
    """A new agent for the environment. A learner comes untrained.

    Args:
        name: A name in `AGENTS`, a `@precoder`, a `@beamformer`, a `@prober`, a factory, or one named as
            "package.module:factory". `factory(env, seed=..., **hyperparams)` returns an object with a `predict` method.
        env: A FairBeam environment, single or vector, inside any wrappers that keep its spaces.
        seed: Of the agent's own randomness.
        **hyperparams: The agent's own, as `fairbeam list NAME` shows them, such as `iterations=50` for a search.

    Raises:
        InputError: If the name or a hyperparameter is unknown, or the agent doesn't apply to the task.
    """
    if callable(name) or is_outside(str(name)):
        return OutsideAgent(name, env, seed, hyperparams)
    name = choose(name, AGENTS, "agent")
    plain = base_env(env)
    check_applies(name, AGENTS[name].skip_reason(plain.problem), plain.problem)
    agent = AGENTS[name](plain, seed, **hyperparams)
    agent.name = name
    return agent


def load_agent(
    source: str | os.PathLike[str], env: AnyEnv, seed: int | None = None, **hyperparams: Any
) -> Agent:
    """A shipped policy, such as "ppo" or "backprop", or the agent saved in a folder or a run folder.

    `seed` and `hyperparams` override the saved ones, such as `device`.
    """
    if isinstance(source, str) and source.lower() in shipped_agents():
        name, problem = source.lower(), base_env(env).problem
        check_applies(name, AGENTS[name].skip_reason(problem), problem)
        saved = read_shipped(name, problem.task)
    else:
        saved = read_saved(source)
    return revive(saved, env, seed, hyperparams)


def shipped_folder(name: str, task: str, version: int = ZOO_VERSION) -> Path:
    """Where that version of the zoo has an agent's policy for a task, if it has one."""
    own = str(AGENTS[name].traits.shipped).format(task=task)
    kept = [ZOO / f"{own}.v{each}" for each in range(version, ZOO_VERSION)]
    return next((each for each in kept if each.is_dir()), ZOO / own)


def read_shipped(name: str, task: str, version: int = ZOO_VERSION) -> SavedAgent:
    """An agent's pretrained policy for a task."""
    folder = shipped_folder(name, task, version)
    if not folder.is_dir():
        raise InputError(f"the zoo has no pretrained {name} for {task}. Train one")
    return storage.read(folder)


def read_saved(source: str | os.PathLike[str]) -> SavedAgent:
    """The agent in a folder or a run folder."""
    folder = user_path(source)
    if not folder.is_dir():
        raise InputError(
            f"{folder} is neither a folder nor a pretrained agent ({', '.join(shipped_agents())})"
        )
    saved = storage.read(folder / "agent" if (folder / "agent").is_dir() else folder)
    if is_outside(saved.name):  # A file never decides which code is imported.
        raise InputError(f"{folder} is from the outside agent {saved.name!r}, which can't be loaded")
    return saved


def revive(saved: SavedAgent, env: Any, seed: int | None, hyperparams: Mapping[str, Any]) -> Agent:
    """The saved agent on this environment."""
    description = saved.description
    try:
        seed = description["seed"] if seed is None else seed
        stored = agent_class(saved.name).hyperparams_of_old_saves | description["hyperparams"]
        agent = make_agent(saved.name, env, seed, **stored | hyperparams)
        agent.restore(description, saved.arrays)
    except InputError as error:
        raise InputError(f"{saved.folder}: {error}") from None
    except TypeError as error:
        raise InputError(f"{saved.folder}: the saved agent is damaged: {error}") from None
    return agent
