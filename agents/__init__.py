"""The agent zoo: searches, learners, baselines and solvers behind one interface."""

from .base import Agent
from .builtin import BUILT_IN
from .objective import Objective
from .outside import as_agent
from .outside.functions import beamformer, precoder, prober
from .registry import AGENTS, load_agent, make_agent

__all__ = [
    "AGENTS",
    "Agent",
    "Objective",
    "as_agent",
    "beamformer",
    "load_agent",
    "make_agent",
    "precoder",
    "prober",
]

AGENTS.update(BUILT_IN)
