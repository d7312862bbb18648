"""Column-wise alternating minimisation of ‖target − F·B‖."""

from typing import Annotated

import numpy as np

from ...common.dtypes import ComplexArray
from ...common.options import Between
from ..hardware import Hardware
from ..kernels.analog import sweep_columns
from .start import first_beams
from .target import digital_target, least_squares


def altmin(
    channel: ComplexArray, hardware: Hardware, *, iterations: Annotated[int, Between(0)] = 30
) -> ComplexArray:
    """Alternating minimisation: fits the digital precoder one column of F at a time, on the phases that exist."""
    return np.stack([fit(target, hardware, iterations) for target in digital_target(channel)])


def fit(target: ComplexArray, hardware: Hardware, iterations: int) -> ComplexArray:
    """The (M, N) beams for one (M, K) target."""
    beams = hardware.project(first_beams(target, hardware))
    levels = 0 if hardware.phase_bits is None else 2**hardware.phase_bits
    for _ in range(iterations):
        baseband = least_squares(beams, target)
        adjoint = baseband.conj().T
        if not sweep_columns(beams, target @ adjoint, baseband @ adjoint, hardware.moduli, levels):
            break
    return beams
