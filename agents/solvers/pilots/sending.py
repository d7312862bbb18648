"""The best precoder that we know for an uncertain channel: duality, with each user's error counted as noise."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ....common.dtypes import ComplexArray
from ....mimo.estimation import expected_gains, robust_directions
from ....mimo.fairness import fair_rate
from ....mimo.precoder import rate, rate_nats, shares, with_powers
from .posterior import Posterior

_STEEPEST = 1000
"""The α that stands for any higher one."""
_LONGEST_STEP = 2
"""A rate is concave in log β, so a longer step of Newton's overshoots."""
_LEAST = 1e-12


class Sending(NamedTuple):
    """A precoder of unit norm, with the fair rate that it is expected to give."""

    precoder: ComplexArray
    fair_rate: float


def robust_precoder(posterior: Posterior, alpha: float, steps: int) -> Sending:
    """Each step moves log β towards where what a user's uplink power earns is what it costs the others."""
    mean, errors = posterior
    steepness = min(alpha, _STEEPEST)
    log_beta = np.zeros(len(mean))
    for _ in range(steps):
        beta = softmax(log_beta) + _LEAST
        directions = robust_directions(mean, np.tensordot(beta, errors, 1), beta)
        own, disturbing = expected_gains(mean, errors, directions)
        disturbance = beta @ (disturbing + 1)  # The shares add up to 1, so this has the noise.
        sinr = beta * (own + _LEAST) / disturbance
        nats = rate_nats(sinr)
        slope = sinr / (1 + sinr)
        log_earning = np.log(slope) - steepness * np.log(nats)
        log_earning -= log_earning.max()
        cost = (disturbing + 1) @ (np.exp(log_earning) / disturbance)
        change = (log_earning - np.log(beta * cost)) / (1 + steepness * slope / nats)
        log_beta = np.log(beta) + change.clip(-_LONGEST_STEP, _LONGEST_STEP)
    power = np.linalg.solve(np.diag(disturbance) - beta[:, None] * disturbing, beta)
    return Sending(with_powers(directions, shares(power.clip(0))), float(fair_rate(rate(sinr), alpha)))
