"""Weighted minimum mean squared error precoding."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ...common.dtypes import Float32Array, FloatArray
from ...common.options import Between
from ...mimo.duality import dual_powers
from ...mimo.fairness import fair_rate
from ...mimo.link import Link
from ...mimo.precoder import downlink_sinr, rate, shares
from ..base import Agent, Seeds
from .baselines import column_norms

_DAMPING = 0.7
"""Up to this α, weights of R^−α converge as they are."""


@dataclass(frozen=True)
class WmmseSettings:
    """Hyperparameters of `wmmse`."""

    iterations: Annotated[int, Between(0, 1e6)] = 200
    weight_step: Annotated[float, Between(0, 1)] = 0.5
    """How far a log weight moves in one iteration, for each unit of log rate."""


class Wmmse(Agent):
    """WMMSE for a weighted sum-rate, with weights that settle at R^−α. It returns its best iterate.

    Every iterate has the precoder form of Proposition 1, so it is an action. Weights set straight to R^−α
    oscillate for α > 1. Here a weight is a slow factor times SINR^−0.7. The second answers at once and damps
    the loop, while the first moves until the product is R^−α, so the fixed points are the same. At α = ∞
    the first moves until all rates are equal: it is the multiplier of the max-min problem.
    """

    Settings = WmmseSettings

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        link = Link(self.problem.channel(rows))
        alpha = self.problem.alpha
        alive = link.snr > 0
        beta = shares(alive * np.maximum(link.snr, 1e-30) ** (1 / max(alpha, 1) - 1))
        power = dual_powers(link, beta) if alpha > 1 else beta
        gains = link.gains(beta[:, None])[:, 0]
        slow = None
        best = np.hstack([power, beta])
        best_value = np.zeros(len(rows))
        for _ in range(self.settings.iterations + 1):
            received = gains * power[:, None]
            sinr = np.maximum(downlink_sinr(received), 1e-100)
            total = 1 + received.sum(2)
            rates = rate(sinr)
            value = fair_rate(rates, alpha)
            better = value >= best_value
            best[better] = np.hstack([power, beta])[better]
            best_value[better] = value[better]
            if alpha <= _DAMPING:
                log_weight = -alpha * np.log(rates)
            else:
                fast = -_DAMPING * np.log(sinr)
                if slow is None:  # The weights under which β would stay where it is
                    slow = np.log(np.maximum(beta, 1e-100) * total / sinr) - fast
                error = alive * (np.log(rates) + (slow + fast) / alpha)
                slow -= self.settings.weight_step * (error - np.median(error, axis=1, keepdims=True))
                log_weight = slow + fast
            log_weight = np.where(alive, log_weight, -1e300)
            weight = np.exp(np.maximum(log_weight - log_weight.max(1, keepdims=True), -100)) * (1 + sinr)
            beta = shares(weight * sinr / (1 + sinr) / total)  # Weight over MSE, times |u|² of the receiver
            gains = link.gains(beta[:, None])[:, 0]
            power = shares(weight * beta * column_norms(gains, beta))
        self.evaluations += len(rows) * (self.settings.iterations + 1 + (alpha > 1))
        return best
