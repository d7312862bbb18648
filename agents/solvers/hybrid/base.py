"""An agent that designs F, and leaves B to another agent."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ....common.dtypes import ComplexArray, Float32Array, FloatArray
from ....common.errors import InputError
from ....envs import (
    BEAMS_AND_MATRIX,
    BEAMS_AND_SHARES,
    PILOTS,
    SHARES,
    BaseProblem,
    Config,
    FairBeamEnv,
    matrix,
)
from ....envs.hybrid.problem import HybridProblem
from ....envs.one_cell.problem import LEVELS
from ....envs.rf import OwnStage
from ....mimo.beams import whitener
from ....mimo.duality import dual_powers
from ....mimo.link import Link
from ....mimo.precoder import baseband_precoder
from ...base import Agent, Seeds, base_env, stateless_traits
from ...pretrained import has_policy, read_shipped
from ...registry import revive
from ...spec import resolve
from ...training import Watcher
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
    return f"it needs to see the channel. {problem.advice}" if PILOTS in problem.forms else None


def chooses_beams(problem: BaseProblem) -> bool:
    """Whether the agent is given the channel at the antennas, and chooses F."""
    return bool({BEAMS_AND_SHARES, BEAMS_AND_MATRIX} & set(problem.forms))


class Beamformer(Agent):
    """A subclass writes `beams`."""

    problem: HybridProblem
    traits = stateless_traits(forms=(BEAMS_AND_MATRIX,), usual=True)
    Settings: ClassVar[type] = BeamformerSettings

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        super().__init__(env, seed, **hyperparams)
        name = self.settings.baseband
        try:
            self._baseband = None if name == FITTED else self._baseband_agent(name, base_env(env).config)
        except InputError as error:
            raise InputError(f"baseband can't be {name!r}: {error}") from None
        self.training = self._baseband.training if self._baseband else None

    @classmethod
    def skip_reason(cls, problem: BaseProblem) -> str | None:
        return hidden_channel(problem) or super().skip_reason(problem)

    @classmethod
    def task_options(cls, config: Config) -> dict[str, Any]:
        return free_beams(config)

    @classmethod
    def usual_on(cls, problem: BaseProblem) -> bool:
        return chooses_beams(problem)

    @classmethod
    def inner_agents(cls, hyperparams: Mapping[str, Any]) -> list[str]:
        name = str(hyperparams.get("baseband", BeamformerSettings.baseband))
        return [BeamformerSettings.baseband if name == FITTED else name]  # That finds the target of a fit.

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
        if SHARES in problem.forms:
            return baseband_precoder(effective, actions)
        return matrix.from_action(actions, problem.users)

    def _baseband_agent(self, name: str, config: Config) -> Agent:
        """That agent, on the same task with these beams as its RF stage. So a learner trains on what it will see."""
        spec, task = resolve(name), self.problem.task
        stage = OwnStage(f"{type(self).__module__}:{type(self).__name__}")
        stage.function = self
        options: dict[str, Any] = config.options() | {"rf": stage, "baseband": "shares"}
        changes = spec.task_options(task, type(config)(**options))
        if "rf" in changes:
            raise InputError("it chooses beams of its own")
        env = FairBeamEnv(task, **options | changes)
        shipped = read_shipped(spec.name, task) if has_policy(spec.name, task) else None
        if shipped and "shape" not in shipped.description["problem"]:  # It is not one that chooses beams.
            return revive(shipped, env, self.seed, {})
        return spec.make(env, self.seed, {})

    def rf_stage(self, problem: BaseProblem) -> Callable[[ComplexArray], ComplexArray]:
        """What the option `rf` asks of a beamformer."""
        return self.beams

    def learn(self, total_timesteps: int) -> Self:
        self.learn_watched(total_timesteps, Watcher())
        return self

    def learn_watched(self, total_timesteps: int, watcher: Watcher) -> None:
        if self._baseband:
            self._baseband.learn_watched(total_timesteps, watcher)

    def check_training(self) -> None:
        if self._baseband:
            self._baseband.check_training()

    def _learning_model(self) -> object | None:
        return self._baseband._learning_model() if self._baseband else None

    def description(self) -> dict[str, Any]:
        inner = self._baseband.description() if self._baseband else {}
        learned = {"baseband": inner, "training": inner["training"]} if "training" in inner else {}
        return super().description() | learned

    def arrays(self) -> dict[str, NDArray[Any]]:
        return self._baseband.arrays() if self._baseband else {}

    def restore(self, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        if self._baseband and arrays:
            self._baseband.restore(description.get("baseband", description), arrays)
            self.training = self._baseband.training
