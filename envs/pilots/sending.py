"""A quick way to send after measuring, which needs no prior: keep the best of the measured beams."""

import numpy as np

from ...common.dtypes import ComplexArray, FloatArray, IntArray
from ...mimo.duality import dual_powers, uplink
from ...mimo.link import Link
from ...mimo.precoder import baseband_precoder, rate_nats, shares
from .problem import PilotsProblem

BALANCING_STEPS = 2
_RIDGE = 1e-6
"""Keeps beams that coincide apart."""
_UNHEARD = 1e-3
"""The share of its energy that a user is credited with before any beam is kept."""
_STIFFEST_ALPHA = 100.0
_LONGEST_STEP = 3.0
"""Of log β."""


class Measurements:
    """(B, M, n) beams, and the (B, K, n) measurements through them.

    The error of a measurement counts as noise. So a precoder b of these beams costs bᴴ·cost·b, which is the power
    that it radiates plus the interference that the errors add.
    """

    def __init__(self, problem: PilotsProblem, beams: ComplexArray, measured: ComplexArray) -> None:
        self._problem = problem
        self._beams = beams
        self._measured = measured
        slots = np.arange(beams.shape[-1]) // problem.chains
        weights = 1 + problem.pilot_noise * (slots[:, None] == slots)
        self._cost = (beams.conj().mT @ beams + _RIDGE * np.eye(len(slots))) * weights
        norms = np.linalg.norm(measured, axis=-1, keepdims=True)
        self.directions: ComplexArray = measured / np.where(norms > 0, norms, 1)
        """Each user's measurements at unit norm."""

    def rates_nats(self) -> FloatArray:
        """(B, K): the rates that equal β would give, if there were a chain for every measured beam."""
        link = Link(self._measured @ _whitening(self._cost))
        return rate_nats(_uplink_sinr(link, shares(np.ones_like(link.snr))))

    def precoder(self) -> tuple[ComplexArray, ComplexArray]:
        """F, which has N of the beams, and the B to send with."""
        kept = self._best_beams()
        episodes = np.arange(len(kept))[:, None]
        whitening = _whitening(self._cost[episodes[..., None], kept[..., None], kept[:, None]])
        link = Link(self._measured[episodes, :, kept].mT @ whitening)
        beta = _balanced(link, self._problem.alpha)
        baseband = baseband_precoder(link.channel, np.hstack([dual_powers(link, beta), beta]))
        return self._beams[episodes, :, kept].mT, whitening @ baseband

    def _best_beams(self) -> IntArray:
        """(B, N): one at a time, the beam that most raises the determinant of the users' whitened directions.

        That is the ratio of two determinants, each of which grows by a pivot of its elimination.
        """
        chains = self._problem.chains
        heard = self.directions.conj().mT @ self.directions
        left = np.stack([heard + _UNHEARD * self._cost, self._cost], axis=1)
        episodes, columns = np.arange(len(left)), np.arange(left.shape[-1])
        # With subarrays, a beam can only be made again by the chain that measured it.
        owners = columns % chains if self._problem.connection == "subarrays" else columns
        taken = np.zeros((len(left), len(columns)), bool)
        kept = np.empty((len(left), chains), np.int64)
        for place in range(chains):
            pivots = np.maximum(left.diagonal(0, 2, 3).real, _RIDGE * _UNHEARD)
            kept[:, place] = best = np.where(taken, -1, pivots[:, 0] / pivots[:, 1]).argmax(1)
            taken |= owners == owners[best, None]
            column = left[episodes, :, :, best] / np.sqrt(pivots[episodes, :, best, None])
            left -= column[..., None] * column[..., None, :].conj()
        return np.take_along_axis(kept, np.argsort(owners[kept]), 1)


def _whitening(cost: ComplexArray) -> ComplexArray:
    """W, such that Wᴴ·cost·W = I."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(cost)).conj().mT, np.complex128)


def _uplink_sinr(link: Link, beta: FloatArray) -> FloatArray:
    return np.maximum(uplink(link.gains(beta[:, None])[:, 0], beta)[0], 1e-12)


def _balanced(link: Link, alpha: float) -> FloatArray:
    """(B, K) β, by Newton's steps towards β ∝ rate^−α, which is the optimum if the users are nulled at a high SNR."""
    alpha = min(alpha, _STIFFEST_ALPHA)
    beta = shares(np.ones_like(link.snr))
    for _ in range(BALANCING_STEPS):
        sinr = _uplink_sinr(link, beta)
        rates = rate_nats(sinr)
        slope = 1 + alpha * sinr / (1 + sinr) / rates
        gap = -alpha * np.log(rates) - np.log(beta)
        gap -= np.average(gap, 1, beta / slope, keepdims=True)
        beta = shares(beta * np.exp((gap / slope).clip(-_LONGEST_STEP, _LONGEST_STEP)))
    return beta
