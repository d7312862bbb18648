"""The agent zoo: searches, learners, baselines and solvers behind one interface."""

from .base import Agent
from .objective import Objective
from .outside import as_agent
from .registry import AGENTS, load_agent, make_agent

__all__ = ["AGENTS", "Agent", "Objective", "as_agent", "load_agent", "make_agent"]
