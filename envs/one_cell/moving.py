"""What an agent can expect of a moving channel, from an observation."""

from typing import Literal

import numpy as np

from ...common.dtypes import Float32Array, FloatArray
from ...mimo.duality import margins
from ...mimo.link import Link
from ...mimo.precoder import rate, shares
from .problem import Problem

Spare = Literal["spread", "weakest", "cheapest"]


class Whitened:
    """The observed channel, where each user counts the leakage it expects as its own noise.

    That noise is 1 + leakage·(1 − ρ²)·(mean gain over the chains)·P/σ².
    """

    def __init__(self, problem: Problem, rows: Float32Array, leakage: float) -> None:
        channel = problem.channel(rows)
        self._moving = problem.correlation_when_sent < 1
        if self._moving:
            self._snr = 10 ** (problem.snr_db(rows) / 10)
            self.noise = 1 + leakage * (1 - problem.correlation_when_sent**2) / problem.chains * self._snr
            parts = channel.view(np.float64)
            parts *= 1 / np.sqrt(self.noise)[..., None]
        else:
            self.noise = np.ones(rows.shape[:2])
        self.link = Link(channel)

    def action(self, power: FloatArray, beta: FloatArray, spare: Spare = "spread") -> FloatArray:
        """The action whose directions are near those of the shares `beta` on the whitened channel.

        Those need β/noise, which sums to less than 1, and the rest has to go somewhere: to all users in
        proportion, to the weakest, or to the served user whose β costs the others least.
        """
        if not self._moving:
            return np.concatenate([power, beta], axis=1)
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


def forecast(problem: Problem, rows: Float32Array, snr: FloatArray, prior_slots: float) -> FloatArray:
    """(B, K): the average rate so far, with a guess from the SNR that counts as `prior_slots` slots."""
    average, slots = problem.memory(rows)
    guess = likely_rates(snr)
    result: FloatArray = np.maximum((average * slots + guess * prior_slots) / (slots + prior_slots), 1e-6)
    return result


def likely_rates(snr: FloatArray) -> FloatArray:
    """(B, K): a rough guess of each user's average rate, from its SNR alone."""
    result: FloatArray = rate(snr / snr.shape[1]) / 2
    return result
