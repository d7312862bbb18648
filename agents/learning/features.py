"""What a policy sees of an observation, and how its output becomes an action.

The features are the uplink SINRs at three guesses of β, and how users disturb each other there. The policy
multiplies the first guess by its output. With several passes it then sees the features of the result, and
corrects it again. Only the network moves β: untrained, it leaves the first guess as it is.
"""

import copy
import functools
import math
from collections.abc import Callable

import numpy as np

from ...common.compiler import compiled
from ...common.dtypes import Float32Array, FloatArray
from ...envs import Problem
from ...envs.scales import from_symmetric
from ...mimo.duality import dual_powers, margins, uplink
from ...mimo.fairness import fair_rate
from ...mimo.precoder import shares
from ..solvers.moving import Whitened, forecast
from .settings import LearnerSettings

Policy = Callable[[Float32Array], Float32Array]

PROBES = 3
"""β proportional to SNR⁰, SNR^−½ and SNR⁻¹, each times the user's weight."""

# Columns of a user's row. Its couplings to each of the K users follow them.
PRESENT, FAIRNESS, WORTH, SNR, NOISE, CREDIT, WEIGHT, USERS, FIRST_PROBE = range(9)
FEATURES = FIRST_PROBE + 4 * PROBES
NATS_PER_UNIT = 5.0
"""Columns from SNR on are natural logs, divided by this."""

_LOWEST = 1e-12
_HIGHEST = 1e12
_LEAST_SHARE = 1e-9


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
        for k in range(users):
            reach = beta[b, 0, k] * (1 + sinr[0, k])
            for u in range(users):
                coupling = min(reach * exposure[0, u] * gains[b, 0, k, u], 1.0)
                rows[b, k, FEATURES + couplings * u] = coupling if u != k and coupling > 1e-9 else 0.0


def outputs_per_user(settings: LearnerSettings) -> int:
    """β alone, or β and a number for the power."""
    return 1 if settings.powers == "duality" else 2


def evaluations_per_decision(settings: LearnerSettings) -> int:
    """The probes, one for each further pass, and one to take p from β."""
    return PROBES + settings.passes - 1 + (settings.powers != "free")


class Situation:
    """A batch of observations, prepared for a policy."""

    def __init__(self, problem: Problem, rows: Float32Array, settings: LearnerSettings) -> None:
        self._problem = problem
        self._settings = settings
        self._passes_left = settings.passes
        self.whitened = Whitened(problem, rows, settings.leakage)
        self._snr = np.clip(self.whitened.link.snr, _LOWEST, _HIGHEST)
        self._credit = np.zeros_like(self._snr)
        self._weight = np.ones_like(self._snr)
        if problem.horizon > 1:
            expected = forecast(problem, rows, self._snr, settings.prior_slots)
            self._credit = (problem.horizon - 1) * expected
            self._weight = problem.users * shares(expected ** -min(problem.alpha, 4))
        guesses = [self._weight, self._weight / np.sqrt(self._snr), self._weight / self._snr]
        self._beta = shares(np.stack(guesses, axis=1))
        self._gains = self.whitened.link.gains(self._beta)

    def features(self) -> Float32Array:
        """(B, K, FEATURES + couplings·K)."""
        count, users = self._snr.shape
        rows = np.empty((count, users, FEATURES + self._settings.couplings * users), np.float32)
        levels = np.empty((count, users, FEATURES - SNR), np.float32)
        _write_probes(self._gains, self._beta, self._weight, levels, rows)
        fixed = (self._snr / 1e3, self.whitened.noise, 1 + self._credit, self._weight + _LOWEST, users / 12)
        for column, value in enumerate(fixed):
            levels[..., column] = value
        rows[..., SNR:FEATURES] = np.log(levels) / NATS_PER_UNIT
        rows[..., PRESENT] = 1
        rows[..., FAIRNESS] = 1 / (1 + self._problem.alpha)
        rows[..., WORTH] = self._worth() if self._problem.horizon > 1 else 0
        if self._settings.couplings == 2:
            rows[..., FEATURES + 1 :: 2] = self._overlap
        return rows

    def _worth(self) -> FloatArray:
        """(B, K): the log of what more β would earn a user in weighted rate, over what it would cost the rest."""
        gains = np.ascontiguousarray(self._gains[:, 0])
        beta = np.ascontiguousarray(self._beta[:, 0])
        _, earning, cost = margins(gains, beta, self._weight)
        power_price = np.maximum((earning - beta * cost).sum(1, keepdims=True), _LOWEST)
        result: FloatArray = np.log(earning / np.maximum(beta, _LOWEST) / (cost + power_price) + _LOWEST)
        return result.clip(-4, 4)

    @functools.cached_property
    def _overlap(self) -> FloatArray:
        """(B, K, K): how far users share RF chains. A stale channel leaks between those that do."""
        profile = shares(np.abs(self.whitened.link.channel) ** 2)
        return shares(profile @ profile.mT)

    def refine(self, policy: Policy, passes: int) -> "Situation":
        """The situation after this many more passes of the policy."""
        situation = self
        for _ in range(passes):
            situation = situation._after(policy(situation.features()))
        return situation

    def _after(self, output: Float32Array) -> "Situation":
        scaled = from_symmetric(output[..., 0], self._settings.scale)
        other = copy.copy(self)
        other._beta = self._beta.copy()
        other._gains = self._gains.copy()
        other._passes_left = self._passes_left - 1
        other._beta[:, 0] = shares(np.maximum(shares(self._beta[:, 0] * scaled), _LEAST_SHARE))
        other._gains[:, :1] = self.whitened.link.gains(other._beta[:, :1])
        return other

    def action(self, output: Float32Array, policy: Policy) -> FloatArray:
        """(B, 2K) from this pass's (B, K, outputs) numbers in [−1, 1]. The policy makes any passes left."""
        if self._passes_left > 1:
            following = self._after(output)
            return following.action(policy(following.features()), policy)
        scaled = from_symmetric(output, self._settings.scale)
        beta = shares(self._beta[:, 0] * scaled[..., 0])
        if self._settings.powers == "free":
            return self.whitened.action(scaled[..., 1], beta)
        power = dual_powers(self.whitened.link, beta)
        if self._settings.powers == "corrected":
            power = shares(power * scaled[..., 1])
        return self.whitened.action(power, beta)

    def merit(self, rates: FloatArray) -> FloatArray:
        """(B,): what learners maximise. It is the log fair rate, with the other slots' forecast added."""
        value = fair_rate(self._credit + rates, self._problem.alpha)
        return np.log(np.maximum(value, math.exp(-12)))
