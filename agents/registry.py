"""Making agents, and loading saved ones."""

import os
from collections.abc import Mapping
from typing import Any

from ..common.errors import InputError
from ..common.files import user_path
from ..common.keywords import accepted
from . import storage
from .base import Agent, AnyEnv, base_env
from .outside.agent import ModelAgent
from .pretrained import SHIPPED, read_shipped
from .spec import AgentSpec, Factory, agents_for, refusal, resolve
from .storage import SavedAgent

DEFAULT_AGENT = "gwo"
"""The paper's best search. A run that names no agent has it, and training pays off against its cost."""


def make_agent(name: str | Factory, env: AnyEnv, seed: int = 0, **hyperparams: Any) -> Agent:
    """A new agent for the environment. A learner comes untrained.

    Args:
        name: A name in `AGENTS`, a subclass of `Agent`, a `@precoder`, a `@beamformer`, a `@prober`, a factory, a
            `functools.partial` of one, or one named as "package.module:name". `factory(env, seed=...,
            **hyperparams)` returns an object with a `predict` method.
        env: A FairBeam environment, single or vector, inside any wrappers that keep its spaces.
        seed: Of the agent's own randomness.
        **hyperparams: The agent's own, as `fairbeam list NAME` shows them, such as `iterations=50` for a search.

    Raises:
        InputError: If the name or a hyperparameter is unknown, or the agent doesn't apply to the task.
    """
    return resolve(name).make(env, seed, hyperparams)


def load_agent(
    source: str | os.PathLike[str], env: AnyEnv, seed: int | None = None, **hyperparams: Any
) -> Agent:
    """A shipped policy, such as "ppo" or "backprop", or the agent saved in a folder or a run folder.

    `seed` and `hyperparams` override the saved ones, such as `device`.
    """
    if isinstance(source, str) and source.lower() in SHIPPED:
        name, problem = source.lower(), base_env(env).problem
        if reason := resolve(name).skip_reason(problem):
            raise refusal(name, reason, problem.task, agents_for(problem))
        saved = read_shipped(name, problem.task)
    else:
        saved = read_saved(source)
    return revive(saved, env, seed, hyperparams)


def read_saved(source: str | os.PathLike[str]) -> SavedAgent:
    """The agent in a folder or a run folder."""
    folder = user_path(source)
    if not folder.is_dir():
        raise InputError(f"{folder} is neither a folder nor a pretrained agent ({', '.join(SHIPPED)})")
    return storage.read(folder / "agent" if (folder / "agent").is_dir() else folder)


def saved_spec(saved: SavedAgent) -> AgentSpec:
    """The agent that a save names. A file never decides which code is imported."""
    if ":" in saved.name:
        raise InputError(
            f"{saved.folder} is from the outside agent {saved.name!r}, whose code it doesn't hold. If that is a "
            "subclass of Agent, give it too, as in train(MyAgent, load=folder)"
        )
    return resolve(saved.name)


def check_loadable(saved: SavedAgent, spec: AgentSpec) -> None:
    """Refuse a save that is not this agent's. A script and a module may call one class by different paths."""
    if saved.name.rpartition(":")[2] != spec.name.rpartition(":")[2]:
        raise InputError(f"{saved.folder} holds a {saved.name} agent, not {spec.name}")
    if spec.kind is ModelAgent or spec.ready:
        raise InputError(f"FairBeam can't load the model of {spec.label}. Load it yourself, inside a factory")
    if spec.kind.learn is not Agent.learn and spec.kind.restore is Agent.restore:
        raise InputError(f"{spec.label} would be loaded untrained. Give its class `arrays` and `restore`")


def revive(
    saved: SavedAgent,
    env: AnyEnv,
    seed: int | None,
    hyperparams: Mapping[str, object],
    spec: AgentSpec | None = None,
) -> Agent:
    """The saved agent on this environment. `spec` is that of its class, if the user gave it."""
    description = saved.description
    spec = spec or saved_spec(saved)
    try:
        seed = description["seed"] if seed is None else seed
        stored = spec.kind.hyperparams_of_old_saves | description["hyperparams"]
        stored = {key: stored[key] for key in accepted(spec.maker, *stored)}
        agent = spec.make(env, seed, stored | dict(hyperparams))
        agent.restore(description, saved.arrays)
    except InputError as error:
        raise InputError(f"{saved.folder}: {error}") from None
    except (TypeError, KeyError) as error:
        raise InputError(f"{saved.folder}: the saved agent is damaged: {error}") from None
    return agent
