"""An agent that designs F, and leaves B to another agent."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ....common.dtypes import ComplexArray, Float32Array, FloatArray
from ....common.errors import InputError
from ....envs import BaseProblem, Config, FairBeamEnv, PilotsProblem, Problem
from ....envs.hybrid.problem import HybridProblem
from ....envs.one_cell import matrix
from ....envs.one_cell.problem import LEVELS
from ....mimo.beams import whitener
from ....mimo.duality import dual_powers
from ....mimo.link import Link
from ....mimo.precoder import baseband_precoder
from ...base import Agent, Seeds, Traits
from ...outside import find_factory, is_outside
from ...registry import agent_class, make_agent, read_shipped, revive, task_options
from ..duality import best_beta

FITTED = "fitted"


@dataclass(frozen=True)
class BeamformerSettings:
    """What every beamformer has."""

    baseband: str = "duality"
    """The agent that chooses B on the effective channel, or "fitted" for the least-squares B of the papers."""


def free_beams(config: Config) -> dict[str, Any]:
    """The options under which an agent gives F and the matrix B, with as many chains as the task has."""
    if config.cells is not None:
        return {}
    if config.rf == "free":
        return {"baseband": "matrix"}
    chains = {"chains": config.rf_chains, "chains_per_group": Config.chains_per_group}
    return {"rf": "free", "baseband": "matrix", "transfer_block": False} | chains


def hidden_channel(problem: BaseProblem) -> str | None:
    """Why an agent that starts from the channel doesn't apply, if the problem doesn't show the channel."""
    return f"it needs to see the channel. {problem.advice}" if isinstance(problem, PilotsProblem) else None


class Beamformer(Agent):
    """A subclass writes `beams`."""

    problem: HybridProblem
    traits = Traits(problems=(HybridProblem,), baseband="matrix", usual=True)
    Settings: ClassVar[type] = BeamformerSettings

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        super().__init__(env, seed, **hyperparams)
        name = self.settings.baseband
        self._baseband = None if name == FITTED else _baseband_agent(name, self.problem, self.seed)

    @classmethod
    def skip_reason(cls, problem: BaseProblem) -> str | None:
        applies = isinstance(problem, HybridProblem) and problem.baseband == "matrix"
        otherwise = 'it is made for one cell with rf="free" and baseband="matrix"'
        return hidden_channel(problem) or (None if applies else otherwise)

    @classmethod
    def task_options(cls, config: Config) -> dict[str, Any]:
        return free_beams(config)

    @classmethod
    def usual_on(cls, problem: BaseProblem) -> bool:
        return isinstance(problem, HybridProblem)

    @staticmethod
    def inner_agents(hyperparams: Mapping[str, Any]) -> list[str]:
        """The agents that it calls on, whose code decides its numbers too."""
        return [str(hyperparams.get("baseband", BeamformerSettings.baseband))]

    @abstractmethod
    def beams(self, channel: ComplexArray) -> ComplexArray:
        """(B, M, N) beams that the hardware can make, for (B, K, M) channels."""

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        channel = self.problem.channel(rows)
        beams = self.beams(channel)
        whitening = whitener(beams)
        basis = beams @ whitening
        if self._baseband is None:
            baseband = basis.conj().mT @ self._digital(channel)
        else:
            baseband = self._chosen(self._baseband, channel @ basis, rows)
        return self.problem.action(beams, whitening @ baseband)

    def _digital(self, channel: ComplexArray) -> ComplexArray:
        """The best known precoder with a chain for each antenna."""
        link = Link(channel)
        beta, spent = best_beta(link, self.problem.alpha)
        self.evaluations += spent + len(channel)
        return baseband_precoder(channel, np.hstack([dual_powers(link, beta), beta]))

    def _chosen(self, agent: Agent, effective: ComplexArray, rows: Float32Array) -> ComplexArray:
        problem: Any = agent.problem
        before = agent.evaluations
        seen = problem.rows(problem.encode(Link(effective), 0.0, 0))
        memory = self.problem.memory_columns(rows)
        seen[..., LEVELS : LEVELS + memory.shape[-1]] = memory
        actions = agent.predict(seen.reshape(len(seen), -1))[0].astype(np.float64)
        self.evaluations += agent.evaluations - before
        if type(problem) is Problem:
            return baseband_precoder(effective, actions)
        return matrix.from_action(actions, problem.users)


def _baseband_agent(name: str, problem: HybridProblem, seed: int) -> Agent:
    """That agent, for a digital system with as many antennas as there are chains."""
    system = {key: getattr(problem, key) for key in ("users", "alpha", "correlation", "horizon")}
    system |= {"rf": "digital", "antennas": (problem.chains, 1), "groups": 1}
    try:
        source = find_factory(name) if is_outside(name) else agent_class(name)
        config = FairBeamEnv(**system).config
        if "rf" in (changes := task_options(source, config)):
            raise InputError("it chooses beams of its own")
        env = FairBeamEnv(**system | changes)
        if agent_class(name).traits.learns:
            return revive(read_shipped(name.lower(), problem.task), env, seed, {})
        return make_agent(name, env, seed)
    except InputError as error:
        raise InputError(f"baseband can't be {name!r}: {error}") from None
