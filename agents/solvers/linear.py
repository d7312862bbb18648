"""Zero-forcing and maximum-ratio transmission, which give the precoder B itself."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...envs import MATRIX, BaseProblem, matrix
from ...envs.one_cell.problem import MatrixProblem
from ...mimo.link import Link
from ...mimo.precoder import with_powers
from ..base import Agent, Seeds, stateless_traits
from ..waiting import precoders_for_waiting
from .duality import Solver


@dataclass(frozen=True)
class MaximumRatioSettings:
    """Hyperparameters of `mrt`."""

    power: Literal["equal", "whole"] = "equal"
    """The same for each user, or one scale for the whole matrix, as most papers have it."""


@dataclass(frozen=True)
class ZeroForcingSettings:
    """Hyperparameters of `zf`."""

    power: Literal["best", "equal", "whole"] = "best"
    """"best" maximises the task's utility, which at α = 0 is water-filling."""


class MaximumRatio(Agent):
    """Maximum-ratio transmission: each user's beam is the conjugate of its channel."""

    problem: MatrixProblem
    Settings: ClassVar[type] = MaximumRatioSettings
    traits = stateless_traits(instant=True, forms=(MATRIX,), usual=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        columns = self.problem.channel(rows).conj().mT
        return matrix.to_action(columns if self.settings.power == "whole" else _unit(columns))


class ZeroForcing(Agent):
    """Zero-forcing: no user hears another, and the powers are the best for the task's utility."""

    problem: MatrixProblem
    Settings: ClassVar[type] = ZeroForcingSettings
    traits = MaximumRatio.traits

    @classmethod
    def skip_reason(cls, problem: BaseProblem) -> str | None:
        if problem.users > problem.chains:
            return f"it can't keep {problem.users} users apart with {problem.chains} RF chains"
        return super().skip_reason(problem)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        return matrix.to_action(precoders_for_waiting(self.problem, rows, self._precoders))

    def _precoders(self, channel: ComplexArray) -> ComplexArray:
        # With users at unit norm, the pseudo-inverse doesn't take a weak one for rounding noise.
        columns: ComplexArray = np.asarray(np.linalg.pinv(_unit(channel.mT).mT, rtol=1e-6), np.complex128)
        if self.settings.power == "whole":
            norms = np.linalg.norm(channel, axis=-1)[:, None]
            return columns / np.where(norms > 0, norms, np.inf)
        columns = _unit(columns)
        if self.settings.power == "best":
            # On channels that don't disturb each other, the best uplink powers are the best downlink powers.
            solver = Solver(Link((channel @ columns) * np.eye(channel.shape[1])), self.problem.alpha)
            columns = with_powers(columns, solver.ascend())
            self.evaluations += solver.evaluations
        return columns


def _unit(columns: ComplexArray) -> ComplexArray:
    norms = np.linalg.norm(columns, axis=-2, keepdims=True)
    result: ComplexArray = columns / np.where(norms > 0, norms, 1)
    return result
