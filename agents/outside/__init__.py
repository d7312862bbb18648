"""Agents from outside FairBeam: a user's factory, or a model of another library with its wrappers."""

from .agent import OutsideAgent, as_agent
from .factories import Factory, Ready, as_factory, factory_name, find_factory, is_outside

__all__ = [
    "Factory",
    "OutsideAgent",
    "Ready",
    "as_agent",
    "as_factory",
    "factory_name",
    "find_factory",
    "is_outside",
]
