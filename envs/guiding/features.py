"""Features of an observation that a policy can learn from. `Guided` and the project's learners share them.

They are the uplink SINRs at three guesses of β, and how users disturb each other there.
"""

import copy
import functools

import numpy as np

from ...common.compiler import compiled
from ...common.dtypes import Float32Array, FloatArray
from ...mimo.duality import margins, uplink
from ...mimo.fairness import fair_rate
from ...mimo.precoder import rate, shares
from ..observation import Problem
from .outlook import Whitened, forecast

MAX_WEIGHT_EXPONENT = 4
"""Weights of rate^−α stop sharpening here, where they would leave all but one user out of sight."""

PROBES = 3
"""β proportional to SNR⁰, SNR^−½ and SNR⁻¹, each times the user's weight."""

# Columns of a user's row. Its couplings to each of the K users follow them.
PRESENT, FAIRNESS, WORTH, SNR, NOISE, CREDIT, WEIGHT, USERS, FIRST_PROBE = range(9)
FEATURES = FIRST_PROBE + 4 * PROBES
NATS_PER_UNIT = 5.0
"""Columns from SNR on are natural logs, divided by this."""

_LOWEST = 1e-12
_HIGHEST = 1e12


@compiled
def _write_probes(
    gains: FloatArray, beta: FloatArray, weight: FloatArray, levels: Float32Array, rows: Float32Array
) -> None:
    """For each probe and user: β, SINR, what its power costs the others, and what its presence costs them.

    The coupling of two users is their squared partial correlation at the first probe.
    """
    users = beta.shape[2]
    couplings = (rows.shape[2] - FEATURES) // users
    for b in range(len(beta)):
        sinr, disturbance = uplink(gains[b], beta[b])
        exposure = sinr / (1 + sinr) / disturbance
        for probe in range(PROBES):
            for k in range(users):
                cost = 0.0
                for u in range(users):
                    cost += weight[b, u] * exposure[probe, u] * gains[b, probe, k, u] if u != k else 0.0
                share, own = beta[b, probe, k], sinr[probe, k]
                values = (share * users, own, share * cost + 1e-5, share * cost * (1 + own) + 1e-3)
                for i, value in enumerate(values):
                    levels[b, k, FIRST_PROBE - SNR + 4 * probe + i] = min(max(value, _LOWEST), _HIGHEST)
        for k in range(users if couplings else 0):
            reach = beta[b, 0, k] * (1 + sinr[0, k])
            for u in range(users):
                coupling = min(reach * exposure[0, u] * gains[b, 0, k, u], 1.0)
                rows[b, k, FEATURES + couplings * u] = coupling if u != k and coupling > 1e-9 else 0.0


class Probes:
    """A batch of observations, with the gains at each guess of β. That takes `PROBES` rate evaluations."""

    def __init__(self, problem: Problem, rows: Float32Array, leakage: float, prior_slots: float) -> None:
        self.problem = problem
        self.whitened = Whitened(problem, rows, leakage)
        self.snr = np.clip(self.whitened.link.snr, _LOWEST, _HIGHEST)
        self.credit = np.zeros_like(self.snr)
        """(B, K): the rates that a user expects of all the other slots together."""
        self.weight = np.ones_like(self.snr)
        if problem.horizon > 1:
            expected = forecast(problem, rows, self.snr, prior_slots)
            self.credit = (problem.horizon - 1) * expected
            self.weight = self.weights(expected)
        guesses = [self.weight, self.weight / np.sqrt(self.snr), self.weight / self.snr]
        self.beta = shares(np.stack(guesses, axis=1))
        """(B, PROBES, K)."""
        self.gains = self.whitened.link.gains(self.beta)

    def weights(self, rates: FloatArray) -> FloatArray:
        """(B, K): the slope of the utility at these rates, with a mean of 1."""
        return self.problem.users * shares(rates ** -min(self.problem.alpha, MAX_WEIGHT_EXPONENT))

    def moved(self, beta: FloatArray) -> "Probes":
        """A copy whose first probe is at these (B, K) shares, for one more evaluation."""
        other = copy.copy(self)
        other.beta = self.beta.copy()
        other.beta[:, 0] = beta
        other.gains = self.gains.copy()
        other.gains[:, :1] = self.whitened.link.gains(beta[:, None])
        return other

    def features(self, couplings: int) -> Float32Array:
        """(B, K, FEATURES + couplings·K), with 0, 1 or 2 couplings to each user."""
        count, users = self.snr.shape
        rows = np.empty((count, users, FEATURES + couplings * users), np.float32)
        levels = np.empty((count, users, FEATURES - SNR), np.float32)
        _write_probes(self.gains, self.beta, self.weight, levels, rows)
        fixed = (self.snr / 1e3, self.whitened.noise, 1 + self.credit, self.weight + _LOWEST, users / 12)
        for column, value in enumerate(fixed):
            levels[..., column] = value
        rows[..., SNR:FEATURES] = np.log(levels) / NATS_PER_UNIT
        rows[..., PRESENT] = 1
        rows[..., FAIRNESS] = 1 / (1 + self.problem.alpha)
        rows[..., WORTH] = self.worth(0, self.weight) if self.problem.horizon > 1 else 0
        if couplings == 2:
            rows[..., FEATURES + 1 :: 2] = self._overlap
        return rows

    def add_hints(self, rows: Float32Array) -> None:
        """Fill the columns that a one-slot task leaves idle, with the state of affairs at the first probe.

        Those are each user's rate beside the fair rate, its weight, and whether more β would help. The second
        coupling becomes the first one towards stronger users only, which lets identical users part ways.
        """
        rates = np.maximum(rate(self.sinr(0)), _LOWEST)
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
        power_price = np.maximum((earning - beta * cost).sum(1, keepdims=True), _LOWEST)
        result: FloatArray = np.log(earning / np.maximum(beta, _LOWEST) / (cost + power_price) + _LOWEST)
        return result.clip(-4, 4)

    def _at(self, probe: int) -> tuple[FloatArray, FloatArray]:
        return np.ascontiguousarray(self.gains[:, probe]), np.ascontiguousarray(self.beta[:, probe])

    @functools.cached_property
    def _overlap(self) -> FloatArray:
        """(B, K, K): how far users share RF chains. A stale channel leaks between those that do."""
        profile = shares(np.abs(self.whitened.link.channel) ** 2)
        return shares(profile @ profile.mT)
