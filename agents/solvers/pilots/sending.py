"""The best precoder that we know for an uncertain channel: duality, with each user's error counted as noise."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ....common.dtypes import ComplexArray
from ....envs import PilotsProblem
from ....mimo.analog.altmin import spanning_beams
from ....mimo.beams import whitener
from ....mimo.estimation import expected_gains, robust_directions
from ....mimo.fairness import fair_rate
from ....mimo.precoder import rate, rate_nats, shares, with_powers
from .posterior import Posterior

_TARGET_STEPS = 6
_BASEBAND_STEPS = 16
EVALUATIONS = _TARGET_STEPS + 2 * _BASEBAND_STEPS
"""Of one `hybrid_precoder`."""
ITERATIONS = 50
"""The default for its alternating minimisation."""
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


def hybrid_precoder(
    problem: PilotsProblem, posterior: Posterior, basis: ComplexArray, beams: ComplexArray, iterations: int
) -> tuple[ComplexArray, ComplexArray]:
    """F and B for a posterior in an (M, D) basis.

    F spans the best digital precoder, or is the last slot of the measuring `beams` if that promises more.
    """
    wanted = basis @ robust_precoder(posterior, problem.alpha, _TARGET_STEPS).precoder
    options = []
    for each in (spanning_beams(wanted[None], problem.hardware, iterations)[0], beams[:, -problem.chains :]):
        whitening = whitener(each)
        effective = posterior.behind(basis.conj().T @ each @ whitening)
        sending = robust_precoder(effective, problem.alpha, _BASEBAND_STEPS)
        options.append((sending.fair_rate, each, whitening @ sending.precoder))
    return max(options, key=lambda option: option[0])[1:]


def trusting_precoder(
    problem: PilotsProblem, estimate: ComplexArray, beams: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """The same for a (K, M) estimate that is taken to be exact."""
    basis = np.linalg.qr(estimate.conj().T).Q
    errors = np.zeros((len(estimate), basis.shape[1], basis.shape[1]), complex)
    return hybrid_precoder(problem, Posterior(estimate @ basis, errors), basis, beams, ITERATIONS)
