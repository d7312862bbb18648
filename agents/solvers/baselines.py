"""Agents that apply a formula."""

import math

import numpy as np
from numpy.typing import NDArray

from ...common.dtypes import Float32Array, FloatArray
from ...envs import CELLS, PILOTS, SHARES, Problem
from ...envs.wrappers.guided import make_guide
from ...metaheuristics import Streams
from ...mimo.link import Link
from ...mimo.precoder import shares
from ..base import Agent, Seeds, stateless_traits


class Random(Agent):
    """A uniformly random action."""

    traits = stateless_traits(instant=True, usual=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        space = self.problem.action_space()
        return np.asarray(
            space.low + (space.high - space.low) * Streams(seeds).uniform(len(space.low)), np.float64
        )


class Uniform(Agent):
    """The all-ones action: equal powers on unit-norm directions."""

    traits = stateless_traits(instant=True, forms=(SHARES, CELLS), usual=True, local=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        return np.ones(
            (len(rows), math.prod(rows.shape[1:-2]) * (self.problem.users + self.problem.receivers))
        )


class Guess(Agent):
    """The zero action of Guided: a first guess of β, or with pilots a plain sweep of beams."""

    traits = stateless_traits(instant=True, forms=(SHARES, CELLS, PILOTS), local=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        guide = make_guide(self.problem, rows)
        self.evaluations += len(rows) * guide.evaluations
        return guide.guess().astype(np.float64)


def column_norms(gains: FloatArray, beta: FloatArray) -> FloatArray:
    """(..., K): ‖(I + Σ_u β_u h_u* h_uᵀ)⁻¹ h_k*‖², from the (..., K, K) gains of those directions."""
    result: FloatArray = gains.diagonal(0, -2, -1) / (1 + (beta[..., None, :] @ gains)[..., 0, :]) ** 2
    return result


def rzf_powers(link: Link, served: NDArray[np.bool_]) -> FloatArray:
    """The (B, K) power shares of regularised zero-forcing among these users. Its regulariser Kσ²/P is equal β."""
    beta = shares(served.astype(np.float64))
    return shares(served * column_norms(link.gains(beta[:, None])[:, 0], beta))


class RegularisedZeroForcing(Agent):
    """Regularised zero-forcing, scaled as a whole to the power limit: AB-HP, or FDP with rf:digital."""

    problem: Problem
    traits = stateless_traits(instant=True, forms=(SHARES,), usual=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        self.evaluations += len(rows)
        waiting = self.problem.waiting(rows)
        return np.hstack([rzf_powers(Link(self.problem.channel(rows)), waiting), waiting])
