"""The analog network: which phase shifters there are, and which phases they can take."""

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..common.dtypes import ComplexArray, Float32Array, FloatArray, IntArray
from .array import Shape
from .backend import Array, namespace
from .kernels.array import phasors

Connection = Literal["full", "subarrays"]


@dataclass(frozen=True)
class Hardware:
    """Phase shifters between N RF chains and M antennas. A beamformer F is (M, N), with columns of unit norm.

    Phases are in radians, as a flat (..., P): all of F row by row, or with subarrays one for each antenna.
    """

    shape: Shape
    chains: int
    phase_bits: int | None = None
    connection: Connection = "full"

    @property
    def antennas(self) -> int:
        """M."""
        return math.prod(self.shape)

    @property
    def ideal(self) -> bool:
        """Whether every chain reaches every antenna, with any phase."""
        return self.phase_bits is None and self.connection == "full"

    @property
    def shifters(self) -> int:
        """P, the number of phases."""
        return self.antennas * (self.chains if self.connection == "full" else 1)

    @functools.cached_property
    def chain_of(self) -> IntArray:
        """(M,): with subarrays, the chain that each antenna is wired to."""
        return np.arange(self.antennas) * self.chains // self.antennas

    @functools.cached_property
    def moduli(self) -> FloatArray:
        """(M, N): the size of each entry of F, which is zero where there is no wire."""
        wired = np.ones((self.antennas, self.chains))
        if self.connection == "subarrays":
            wired = wired * (self.chain_of[:, None] == np.arange(self.chains))
        result: FloatArray = wired / np.sqrt(wired.sum(0))
        return result

    def beams(self, phases: Array) -> Array:
        """F, (..., M, N), with these phases as they are. It takes NumPy arrays or torch tensors."""
        xp = namespace(phases)
        phases = phases.reshape(*phases.shape[:-1], self.antennas, -1)
        moduli = xp.asarray(self.moduli, dtype=phases.dtype, device=phases.device)
        result: Array = (xp.cos(phases) + 1j * xp.sin(phases)) * moduli
        return result

    def beams_of_turns(self, turns: FloatArray | Float32Array) -> ComplexArray:
        """`beams` in double precision, of phases that are given in turns. It is compiled, and has no gradient."""
        units = phasors(np.array(turns, np.float64, order="C").ravel())
        units = units.reshape(*turns.shape[:-1], self.antennas, self.shifters // self.antennas)
        if self.connection == "subarrays":
            return units * self.moduli
        units.view(np.float64)[:] *= self.moduli[0, 0]
        return units

    def phases(self, beams: ComplexArray) -> FloatArray:
        """(..., P): the phases of the wired entries of any (..., M, N) matrix."""
        if self.connection == "subarrays":
            return np.angle(beams[..., np.arange(self.antennas), self.chain_of])
        return np.angle(beams).reshape(*beams.shape[:-2], -1)

    def rounded(self, phases: FloatArray) -> FloatArray:
        """The nearest phases that the shifters can take."""
        if self.phase_bits is None:
            return phases
        step = math.tau / 2**self.phase_bits
        result: FloatArray = np.rint(phases / step) * step
        return result

    def project(self, beams: ComplexArray) -> ComplexArray:
        """The nearest F that the hardware can make."""
        return self.beams(self.rounded(self.phases(beams)))

    def distance(self, beams: ComplexArray) -> FloatArray:
        """(...,): how far beams are from their projection, as a share of their norm. A column's scale is free."""
        norms = np.linalg.norm(beams, axis=-2, keepdims=True)
        error = beams / np.where(norms > 0, norms, 1) - self.project(beams)
        result: FloatArray = np.linalg.norm(error, axis=(-2, -1)) / math.sqrt(self.chains)
        return result
