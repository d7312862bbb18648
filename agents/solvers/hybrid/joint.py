"""The best known design of the beams and the baseband precoder together."""

from dataclasses import dataclass
from typing import Annotated

from ....common.dtypes import ComplexArray
from ....common.options import Between
from ....mimo.analog.altmin import altmin
from .annealing import anneal
from .base import Beamformer, BeamformerSettings

_ITERATIONS = {"full": 40, "subarrays": 200}
_NOISE = 0.4


@dataclass(frozen=True)
class JointSettings(BeamformerSettings):
    """The length of the ascent, and how far it may stray."""

    iterations: Annotated[int, Between(0)] | None = None
    """Sweeps over all the phase shifters. None is 40, or 200 with subarrays, whose sweeps are quicker."""
    noise: Annotated[float, Between(0, 10)] | None = None
    """The first random pushes on a phase, relative to the utility's pull. None is 0.4, or 0 with ideal phases."""


class Joint(Beamformer):
    """An annealed ascent of the task's own utility over F and B: the best known design."""

    Settings = JointSettings

    def beams(self, channel: ComplexArray) -> ComplexArray:
        hardware = self.problem.hardware
        iterations, noise = self.settings.iterations, self.settings.noise
        if iterations is None:
            iterations = _ITERATIONS[hardware.connection]
        if noise is None:
            noise = 0.0 if hardware.phase_bits is None else _NOISE
        start = altmin(channel, hardware)
        beams, spent = anneal(channel, hardware, self.problem.alpha, start, iterations, noise)
        self.evaluations += spent
        return beams
