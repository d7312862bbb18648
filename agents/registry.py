"""Agents by name: making them, and loading saved ones."""

import os
from pathlib import Path
from typing import Any

from ..common.options import InputError, choose, user_path
from ..metaheuristics import SEARCHES
from . import storage
from .base import Agent, base_env
from .learning.learner import GeneralPpo, Ppo, Sac
from .outside import OutsideAgent
from .solvers.baselines import Random, RegularisedZeroForcing, Uniform
from .solvers.duality import Duality
from .solvers.moving import Robust, Scheduler
from .solvers.searches import PowerAllocation, search_agent
from .solvers.wmmse import Wmmse

AGENTS: dict[str, type[Agent]] = {
    **{name: search_agent(search) for name, search in SEARCHES.items()},
    "ppo": Ppo,
    "sac": Sac,
    "ppo-general": GeneralPpo,
    "random": Random,
    "uniform": Uniform,
    "rzf": RegularisedZeroForcing,
    "pso-pa": PowerAllocation,
    "wmmse": Wmmse,
    "duality": Duality,
    "robust": Robust,
    "scheduler": Scheduler,
}
ZOO = Path(__file__).parent / "zoo"


def make_agent(name: str, env: Any, seed: int = 0, **hyperparams: Any) -> Agent:
    """A new agent for the environment. A learner comes untrained.

    `name` may be "package.module:factory", where `factory(env, seed=..., **hyperparams)` returns an
    object with a `predict` method.
    """
    if ":" in str(name):
        return OutsideAgent(name, env, seed, hyperparams)
    name = choose(name, AGENTS, "agent")
    agent = AGENTS[name](env, seed, **hyperparams)
    agent.name = name
    return agent


def load_agent(
    source: str | os.PathLike[str], env: Any, seed: int | None = None, **hyperparams: Any
) -> Agent:
    """The shipped policy "ppo", "sac" or "ppo-general", or the agent saved in a folder or a run folder.

    `seed` and `hyperparams` override the saved ones, such as `device`.
    """
    folder = saved_folder(source, base_env(env).problem.task)
    description, arrays = storage.read(folder)
    if ":" in description["agent"]:  # A file never decides which code is imported.
        raise InputError(
            f"{folder} is from the outside agent {description['agent']!r}. Make it with make_agent"
        )
    try:
        seed = description["seed"] if seed is None else seed
        agent = make_agent(description["agent"], env, seed, **description["hyperparams"] | hyperparams)
        agent.restore(description, arrays)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except TypeError as error:
        raise InputError(f"{folder}: the saved agent is damaged: {error}") from None
    return agent


def saved_folder(source: str | os.PathLike[str], task: str) -> Path:
    """The folder that `load_agent` reads."""
    name = source.lower() if isinstance(source, str) else None
    if name == "ppo-general":
        return ZOO / name
    if name in ("ppo", "sac"):
        if not (ZOO / f"{name}-{task}").is_dir():
            raise InputError(f"the zoo has no pretrained {name} for {task}. Train one, or use ppo")
        return ZOO / f"{name}-{task}"
    folder = user_path(source)
    if not folder.is_dir():
        raise InputError(f"{folder} is neither a folder nor a pretrained agent (ppo, sac, ppo-general)")
    return folder / "agent" if (folder / "agent").is_dir() else folder
