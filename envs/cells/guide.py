"""What one cell among several can work out from its own observation, and `Guided` built on that."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from ...common.dtypes import Float32Array, FloatArray
from ...mimo.cells import cell_gains
from ...mimo.fairness import fair_rate
from ..guide import LIMIT, Guide, checked_moves, relative_reward
from .problem import CellsProblem

OWN, FAIRNESS, FIRST_LEVEL = range(3)
FEATURES = 14
NATS_PER_UNIT = 4.0
"""Columns from FIRST_LEVEL on are natural logs, divided by this."""

FIRST_POWER = 2.0
"""The first guess asks for this much of P_T, so that small moves leave a cell at full power."""

_GUIDED_REACH_DB = 10.0
_LOWEST = 1e-6


def first_beta(problem: CellsProblem, rows: Float32Array) -> FloatArray:
    """(..., J): a cell spares a user less if other cells disturb it anyway, and if it has gain to spare."""
    serving, other = problem.slow_gains(rows)
    result: FloatArray = (1 + other / problem.antennas) ** -0.7 * (1 + serving) ** -0.2
    return result


def crowdedness(problem: CellsProblem) -> float:
    """0 if a cell has an RF chain for every user of every cell, and 1 if it has them for at most half."""
    return float(np.clip(2 * (1 - problem.chains / problem.receivers), 0, 1))


def moved_action(beta: FloatArray, moves_db: FloatArray) -> FloatArray:
    """A cell's (..., K + J) action, from the first guess and how far each of its numbers moves."""
    users = moves_db.shape[-1] - beta.shape[-1]
    factors = 10 ** (moves_db / 10)
    power = FIRST_POWER / users * factors[..., :users]
    power /= np.maximum(power.sum(-1, keepdims=True), 1)
    return np.concatenate([power, np.minimum(beta * factors[..., users:], 1)], -1)


class LocalView:
    """Each cell of a batch on its own, at the first guess. That takes one rate evaluation."""

    columns = FEATURES

    def __init__(self, problem: CellsProblem, rows: Float32Array) -> None:
        self._problem = problem
        self._rows = rows = rows.reshape(-1, *rows.shape[-2:])
        users = problem.users
        self.channel = problem.channel(rows)
        """(n, J, N) of n cells."""
        self.snr = 10 ** (problem.snr_db(rows) / 10)
        self.beta = self._first_beta()
        self._serving, self._other = problem.slow_gains(rows)
        self.outside = 1 + self._other / problem.antennas
        """(n, J): a guess of the noise, and of the interference from all cells but the user's own."""
        self._gains = cell_gains(self.channel, self.beta[:, None], users)[:, 0]
        self.signal = self._serving / (4 * users)
        """(n, J): known for the cell's own users, and guessed for the others."""
        self.signal[:, :users] = self._gains.diagonal(0, 1, 2) / users
        self._gains[:, range(users), range(users)] = 0
        self.leakage = self._gains.mean(2)
        """(n, J): the interference that this cell causes."""

    def features(self, couplings: bool) -> Float32Array:
        """(n, J, columns). With `couplings`, a row goes on with two numbers for each user."""
        problem = self._problem
        own = np.arange(problem.receivers) < problem.users
        table = np.empty((*self.snr.shape, self.columns + 2 * couplings * problem.receivers), np.float32)
        for column, level in enumerate(self._levels(own), FIRST_LEVEL):
            table[..., column] = level
        logs = table[..., FIRST_LEVEL : self.columns]
        logs[:] = np.log(logs.clip(_LOWEST, 1e12)) / NATS_PER_UNIT
        table[..., OWN] = own
        table[..., FAIRNESS] = 1 / (1 + problem.alpha)
        if couplings:
            overlap = self._overlap()
            table[..., self.columns :: 2] = overlap * own
            table[..., self.columns + 1 :: 2] = overlap * ~own
        return table

    def _first_beta(self) -> FloatArray:
        return first_beta(self._problem, self._rows)

    def _levels(self, own: NDArray[np.bool_]) -> list[FloatArray | float]:
        users = self._problem.users
        costs = np.zeros((2, *self.snr.shape))
        for cost, part in zip(costs, (slice(users), slice(users, None)), strict=True):
            cost[:, :users] = (self.beta[:, None, part] @ self._gains[:, part])[:, 0]
        return [
            self.snr / 1e3,
            self._serving / 1e4,
            self.outside,
            self.snr / np.maximum(np.where(own, self._serving, self._other), _LOWEST),
            self.beta * self.snr + 1e-2,
            1 + self.leakage,
            self.leakage / self.outside + 1e-2,
            self.signal / 1e2,
            self.signal / (self.outside + self.leakage),
            *(1 + costs),
            users / self._problem.chains,
        ]

    def _overlap(self) -> Float32Array:
        """(n, J, J): how far two users' directions overlap, less for a user that the precoder hardly notices."""
        directions = np.ascontiguousarray(self._rows[..., -2 * self._problem.chains :]).view(np.complex64)
        products = directions @ directions.conj().mT
        overlap: Float32Array = products.real**2 + products.imag**2
        weight = self.beta * self.snr
        overlap *= (weight / (1 + weight)).astype(np.float32)[:, None]
        overlap[:, range(len(weight[0])), range(len(weight[0]))] = 0
        return overlap


