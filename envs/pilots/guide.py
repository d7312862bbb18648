"""`PilotsGuided`: the learner steers a sweep of beams, and the guide sends."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...common.errors import InputError
from ...mimo.array import Shape, grid, steering_vectors
from ...mimo.fairness import fair_rate
from ..guide import CUSHION, LIMIT, Guide, checked_moves
from .problem import PilotsProblem
from .sending import BALANCING_STEPS, Measurements

_SUMMARY = 5
"""Features before those of the chains."""
_COMMON = 2
"""Moves before those of the chains."""
_OWN_REACH = 0.5
"""Of a chain's own move, in steps of the grid. The common moves reach one step."""
_USUAL_NATS = 3.0
"""The rate that the features count from."""


class PilotsGuide(Guide):
    """The zero action sweeps the grid's beams row by row, from the broadside outwards.

    **Action.** `Box(-1, 1, (2 + N,))`. Two numbers move all of the slot's beams horizontally and vertically, by up to
    a step of the grid. Then one for each chain tilts its beam by up to half a step, along the array if that is a
    horizontal line. The step that sends ignores the action, and keeps the best N of the measured beams.

    **Observation.** `Box(-5, 5, (5 + 2N,))`, which is zero at first. The share of the slots that are used; whether
    the next step sends; the logs of the lowest, the fair and the highest rate that the measurements promise; for each
    chain, the log of the share of the users' energy that it caught in the last slot; and each chain's tilt there.

    **Reward.** 0 while measuring, and then the log of the fair rate plus 0.05. So the discount should be near 1.
    """

    problem_class = PilotsProblem
    evaluations = BALANCING_STEPS + 2
    """Those of the step that sends. One that measures takes at most 1."""

    def __init__(self, problem: PilotsProblem, rows: Float32Array, couplings: bool = False) -> None:
        self._problem = problem
        self._groups = []
        self.observations: Float32Array = np.zeros((len(rows), _SUMMARY + 2 * problem.chains), np.float32)
        for chosen, slot, beams, measured in problem.by_slot(rows):
            seen = Measurements(problem, beams, measured)
            self._groups.append((chosen, slot, seen))
            if slot:
                self.observations[chosen] = self._features(slot, beams, seen).clip(-LIMIT, LIMIT)

    @staticmethod
    def spaces(problem: PilotsProblem, couplings: bool) -> tuple[spaces.Box, spaces.Box]:
        if couplings:
            raise InputError(
                "with pilots, the features are the beams' and not the users', so there are no couplings"
            )
        features = _SUMMARY + 2 * problem.chains
        return spaces.Box(-LIMIT, LIMIT, (features,)), spaces.Box(-1, 1, (_COMMON + problem.chains,))

    def guess(self) -> Float32Array:
        return self.actions(np.zeros((len(self.observations), _COMMON + self._problem.chains)))

    def actions(self, moves: ArrayLike) -> Float32Array:
        problem = self._problem
        moves = checked_moves(moves, (len(self.observations), _COMMON + problem.chains))
        actions = np.empty((len(moves), problem.action_size), np.float32)
        for chosen, slot, seen in self._groups:
            if slot < problem.pilot_slots:
                actions[chosen] = problem.action_to_measure(self._steered(slot, moves[chosen]))
            else:
                actions[chosen] = problem.action(*seen.precoder())
        return actions

    def rewards(self, info: Mapping[str, Any]) -> FloatArray:
        if "fair_rate" not in info:
            return np.zeros(len(self.observations))
        result: FloatArray = np.log(np.atleast_1d(info["fair_rate"]) + CUSHION)
        return result

    def _steered(self, slot: int, moves: FloatArray) -> ComplexArray:
        shape = self._problem.shape
        steps = np.repeat(moves[:, :_COMMON, None], self._problem.chains, 2)
        steps[:, _tilted_axis(shape)] += _OWN_REACH * moves[:, _COMMON:]
        cosines = _sweep(shape, self._problem.chains, slot) + steps * (2 / np.array(shape)[:, None])
        return steering_vectors(shape, cosines[:, 0], cosines[:, 1])

    def _features(self, slot: int, beams: ComplexArray, seen: Measurements) -> FloatArray:
        problem = self._problem
        rates = seen.rates_nats()
        promised = np.column_stack([rates.min(1), fair_rate(rates, problem.alpha), rates.max(1)])
        energy = np.mean(np.abs(seen.directions[..., -problem.chains :]) ** 2, axis=1) * beams.shape[-1]
        return np.hstack(
            [
                np.tile([slot / problem.pilot_slots, slot == problem.pilot_slots], (len(beams), 1)),
                np.log((promised + CUSHION) / _USUAL_NATS),
                np.log(energy + CUSHION) / 2,
                self._tilts(slot - 1, beams[..., -problem.chains :]),
            ]
        )

    def _tilts(self, slot: int, beams: ComplexArray) -> FloatArray:
        """(B, N): how many steps of the grid a slot's beams lay from the sweep's, by their phases' mean slope."""
        shape, chains = self._problem.shape, self._problem.chains
        axis = _tilted_axis(shape)
        lines = np.moveaxis(beams.reshape(len(beams), *shape, chains), 1 + axis, 1)
        slopes = (lines[:, 1:] * lines[:, :-1].conj()).sum((1, 2))
        unmoved = np.exp(1j * np.pi * _sweep(shape, chains, slot)[axis])
        result: FloatArray = np.angle(slopes / unmoved) * shape[axis] / math.tau
        return result


def _tilted_axis(shape: Shape) -> int:
    return int(shape[1] > 1)


@functools.cache
def _sweep(shape: Shape, chains: int, slot: int) -> FloatArray:
    """(2, N): the direction cosines of a slot's grid beams. After the last of them, the sweep starts again."""
    x, y = (each.ravel() for each in np.meshgrid(*map(grid, shape), indexing="ij"))
    order = np.lexsort((np.abs(x).round(9), -y, np.abs(y).round(9)))
    cells = np.sort(order.take(slot * chains + np.arange(chains), mode="wrap"))
    return np.stack([x[cells], y[cells]])
