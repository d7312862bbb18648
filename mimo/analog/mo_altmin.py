"""MO-AltMin, which takes turns between the least-squares B and Riemannian conjugate gradients on F.

It is from Yu, Shen, Zhang and Letaief, "Alternating Minimization Algorithms for Hybrid Precoding in Millimeter Wave
MIMO Systems", with their retraction, transport, Polak-Ribière directions and Armijo test. Ours fits the multiuser
`digital_target` from `first_beams`. It takes a few steps for each B, and keeps its direction from one B to the next.
The cost is a sum over F's rows, so each row has its own direction and step length, which is first tried at Newton's
value. The paper's shifters are ideal and fully connected. With subarrays only the wired entries move, and phase bits
are applied once, at the end.
"""

from typing import Annotated

import numpy as np

from ...common.dtypes import ComplexArray
from ...common.options import Between
from ..hardware import Hardware
from ..kernels.manifold import alternate
from .start import first_beams
from .target import RIDGE, digital_target


def mo_altmin(
    channel: ComplexArray,
    hardware: Hardware,
    *,
    iterations: Annotated[int, Between(0)] = 30,
    steps: Annotated[int, Between(1)] = 2,
) -> ComplexArray:
    """Manifold optimisation: fits the digital precoder by conjugate gradients on F's phases."""
    targets = digital_target(channel)
    beams = np.stack([refine(first_beams(each, hardware), each, iterations, steps) for each in targets])
    return beams if hardware.phase_bits is None else hardware.project(beams)


def refine(beams: ComplexArray, target: ComplexArray, iterations: int, steps: int) -> ComplexArray:
    """(M, N) beams with the same moduli and ideal phases, after `iterations` rounds of `steps` steps."""
    start, goal = (np.ascontiguousarray(np.vstack([each.real.T, each.imag.T])) for each in (beams, target))
    real, imaginary = np.split(alternate(start, goal, iterations, steps, RIDGE), 2)
    result: ComplexArray = (real + 1j * imaginary).T
    return result
