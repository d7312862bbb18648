"""The reference agents for a channel that moves between measuring and sending."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np

from ...common.dtypes import Float32Array, FloatArray
from ...common.options import Between
from ...envs import Problem
from ...mimo.duality import dual_powers, margins
from ...mimo.link import Link
from ...mimo.precoder import shares
from ..base import Agent, Seeds
from .duality import Solver, best_beta

Leakage = Annotated[float, Between(0, 1000)]
Spare = Literal["spread", "weakest", "cheapest"]

MAX_WEIGHT_EXPONENT = 20.0
"""Weights (average rate)^−α stop sharpening here, as α = ∞ would serve one user in each slot."""


class Whitened:
    """The observed channel, where each user counts the leakage it expects as its own noise.

    That noise is 1 + leakage·(1 − ρ²)·(mean gain over the chains)·P/σ².
    """

    def __init__(self, problem: Problem, rows: Float32Array, leakage: float) -> None:
        channel = problem.channel(rows)
        self._snr = 10 ** (problem.snr_db(rows) / 10)
        self.noise = 1 + leakage * (1 - problem.correlation**2) / problem.chains * self._snr
        self._moving = problem.correlation < 1
        self.link = Link(channel / np.sqrt(self.noise)[..., None] if self._moving else channel)

    def action(self, power: FloatArray, beta: FloatArray, spare: Spare = "spread") -> FloatArray:
        """The action whose directions are near those of the shares `beta` on the whitened channel.

        Those need β/noise, which sums to less than 1, and the rest has to go somewhere: to all users in
        proportion, to the weakest, or to the served user whose β costs the others least.
        """
        if not self._moving:
            return np.hstack([power, beta])
        scaled = beta / self.noise
        rest = np.maximum(1 - scaled.sum(1), 0)
        if spare != "spread":
            cost = self._snr if spare == "weakest" else self._cost(beta) / (rest[:, None] + scaled)
            scaled[np.arange(len(beta)), cost.argmin(1)] += rest
        return np.hstack([power, shares(scaled)])

    def _cost(self, beta: FloatArray) -> FloatArray:
        """(B, K): the uplink rate that the others lose for each unit of a user's log β."""
        sinr, _, cost = margins(self.link.gains(beta[:, None])[:, 0], beta, 1.0)
        return np.where(sinr > 1, beta * cost, 1e9)


@dataclass(frozen=True)
class RobustSettings:
    """Hyperparameters of `robust`, tuned on Stale."""

    leakage: Leakage = 0.85
    spare: Spare = "cheapest"


class Robust(Agent):
    """Duality on the channel whitened by the leakage that each user expects. The reference on Stale."""

    Settings: ClassVar[type] = RobustSettings

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        whitened = Whitened(self.problem, rows, self.settings.leakage)
        beta, spent = self.solve(whitened.link, rows)
        self.evaluations += spent + len(rows) * (1 + (self.settings.spare == "cheapest"))
        return whitened.action(dual_powers(whitened.link, beta), beta, self.settings.spare)

    def solve(self, link: Link, rows: Float32Array) -> tuple[FloatArray, int]:
        """β on the whitened channel, and the evaluations spent."""
        return best_beta(link, self.problem.alpha)


def forecast(problem: Problem, rows: Float32Array, snr: FloatArray, prior_slots: float) -> FloatArray:
    """(B, K): the average rate so far, with a guess from the SNR that counts as `prior_slots` slots."""
    average, slots = problem.memory(rows)
    guess = np.log2(1 + snr / problem.users) / 2
    result: FloatArray = np.maximum((average * slots + guess * prior_slots) / (slots + prior_slots), 1e-6)
    return result


@dataclass(frozen=True)
class SchedulerSettings:
    """Hyperparameters of `scheduler`, tuned on Tracking."""

    leakage: Leakage = 1.7
    spare: Spare = "spread"
    prior_slots: Annotated[float, Between(1e-6, 1e6)] = 20.0
    rounds: Annotated[int, Between(0, 100)] = 4
    """Of switching users on and off, and again of swapping them."""


class Scheduler(Robust):
    """In each slot, a weighted sum-rate with weights (average rate)^−α. The reference on Tracking.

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
