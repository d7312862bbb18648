"""Features of an observation that a policy can learn from. `Guided` and the project's learners share them.

They are the uplink SINRs at three guesses of β, and how users disturb each other there.
"""

import copy
import functools

import numpy as np

from ...common.dtypes import Float32Array, FloatArray
from ...mimo.duality import margins, uplink
from ...mimo.fairness import fair_rate
from ...mimo.precoder import rate, shares
from .columns import CREDIT, FEATURES, HIGHEST, LOWEST, NATS_PER_UNIT, WEIGHT, WORTH, feature_rows, guesses
from .moving import Whitened, forecast
from .problem import Problem

MAX_WEIGHT_EXPONENT = 4
"""Weights of rate^−α stop sharpening here, where they would leave all but one user out of sight."""


class Probes:
    """A batch of observations, with the gains at each guess of β. That takes `PROBES` rate evaluations."""

    def __init__(self, problem: Problem, rows: Float32Array, leakage: float, prior_slots: float) -> None:
        self.problem = problem
        self.whitened = Whitened(problem, rows, leakage)
        self.snr = np.minimum(np.maximum(self.whitened.link.snr, LOWEST), HIGHEST)
        self.credit = np.zeros(self.snr.shape)
        """(B, K): the rates that a user expects of all the other slots together."""
        self.weight = self.credit + 1
        if problem.horizon > 1:
            expected = forecast(problem, rows, self.snr, prior_slots)
            self.credit = (problem.horizon - 1) * expected
            self.weight = self.weights(expected)
        self.beta = guesses(self.snr, self.weight)
        """(B, PROBES, K)."""
        self.gains = self.whitened.link.gains(self.beta)
        self._copies: dict[int, tuple[FloatArray, FloatArray]] = {}

    def weights(self, rates: FloatArray) -> FloatArray:
        """(B, K): the slope of the utility at these rates, with a mean of 1."""
        result: FloatArray = self.problem.users * shares(
            rates ** -min(self.problem.alpha, MAX_WEIGHT_EXPONENT)
        )
        return result

    def moved(self, beta: FloatArray) -> "Probes":
        """A copy whose first probe is at these (B, K) shares, for one more evaluation."""
        other = copy.copy(self)
        other._copies = {}
        other.beta = self.beta.copy()
        other.beta[:, 0] = beta
        other.gains = self.gains.copy()
        other.gains[:, :1] = self.whitened.link.gains(beta[:, None])
        return other

    def features(self, couplings: int) -> Float32Array:
        """(B, K, FEATURES + couplings·K), with 0, 1 or 2 couplings to each user."""
        gains = self.gains.reshape(-1, *self.gains.shape[2:])
        per_user = (self.snr, self.whitened.noise, self.credit, self.weight)
        rows = feature_rows(gains, self.beta, *per_user, float(self.problem.alpha), couplings)
        if self.problem.horizon > 1:
            rows[..., WORTH] = self.worth(0, self.weight)
        if couplings == 2:
            rows[..., FEATURES + 1 :: 2] = self._overlap
        return rows

    def add_hints(self, rows: Float32Array) -> None:
        """Fill the columns that a one-slot task leaves idle, with the state of affairs at the first probe.

        Those are each user's rate beside the fair rate, its weight, and whether more β would help. The second
        coupling becomes the first one towards stronger users only, which lets identical users part ways.
        """
        rates = np.maximum(rate(self.sinr(0)), LOWEST)
        weight = self.weights(rates)
        rows[..., WORTH] = self.worth(0, weight)
        rows[..., CREDIT] = np.log(rates / fair_rate(rates, self.problem.alpha)[:, None]).clip(-3, 3)
        rows[..., WEIGHT] = np.log(weight + 1e-4) / NATS_PER_UNIT
        if rows.shape[2] == FEATURES + 2 * self.problem.users:
            place = np.argsort(np.argsort(self.snr.astype(np.float32), kind="stable"))
            rows[..., FEATURES + 1 :: 2] = rows[..., FEATURES::2] * (place[:, None] > place[..., None])

    def sinr(self, probe: int) -> FloatArray:
        """(B, K): the uplink SINRs at a probe, which duality gives to the downlink too."""
        return uplink(*self._at(probe))[0]

    def worth(self, probe: int, weight: FloatArray) -> FloatArray:
        """(B, K): the log of what more β would earn a user in weighted rate, over what it would cost the rest."""
        gains, beta = self._at(probe)
        _, earning, cost = margins(gains, beta, weight)
        power_price = np.maximum((earning - beta * cost).sum(1, keepdims=True), LOWEST)
        result: FloatArray = np.log(earning / np.maximum(beta, LOWEST) / (cost + power_price) + LOWEST)
        return result.clip(-4, 4)

    def _at(self, probe: int) -> tuple[FloatArray, FloatArray]:
        """A probe's gains and β, in the contiguous arrays that kernels take."""
        if probe not in self._copies:
            self._copies[probe] = self.gains[:, probe].copy(), self.beta[:, probe].copy()
        return self._copies[probe]

    @functools.cached_property
    def _overlap(self) -> FloatArray:
        """(B, K, K): how far users share RF chains. A stale channel leaks between those that do."""
        profile = shares(np.abs(self.whitened.link.channel) ** 2)
        result: FloatArray = shares(profile @ profile.mT)
        return result
