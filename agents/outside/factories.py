"""A user's factory of agents: a class or a function, or its name as "package.module:factory"."""

import functools
from collections.abc import Callable
from typing import Any

from ...common.errors import InputError
from ...common.files import import_user_module
from ...envs import Config
from ..base import Agent

Factory = Callable[..., Any]


def is_outside(name: str) -> bool:
    """Whether a name is that of a user's factory, and not of the registry."""
    return ":" in name


def factory_name(factory: Factory) -> str:
    """As "package.module:factory"."""
    while isinstance(factory, functools.partial):
        factory = factory.func
    named = factory if hasattr(factory, "__name__") else type(factory)
    return f"{named.__module__}:{named.__name__}"


def find_factory(name: str) -> Factory:
    """Import the factory."""
    module, _, attribute = name.partition(":")
    try:
        factory: Factory = getattr(import_user_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"can't import the agent {name!r} as package.module:factory: {error}") from None
    if not callable(factory):
        raise InputError(f"{name!r} is not a function or a class")
    return as_factory(factory)


def as_factory(given: Factory) -> Factory:
    """The class of agents behind a `@precoder`, a `@beamformer` or a `@prober`. Anything else is a factory already."""
    if isinstance(given, functools.partial) and hasattr(given.func, "agent_class"):
        return functools.partial(given.func.agent_class, **given.keywords)
    return getattr(given, "agent_class", given)


class Ready:
    """A factory of an agent that is made already. A study scores it as it is, and never trains it."""

    seeded = False

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self.__name__ = agent.name
        self.__module__ = "fairbeam.agents.outside"  # Stored runs have it in the agent's name.

    def task_options(self, config: Config) -> dict[str, Any]:
        """Those that give it the form of action that it was made for."""
        form = getattr(self.agent.problem, "baseband", config.baseband)
        return self.agent.task_options(config) | ({"baseband": form} if config.cells is None else {})

    def __call__(self, env: Any) -> Agent:
        return self.agent