class SizedView(LocalView):
    """The view of `ppo` and `sac`, which allows for the system's size. `Guided` keeps the plain one."""

    columns = FEATURES + 4

    def _first_beta(self) -> FloatArray:
        """`first_beta` gives up on users that are disturbed anyway, which is wrong if cells can null them all.

        With a chain for every user, β is 1/K: the precoder of the best signal-to-leakage-and-noise ratio.
        """
        crowded = crowdedness(self._problem)
        result: FloatArray = super()._first_beta() ** crowded / self._problem.users ** (1 - crowded)
        return result

    def _levels(self, own: NDArray[np.bool_]) -> list[FloatArray | float]:
        problem = self._problem
        shares = (self.leakage / (1 + self._other))[:, ~own]
        return [
            *super()._levels(own),
            1 + self._other * shares.sum(1, keepdims=True) / problem.users,  # If the others leak as it does
            problem.receivers / problem.chains,
            problem.antennas / problem.chains,
            problem.cells / 3,
        ]


class CellsGuide(Guide):
    """Each cell's part of the observation and the action depends on that cell alone."""

    evaluations = 1
    reward_evaluations = 1  # No cell knows the first guess's rates.

    def __init__(self, problem: CellsProblem, rows: Float32Array, couplings: bool = False) -> None:
        self._problem = problem
        self._rows = rows
        self._view = view = LocalView(problem, rows)
        others = np.broadcast_to(np.arange(problem.receivers) >= problem.users, view.snr.shape)
        self._order = order = np.lexsort((-view.snr, others))
        table = np.take_along_axis(view.features(couplings), order[..., None], 1)
        if couplings:
            pairs = table[..., FEATURES:].reshape(*order.shape, -1, 2)
            table[..., FEATURES:] = np.take_along_axis(pairs, order[:, None, :, None], 2).reshape(
                *order.shape, -1
            )
        self.observations: Float32Array = table.clip(-LIMIT, LIMIT).reshape(len(rows), -1)

    @staticmethod
    def spaces(problem: CellsProblem, couplings: bool) -> tuple[spaces.Box, spaces.Box]:
        """The observation space and the action space."""
        size = problem.cells * problem.receivers * (FEATURES + 2 * couplings * problem.receivers)
        return spaces.Box(-LIMIT, LIMIT, (size,)), spaces.Box(-1, 1, (problem.action_size,))

    def actions(self, moves: ArrayLike) -> Float32Array:
        """The task's actions for numbers from −1 to 1, which follow the observation's order of users."""
        users = self._problem.users
        places = np.hstack([self._order[:, :users], users + self._order])
        given = checked_moves(moves, (len(self._rows), places.size // len(self._rows)))
        moves_db = np.empty(places.shape)
        np.put_along_axis(moves_db, places, _GUIDED_REACH_DB * given.reshape(places.shape), 1)
        return moved_action(self._view.beta, moves_db).astype(np.float32).reshape(given.shape)

    def guess(self) -> Float32Array:
        """The task's actions for moves of zero."""
        problem = self._problem
        return self.actions(
            np.zeros((len(self._rows), self._rows.shape[1] * (problem.users + problem.receivers)))
        )

    def rewards(self, info: Mapping[str, Any]) -> FloatArray:
        """The (B,) rewards of the step that gave this `info`."""
        return relative_reward(info["fair_rate"], self._fair_rate)

    @functools.cached_property
    def _fair_rate(self) -> FloatArray:
        rates = self._problem.link(self._rows).rates(self.guess().astype(np.float64)[:, None])[:, 0]
        return fair_rate(np.maximum(rates, 1e-12), self._problem.alpha)
