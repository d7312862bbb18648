"""The best known solution. By uplink-downlink duality only β is free, and p follows from it."""

import math

import numpy as np
from numpy.typing import NDArray

from ...common.dtypes import Float32Array, FloatArray, IntArray
from ...envs import SHARES, Problem
from ...mimo.duality import dual_powers
from ...mimo.link import Link
from ..base import Agent, Seeds, stateless_traits
from ..waiting import shares_for_waiting
from .ascent import OFF, climb

_STEPS = 5000
_TOLERANCE = 1e-11
_TRIAL_STEPS = 20
_TRIAL_TOLERANCE = 1e-7
_MAX_TRIALS = 96
_LEAST_GAIN = 1e-6
_EXPLORED_ALPHA = 3
"""Above it, exploring gained nothing on any channels that were tried."""
_DEPENDENT = 3e-3
"""An eigenvalue of the users' correlation matrix. Where all were higher, exploring gained under 0.01%."""


class Solver:
    """Maximises the fair rate of credit + uplink rates, and counts its evaluations."""

    def __init__(self, link: Link, alpha: float, credit: FloatArray | None = None) -> None:
        self._link = link
        self._snr = np.maximum(link.snr, 1e-20)
        self._alpha = alpha
        self._credit = np.zeros_like(self._snr) if credit is None else credit
        self.evaluations = 0
        self.values = np.zeros(len(self._snr))
        """What the last result is worth on each channel."""

    def ascend(self) -> FloatArray:
        """(B, K): β from one start. That is enough where there is only one optimum."""
        start = self._snr[:, None] ** (1 / max(self._alpha, 1) - 1)
        # A large α makes the problem stiff, but its optimum lies close to that of α = ∞.
        if 20 < self._alpha < math.inf:
            start = self._climb(slice(None), start, _STEPS, _TOLERANCE, math.inf)[0][:, None]
        beta, self.values = self._climb(slice(None), start, _STEPS, _TOLERANCE, self._alpha)
        return beta

    def explore(self, rounds: int = 8, swaps: bool = True, tolerance: float = _TOLERANCE) -> FloatArray:
        """(B, K): β from several starts, improved by switching users on and off, where optima are local."""
        starts = self._snr[:, None] ** np.array([0, 0.25, 1, -0.25, -0.5])[:, None]
        beta, value = self._climb(slice(None), starts, 2 * _TRIAL_STEPS, _TRIAL_TOLERANCE, self._alpha)
        for moves in (self._flips, self._swaps) if swaps else (self._flips,):
            open_rows = np.arange(len(beta))
            for _ in range(rounds):
                trials = moves(beta[open_rows], self._snr[open_rows])
                found, reached = self._climb(open_rows, trials, _TRIAL_STEPS, _TRIAL_TOLERANCE, self._alpha)
                better = reached > value[open_rows] + _LEAST_GAIN
                open_rows = open_rows[better]
                beta[open_rows] = found[better]
                value[open_rows] = reached[better]
                if len(open_rows) == 0:
                    break
        beta, self.values = self._climb(slice(None), beta[:, None], _STEPS, tolerance, self._alpha)
        return beta

    def _climb(
        self, rows: slice | IntArray, starts: FloatArray, steps: int, tolerance: float, alpha: float
    ) -> tuple[FloatArray, FloatArray]:
        """The best β of each channel's starts, and its value."""
        found, values, spent = climb(self._link, rows, starts, self._credit, alpha, steps, tolerance)
        self.evaluations += spent
        pick = np.arange(len(found)), values.argmax(1)
        return found[pick], values[pick]

    @staticmethod
    def _on(beta: FloatArray, snr: FloatArray) -> NDArray[np.bool_]:
        return np.asarray((beta * snr > 1) | (beta > 0.1 / beta.shape[1]))

    def _flips(self, beta: FloatArray, snr: FloatArray) -> FloatArray:
        """(B, S, K): each of the weakest users switched off if it is on, and on if it is off."""
        users = beta.shape[1]
        chosen = np.argsort(snr, axis=1, kind="stable")[:, :_MAX_TRIALS, None] == np.arange(users)
        flipped = np.where(self._on(beta, snr), OFF, 2 / users)
        return np.where(chosen, flipped[:, None], beta[:, None])

    def _swaps(self, beta: FloatArray, snr: FloatArray) -> FloatArray:
        """(B, S, K): the flips, and one of the strongest users off swapped with one of the weakest on."""
        on = self._on(beta, snr)
        users = np.arange(beta.shape[1])
        joining = np.argsort(np.where(on, np.inf, -snr), axis=1, kind="stable")[:, :5, None, None] == users
        leaving = np.argsort(np.where(on, snr, np.inf), axis=1, kind="stable")[:, None, :10, None] == users
        swapped = np.where(joining, 2 / len(users), np.where(leaving, OFF, beta[:, None, None]))
        return np.concatenate([swapped.reshape(len(beta), -1, len(users)), self._flips(beta, snr)], axis=1)


def best_beta(link: Link, alpha: float) -> tuple[FloatArray, int]:
    """The best known (B, K) β, and the evaluations spent."""
    solver = Solver(link, alpha)
    if alpha < 1:
        return solver.explore(), solver.evaluations
    beta = solver.ascend()
    if alpha > _EXPLORED_ALPHA or not len(rows := np.flatnonzero(_has_local_optima(link))):
        return beta, solver.evaluations
    explorer = Solver(Link(link.channel[rows]), alpha)
    found = explorer.explore(swaps=alpha == 1)
    better = explorer.values > solver.values[rows]
    beta[rows[better]] = found[better]
    return beta, solver.evaluations + explorer.evaluations


def _has_local_optima(link: Link) -> NDArray[np.bool_]:
    """(B,): whether the users nearly fill the channel's rank. Which of them the others null is then a choice."""
    count, users, chains = link.channel.shape
    if users > 0.8 * chains:
        return np.ones(count, bool)
    norms = np.sqrt(np.maximum(link.snr, 1e-300))
    return np.asarray(np.linalg.eigvalsh(link.gram / norms[:, None] / norms[..., None])[:, 0] < _DEPENDENT)


class Duality(Agent):
    """Uplink-downlink duality with an ascent over β: the best known result, and exact at α = ∞."""

    problem: Problem
    traits = stateless_traits(forms=(SHARES,), usual=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        return shares_for_waiting(self.problem, rows, self._best_action)

    def _best_action(self, rows: Float32Array) -> FloatArray:
        link = Link(self.problem.channel(rows))
        beta, spent = best_beta(link, self.problem.alpha)
        self.evaluations += spent + len(rows)
        return np.hstack([dual_powers(link, beta), beta])
