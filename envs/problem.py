"""What an agent may know of a task, whatever its kind."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ..common.dtypes import Float32Array, FloatArray
from .forms import Form


@dataclass(frozen=True)
class BaseProblem(ABC):
    """The constants of a task. With an observation, they are all that an agent may know.

    Each kind of task has a subclass, which states its two spaces. Both are flat boxes.
    """

    described: ClassVar[str] = "another kind of task"
    """What messages call it."""
    advice: ClassVar[str] = ""
    """For the user of an agent that is made for another problem."""
    conditions: ClassVar[tuple[str, ...]] = ("alpha", "correlation", "horizon")
    """The numbers that a trained policy is made for, under the names of their options."""
    guided: ClassVar[bool] = True
    """Whether the guide of its task's kind, if there is one, can make its actions."""

    task: str
    users: int
    chains: int
    """Columns of the effective channel."""
    alpha: float
    correlation: float
    horizon: int

    @abstractmethod
    def observation_space(self) -> spaces.Box:
        """Bounds of the observation."""

    @abstractmethod
    def action_space(self) -> spaces.Box:
        """Bounds of the action."""

    @property
    def forms(self) -> tuple[Form, ...]:
        """Those that it has, from the most specific on. An agent applies if it is made for one of them."""
        return ()

    @property
    def action_size(self) -> int:
        """Numbers in an action."""
        return self.action_space().shape[0]

    @property
    def receivers(self) -> int:
        """Users in the whole system."""
        return self.users

    @property
    def steps_per_decision(self) -> int:
        """The steps that lead to one precoder that is sent. An agent's costs are given for them together."""
        return 1

    def rows(self, observation: ArrayLike) -> Float32Array:
        """What `Agent.act` is given of one observation or a batch of them, checked. By default it is (B, size)."""
        return checked_rows(observation, *self.observation_space().shape)

    def local_rows(self, observation: ArrayLike) -> Float32Array:
        """The same for a local agent, which may also be given one base station's part of an observation."""
        return self.rows(observation)

    def action_shape(self, rows: Float32Array) -> tuple[int, ...]:
        """Of the actions that `Agent.act` gives for these rows. It may also join all axes after the first."""
        return len(rows), self.action_size

    def signature(self, rows: Float32Array) -> FloatArray:
        """Numbers that tell observations apart even when they are rounded to whole ones, to seed an agent with."""
        return 1000 * rows.astype(np.float64)


def checked_rows(observation: ArrayLike, *shape: int) -> Float32Array:
    """(B, *shape) from one flat observation or a batch of them."""
    flat = np.asarray(observation, np.float32)
    size = math.prod(shape)
    if flat.ndim not in (1, 2) or flat.shape[-1] != size:
        raise ValueError(f"expected an observation of shape ({size},) or (n, {size}), got {flat.shape}")
    if not np.isfinite(flat).all():
        raise ValueError("the observation has NaN or infinite entries")
    return flat.reshape(-1, *shape)
