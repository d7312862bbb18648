"""The textbook schedulers: each maximises a weighted sum of the rates of the users who wait for a frame."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from ....common.dtypes import Float32Array, FloatArray
from ....common.options import Between
from ....envs import STREAMING, StreamingProblem
from ....envs.streaming.control import PowerControl
from ....envs.streaming.problem import Frames
from ...base import Agent, Seeds, stateless_traits


@dataclass(frozen=True)
class WeightedSettings:
    """Hyperparameters of `earliest-deadline` and `max-weight`."""

    exponent: Annotated[float, Between(0, 20)] = 1.0
    """Of the weights. With 0 it maximises the plain sum-rate."""
    sweeps: Annotated[int, Between(1, 1000)] = 12
    """Of the ascent, each over all users."""


class _WeightedSumRate(Agent):
    """A rate counts up to what completes its frame. No user is promised anything, and none is given up."""

    problem: StreamingProblem
    Settings: ClassVar[type] = WeightedSettings
    traits = stateless_traits(forms=(STREAMING,), usual=True)

    @abstractmethod
    def weights(self, frames: Frames) -> FloatArray:
        """(B, K), each at most 1."""

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        control = PowerControl(self.problem, rows)
        self.evaluations += len(rows) * control.evaluations(self.settings.sweeps, paces=False)
        weights = self.weights(control.frames) ** self.settings.exponent
        return control.weighted_sum_rate(weights, self.settings.sweeps)


class EarliestDeadline(_WeightedSumRate):
    """A sum-rate weighted by urgency: one over the slots that each frame has left."""

    def weights(self, frames: Frames) -> FloatArray:
        return 1 / np.maximum(frames.slots_left, 1)


class MaxWeight(_WeightedSumRate):
    """A sum-rate weighted by what is left of each frame."""

    def weights(self, frames: Frames) -> FloatArray:
        result: FloatArray = frames.left / frames.left.max(1, keepdims=True).clip(1e-12)
        return result
