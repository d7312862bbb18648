"""An agent that measures the channel before it sends."""

from abc import abstractmethod

import numpy as np

from ....common.dtypes import ComplexArray, Float32Array, FloatArray
from ....envs import PILOTS, PilotsProblem
from ...base import Agent, Seeds, stateless_traits


class Prober(Agent):
    """A subclass writes `measure` and `send`.

    Both are given the beams so far, (B, M, slots·N), and what was measured through them, (B, K, slots·N). Each F
    that they return is replaced by the nearest that the hardware can make.
    """

    problem: PilotsProblem
    traits = stateless_traits(forms=(PILOTS,), usual=True)

    @abstractmethod
    def measure(self, beams: ComplexArray, measured: ComplexArray) -> ComplexArray:
        """The next slot's F, (B, M, N). In the first slot, the arguments' last axis has length 0."""

    @abstractmethod
    def send(self, beams: ComplexArray, measured: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """F, (B, M, N), and B, (B, N, K), which are scaled as a whole to the transmit power."""

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        problem = self.problem
        actions = np.empty((len(rows), problem.action_size))
        for chosen, slot, beams, measured in problem.by_slot(rows):
            if slot < problem.pilot_slots:
                actions[chosen] = problem.action_to_measure(self.measure(beams, measured))
            else:
                sent, baseband = self.send(beams, measured)
                # The hardware's columns have unit norm, so B takes over their norms.
                norms = np.linalg.norm(sent, axis=-2)
                actions[chosen] = problem.action(sent, norms[..., None] * baseband)
        return actions
