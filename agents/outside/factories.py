"""A user's factory of agents: a class or a function, or its name as "package.module:factory"."""

import functools
from collections.abc import Callable
from typing import Any

from ...common.errors import InputError
from ...common.files import import_user_module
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
    return factory


class Ready:
    """A factory of an agent that is made already. A study scores it as it is, and never trains it."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self.__name__ = agent.name
        self.__module__ = "fairbeam.agents.outside"  # Stored runs have it in the agent's name.

    def __call__(self, env: Any) -> Agent:
        return self.agent
