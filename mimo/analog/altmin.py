"""Alternating optimisation of one column of F at a time, with the phase bits inside the iteration.

It follows Sohrabi and Yu, "Hybrid Digital and Analog Beamforming Design for Large-Scale Antenna Arrays", whose
Algorithm 1 gives each shifter in turn its best phase for log det(I + γ·HFFᴴHᴴ). Ours differs in what it optimises.
Fully connected, it minimises ‖target − F·B‖, in turn with the least-squares B. With subarrays that residual falls
apart into a problem for each chain, and the chains all favour the same users. There it takes the paper's determinant,
with each user's channel at unit norm and a fixed γ, so that weak users count as much as strong ones.
"""

from typing import Annotated

import numpy as np

from ...common.dtypes import ComplexArray
from ...common.options import Between
from ..hardware import Hardware
from ..kernels.analog import sweep_columns, sweep_subarrays
from .start import first_beams
from .target import digital_target, least_squares

_NOISE = 1e-3
"""1/γ. On the training users, a value ten times as large changes the fair rate by under 1%."""
_MANY_CHAINS = 256
"""A round takes about N³ operations, so beyond this number none is spent on a start that is already exact."""


def altmin(
    channel: ComplexArray, hardware: Hardware, *, iterations: Annotated[int, Between(0)] = 20
) -> ComplexArray:
    """Alternating minimisation: improves one column of F at a time, on the phases that exist."""
    if hardware.ideal and hardware.chains > max(_MANY_CHAINS, 2 * channel.shape[1]):
        iterations = 0
    return _alternate(digital_target(channel), channel, hardware, iterations)


def spanning_beams(target: ComplexArray, hardware: Hardware, iterations: int) -> ComplexArray:
    """(B, M, N): beams whose span nearly holds the columns of a (B, M, J) target. Longer columns count for more."""
    order = np.argsort(-np.linalg.norm(target, axis=1, keepdims=True), kind="stable")
    target = np.take_along_axis(np.asarray(target, complex), order, -1)  # Spare chains go to the first.
    return _alternate(target, target.conj().mT, hardware, iterations)


def _alternate(
    targets: ComplexArray, channel: ComplexArray, hardware: Hardware, iterations: int
) -> ComplexArray:
    levels = 0 if hardware.phase_bits is None else 2**hardware.phase_bits
    result = np.empty((len(channel), hardware.antennas, hardware.chains), complex)
    for beams, users, target in zip(result, channel, targets, strict=True):
        beams[:] = hardware.project(first_beams(target, hardware))
        if hardware.connection == "subarrays":
            _raise_determinant(beams, users, hardware, levels, iterations)
        else:
            _lower_residual(beams, target, hardware, levels, iterations)
    return result


def _lower_residual(
    beams: ComplexArray, target: ComplexArray, hardware: Hardware, levels: int, iterations: int
) -> None:
    for _ in range(iterations):
        baseband = least_squares(beams, target)
        adjoint = baseband.conj().T
        if not sweep_columns(beams, target @ adjoint, baseband @ adjoint, hardware.moduli, levels):
            break


def _raise_determinant(
    beams: ComplexArray, channel: ComplexArray, hardware: Hardware, levels: int, iterations: int
) -> None:
    norms = np.linalg.norm(channel, axis=1, keepdims=True)
    directions = np.ascontiguousarray(channel / np.where(norms > 0, norms, 1), complex)
    for _ in range(iterations):
        if not sweep_subarrays(beams, directions, _NOISE, hardware.chain_of, levels):
            break
