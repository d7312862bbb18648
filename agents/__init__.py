"""The agent zoo: searches, learners, baselines and solvers behind one interface."""

from .base import Agent, Traits
from .builtin import BUILT_IN
from .objective import Objective
from .outside.agent import as_agent
from .outside.functions import beamformer, precoder, prober
from .registry import load_agent, make_agent
from .spec import AGENTS

__all__ = [
    "AGENTS",
    "Agent",
    "Objective",
    "Traits",
    "as_agent",
    "beamformer",
    "load_agent",
    "make_agent",
    "precoder",
    "prober",
]

AGENTS.update(BUILT_IN)
