"""An observation as a function to maximise, for optimisers from other libraries."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.dtypes import FloatArray
from ..common.errors import InputError
from ..common.options import choose
from ..envs import Problem
from ..envs.wrappers.scales import SCALES
from ..mimo.fairness import fair_rate


class Objective:
    """The fair rate on one observed channel, as a function of points in the unit box. It counts its calls.

    `scale` maps a point to p̂ and β̂, as for the searches. On a moving channel this is the fair rate of one slot
    on the measured channel.
    """

    def __init__(self, problem: Problem, observation: ArrayLike, scale: str = "linear") -> None:
        if problem.action_space().low.any():
            raise InputError('Objective searches the unit box, so it needs baseband="shares"')
        rows = problem.rows(np.reshape(observation, -1))
        self.dimensions: int = problem.action_space().shape[0]
        self.evaluations = 0
        """Points evaluated so far."""
        self._alpha = problem.alpha
        self._link = problem.link(rows)
        self._scale = SCALES[choose(scale, SCALES, "scale")]

    def __call__(self, points: ArrayLike) -> Any:
        """The (S,) fair rates of (S, dimensions) points, or the fair rate of one point."""
        actions = self.action(points)
        table = actions.reshape(1, -1, self.dimensions)
        self.evaluations += table.shape[1]
        values = fair_rate(self._link.rates(table), self._alpha)
        return values.reshape(actions.shape[:-1])[()]

    def action(self, points: ArrayLike) -> FloatArray:
        """The environment's action for each point. A point outside the box is clipped."""
        given = np.asarray(points, np.float64)
        if given.shape[-1:] != (self.dimensions,):
            raise InputError(f"expected points of {self.dimensions} numbers, got shape {given.shape}")
        if np.isnan(given).any():
            raise InputError("a point contains NaN")
        return self._scale(given.clip(0, 1))
