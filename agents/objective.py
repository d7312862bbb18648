"""An observation as a function to maximise, for the searches and for optimisers from other libraries."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.dtypes import Float32Array, FloatArray
from ..common.errors import InputError
from ..common.options import choose
from ..envs import STREAMING, BaseProblem, Form, Problem
from ..envs.streaming.objective import FrameObjective
from ..envs.wrappers.scales import SCALES
from ..mimo.fairness import fair_rate


class FairRateObjective:
    """The fair rate of one slot, on a batch of observed channels."""

    depends_on_past_actions = False

    def __init__(self, problem: Problem, rows: Float32Array) -> None:
        self.link = problem.link(rows)
        self._alpha = problem.alpha

    def useful(self, actions: FloatArray) -> FloatArray:
        """The actions without what can only do harm. Here every number may help."""
        return actions

    def __call__(self, actions: FloatArray) -> FloatArray:
        """The (B, S) values of (B, S, size) actions."""
        result: FloatArray = fair_rate(self.link.rates(actions), self._alpha)
        return result


SlotObjective = FairRateObjective | FrameObjective
_OBJECTIVES: dict[Form, type[SlotObjective]] = {STREAMING: FrameObjective}


def _objective_class(problem: BaseProblem) -> type[SlotObjective]:
    return next((_OBJECTIVES[form] for form in problem.forms if form in _OBJECTIVES), FairRateObjective)


def slot_objective(problem: Problem, rows: Float32Array) -> SlotObjective:
    """What a search maximises on these observations: the fair rate, unless the problem's form has its own."""
    return _objective_class(problem)(problem, rows)  # type: ignore[arg-type]


def has_curve(problem: BaseProblem) -> bool:
    """Whether a search's earlier milestones can be scored, on copies of the episode that its last one observes."""
    return not _objective_class(problem).depends_on_past_actions


class Objective:
    """The fair rate on one observed channel, as a function of points in the unit box. It counts its calls.

    `scale` maps a point to p̂ and β̂, as for the searches. On a moving channel this is the fair rate of one slot
    on the measured channel. With video frames it is what the searches maximise there: the frames' worth, each
    times a credit for the slot's rate against its pace.
    """

    def __init__(self, problem: Problem, observation: ArrayLike, scale: str = "linear") -> None:
        if problem.action_space().low.any():
            raise InputError('Objective searches the unit box, so it needs baseband="shares"')
        rows = problem.rows(np.reshape(observation, -1))
        self.dimensions: int = problem.action_space().shape[0]
        self.evaluations = 0
        """Points evaluated so far."""
        self._objective = slot_objective(problem, rows)
        self._scale = SCALES[choose(scale, SCALES, "scale")]

    def __call__(self, points: ArrayLike) -> Any:
        """The (S,) values of (S, dimensions) points, or the value of one point."""
        actions = self.action(points)
        table = actions.reshape(1, -1, self.dimensions)
        self.evaluations += table.shape[1]
        return self._objective(table).reshape(actions.shape[:-1])[()]

    def action(self, points: ArrayLike) -> FloatArray:
        """The environment's action for each point. A point outside the box is clipped."""
        given = np.asarray(points, np.float64)
        if given.shape[-1:] != (self.dimensions,):
            raise InputError(f"expected points of {self.dimensions} numbers, got shape {given.shape}")
        if np.isnan(given).any():
            raise InputError("a point contains NaN")
        actions = self._scale(given.clip(0, 1))
        return self._objective.useful(actions.reshape(1, -1, self.dimensions)).reshape(given.shape)
