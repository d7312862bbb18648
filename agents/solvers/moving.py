"""The reference agents for a channel that moves between measuring and sending."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from ...common.dtypes import Float32Array, FloatArray
from ...common.options import Between
from ...envs import SHARES, Problem
from ...envs.one_cell.moving import Spare, Whitened, forecast
from ...mimo.duality import dual_powers
from ...mimo.link import Link
from ..base import Agent, Seeds, stateless_traits
from ..waiting import shares_for_waiting
from .duality import Solver, best_beta

Leakage = Annotated[float, Between(0, 1000)]

MAX_WEIGHT_EXPONENT = 20.0
"""Weights (average rate)^−α stop sharpening here, as α = ∞ would serve one user in each slot."""


@dataclass(frozen=True)
class RobustSettings:
    """Hyperparameters of `robust`, tuned on Stale."""

    leakage: Leakage = 0.85
    spare: Spare = "cheapest"


class Robust(Agent):
    """Duality on the channel whitened by the leakage that each user expects. The reference on Stale."""

    problem: Problem
    Settings: ClassVar[type] = RobustSettings
    traits = stateless_traits(forms=(SHARES,))

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        return shares_for_waiting(self.problem, rows, self._best_action)

    def _best_action(self, rows: Float32Array) -> FloatArray:
        whitened = Whitened(self.problem, rows, self.settings.leakage)
        beta, spent = self.solve(whitened.link, rows)
        self.evaluations += spent + len(rows) * (1 + (self.settings.spare == "cheapest"))
        return whitened.action(dual_powers(whitened.link, beta), beta, self.settings.spare)

    def solve(self, link: Link, rows: Float32Array) -> tuple[FloatArray, int]:
        """β on the whitened channel, and the evaluations spent."""
        return best_beta(link, self.problem.alpha)


@dataclass(frozen=True)
class SchedulerSettings:
    """Hyperparameters of `scheduler`, tuned on Tracking."""

    leakage: Leakage = 1.7
    spare: Spare = "spread"
    prior_slots: Annotated[float, Between(1e-6, 1e6)] = 20.0
    rounds: Annotated[int, Between(0, 100)] = 4
    """Of switching users on and off, and again of swapping them."""


class Scheduler(Robust):
    """α-fair scheduling: a sum-rate weighted by (average rate)^−α. The reference on Tracking.

    It works on the whitened channel, and maximises the utility of this slot's rates plus the forecast of
    all the other slots. The slope of that utility gives the weights.
    """

    Settings: ClassVar[type] = SchedulerSettings

    def solve(self, link: Link, rows: Float32Array) -> tuple[FloatArray, int]:
        problem = self.problem
        if problem.horizon == 1:
            return super().solve(link, rows)
        credit = (problem.horizon - 1) * forecast(problem, rows, link.snr, self.settings.prior_slots)
        solver = Solver(link, min(problem.alpha, MAX_WEIGHT_EXPONENT), credit)
        return solver.explore(self.settings.rounds, tolerance=1e-7), solver.evaluations
