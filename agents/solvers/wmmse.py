"""Weighted minimum mean squared error precoding."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...common.options import Between
from ...envs import CELLS, SHARES, Problem
from ...mimo.cells import CellsLink, cell_precoder, received_powers, within_span
from ...mimo.duality import dual_powers
from ...mimo.fairness import fair_rate
from ...mimo.link import Link
from ...mimo.precoder import downlink_sinr, rate, shares
from ..base import Agent, Seeds, for_form, stateless_traits
from ..waiting import shares_for_waiting
from .baselines import column_norms
from .cells.wmmse import best_precoders

_DAMPING = 0.7
"""Up to this α, weights of R^−α converge as they are."""


@dataclass(frozen=True)
class WmmseSettings:
    """Hyperparameters of `wmmse`."""

    iterations: Annotated[int, Between(0, 1e6)] = 200
    weight_step: Annotated[float, Between(0, 1)] = 0.5
    """How far a log weight moves in one iteration, for each unit of log rate."""


class _Weights:
    """Weights that settle at R^−α.

    Weights set straight to R^−α oscillate for α > 1. Here a weight is a slow factor times SINR^−0.7. The second
    answers at once and damps the loop, while the first moves until the product is R^−α, so the fixed points are
    the same. At α = ∞ the first moves until all rates are equal: it is the multiplier of the max-min problem.
    """

    def __init__(self, alpha: float, step: float, alive: NDArray[np.bool_], first_beta: FloatArray) -> None:
        self._alpha = alpha
        self._step = step
        self._alive = alive
        self._first_beta = first_beta
        self._slow: FloatArray | None = None

    def update(self, sinr: FloatArray, total: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each user's weight over its MSE, and that times |u|² of its receiver. `total` is all that it hears."""
        rates = rate(sinr)
        if self._alpha <= _DAMPING:
            log_weight = -self._alpha * np.log(rates)
        else:
            fast = -_DAMPING * np.log(sinr)
            if self._slow is None:  # The weights under which β would stay where it is
                self._slow = np.log(np.maximum(self._first_beta, 1e-100) * total / sinr) - fast
            error = self._alive * (np.log(rates) + (self._slow + fast) / self._alpha)
            self._slow -= self._step * (error - np.median(error, axis=1, keepdims=True))
            log_weight = self._slow + fast
        log_weight = np.where(self._alive, log_weight, -1e300)
        weight = np.exp(np.maximum(log_weight - log_weight.max(1, keepdims=True), -100)) * (1 + sinr)
        return weight, weight * sinr / (1 + sinr) / total


class _Best:
    """The best action so far, for each channel."""

    def __init__(self, actions: FloatArray, alpha: float) -> None:
        self.actions = actions.copy()
        self._alpha = alpha
        self._value = np.zeros(len(actions))

    def offer(self, actions: FloatArray, rates: FloatArray) -> None:
        value = fair_rate(rates, self._alpha)
        better = value >= self._value
        self.actions[better] = actions[better]
        self._value[better] = value[better]


class Wmmse(Agent):
    """WMMSE for a weighted sum-rate, with weights that settle at R^−α. It returns its best iterate.

    Every iterate has the precoder form of Proposition 1, so it is an action. Among several cells it sees every
    channel, and starts from full power.
    """

    problem: Problem
    Settings = WmmseSettings
    traits = stateless_traits(forms=(SHARES, CELLS), usual=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        solve = for_form({SHARES: self._one_cell, CELLS: self._several_cells}, self.problem)
        return shares_for_waiting(self.problem, rows, lambda each: solve(self.problem.channel(each)))

    def _first_beta(self, snr: FloatArray) -> FloatArray:
        return shares((snr > 0) * np.maximum(snr, 1e-30) ** (1 / max(self.problem.alpha, 1) - 1))

    def _one_cell(self, channel: ComplexArray) -> FloatArray:
        """With one power limit its multiplier has a closed form, so each iterate is an action."""
        link = Link(channel)
        alpha = self.problem.alpha
        beta = self._first_beta(link.snr)
        power = dual_powers(link, beta) if alpha > 1 else beta
        gains = link.gains(beta[:, None])[:, 0]
        weights = _Weights(alpha, self.settings.weight_step, link.snr > 0, beta)
        best = _Best(np.hstack([power, beta]), alpha)
        for _ in range(self.settings.iterations + 1):
            received = gains * power[:, None]
            sinr = np.maximum(downlink_sinr(received), 1e-100)
            best.offer(np.hstack([power, beta]), rate(sinr))
            weight, price = weights.update(sinr, 1 + received.sum(2))
            beta = shares(price)
            gains = link.gains(beta[:, None])[:, 0]
            power = shares(weight * beta * column_norms(gains, beta))
        self.evaluations += len(beta) * (self.settings.iterations + 1 + (alpha > 1))
        return best.actions

    def _several_cells(self, channel: ComplexArray) -> FloatArray:
        """Each cell's power limit has a multiplier, which `best_precoders` solves for."""
        link = CellsLink(within_span(channel))
        count = len(link.channel)
        beta = self._first_beta(link.snr)
        power = shares(beta.reshape(count, link.cells, link.users))
        actions = np.concatenate([power, beta[:, link.order]], axis=-1)
        precoder = cell_precoder(link.channel, actions)
        weights = _Weights(self.problem.alpha, self.settings.weight_step, link.snr > 0, beta)
        best = _Best(actions, self.problem.alpha)
        for _ in range(self.settings.iterations + 1):
            # An action's β stops at 1, so it may differ a little from the iterate, and is scored by itself.
            rates = link.rates(actions.reshape(count, 1, -1))[:, 0]
            best.offer(actions, np.maximum(rates, 1e-100))
            received = received_powers(link.channel, precoder)
            sinr = np.maximum(downlink_sinr(received), 1e-100)
            precoder, actions = best_precoders(link, *weights.update(sinr, 1 + received.sum(2)))
        self.evaluations += 2 * count * (self.settings.iterations + 1)
        return best.actions.reshape(count, -1)
