"""The agent zoo: searches, learners, baselines and solvers behind one interface."""

from .base import Agent
from .registry import AGENTS, load_agent, make_agent

__all__ = ["AGENTS", "Agent", "load_agent", "make_agent"]
