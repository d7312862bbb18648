"""What `Guided` asks of a kind of task: features to learn from, and a first guess that the learner corrects."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ..common.dtypes import Float32Array, FloatArray
from .problem import BaseProblem

LIMIT = 5.0
"""Features are clipped to this size."""
CUSHION = 0.05
"""Added inside the reward's log, which bounds it below and keeps its order."""


class Guide(ABC):
    """A batch of the task's observations, as a learner sees them."""

    problem_class: ClassVar[type] = BaseProblem
    """What it can guide, where its kind's options may make another."""
    evaluations: ClassVar[int]
    """Rate evaluations for each decision."""
    reward_evaluations: ClassVar[int] = 0
    """Those that a reward takes besides."""
    observations: Float32Array
    """(B, size) features."""

    @abstractmethod
    def __init__(self, problem: Any, rows: Float32Array, couplings: bool = False) -> None:
        """With `couplings`, the features also say how each pair of users disturb each other."""

    @staticmethod
    @abstractmethod
    def spaces(problem: Any, couplings: bool) -> tuple[spaces.Box, spaces.Box]:
        """The learner's observation space and action space."""

    @abstractmethod
    def actions(self, moves: ArrayLike) -> Float32Array:
        """The task's actions for the learner's, which run from −1 to 1."""

    @abstractmethod
    def guess(self) -> Float32Array:
        """The task's actions for moves of zero."""

    @abstractmethod
    def rewards(self, info: Mapping[str, Any]) -> FloatArray:
        """The (B,) rewards of the step that gave this `info`."""


def checked_moves(moves: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    """A learner's actions, clipped."""
    given = np.asarray(moves, np.float64)
    if given.shape != shape:
        raise ValueError(f"expected actions of shape {shape}, got {given.shape}")
    if np.isnan(given).any():
        raise ValueError("the action contains NaN")
    return given.clip(-1, 1)


def relative_reward(fair_rate: FloatArray | float, at_guess: FloatArray) -> FloatArray:
    """The reward of a single slot."""
    result: FloatArray = np.log((fair_rate / at_guess + CUSHION) / (1 + CUSHION))
    return result
