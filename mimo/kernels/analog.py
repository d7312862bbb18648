"""The sweeps of alternating minimisation. In both, a phase takes one of `levels` values, or any if that is 0."""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray

_LEAST_GAIN = 1e-12
"""As a share of the term that a phase is chosen for. A smaller gain is rounding error, and moves no phase."""


@compiled
def sweep_columns(
    beams: ComplexArray, cross: ComplexArray, gram: ComplexArray, moduli: FloatArray, levels: int
) -> bool:
    """Give each column of F in turn the phases that minimise ‖T − F·B‖, in place. Says whether any moved.

    `cross` is T·Bᴴ and `gram` is B·Bᴴ.
    """
    antennas, chains = beams.shape
    moved = False
    for n in range(chains):
        column = np.ascontiguousarray(gram[:, n])
        column[n] = 0
        others = beams @ column
        for m in range(antennas):
            best = _aligned(beams[m, n], cross[m, n] - others[m], moduli[m, n], levels)
            moved |= best != beams[m, n]
            beams[m, n] = best
    return moved


@compiled
def sweep_subarrays(
    beams: ComplexArray, channel: ComplexArray, noise: float, chain_of: IntArray, levels: int
) -> bool:
    """Give each shifter in turn the phase that maximises det(noise·I + HFFᴴHᴴ), in place. Says whether any moved."""
    effective = channel @ beams
    moved = False
    for n in range(beams.shape[1]):
        antennas = np.flatnonzero(chain_of == n)
        received = effective[:, n].copy()
        effective[:, n] = 0
        covariance = effective @ effective.conj().T
        for k in range(len(channel)):
            covariance[k, k] += noise
        # Column n adds log(1 + gᴴC⁻¹g) to the logarithm, where g is what the users receive of it.
        weights = np.linalg.solve(covariance, channel[:, antennas])
        for i, m in enumerate(antennas):
            pull = 0j
            for k in range(len(channel)):
                received[k] -= channel[k, m] * beams[m, n]
                pull += weights[k, i].conjugate() * received[k]
            best = _aligned(beams[m, n], pull, 1 / math.sqrt(len(antennas)), levels)
            moved |= best != beams[m, n]
            beams[m, n] = best
            for k in range(len(channel)):
                received[k] += channel[k, m] * best
        effective[:, n] = received
    return moved


@inner
def _aligned(entry: complex, pull: complex, modulus: float, levels: int) -> complex:
    """The value that maximises Re(value·pull*), which is `entry` itself unless another is better."""
    size = math.sqrt(pull.real**2 + pull.imag**2)
    if size == 0:
        return entry
    if levels:
        step = math.tau / levels
        phase = np.rint(math.atan2(pull.imag, pull.real) / step) * step
        best = modulus * complex(math.cos(phase), math.sin(phase))
    else:
        best = pull * (modulus / size)
    return best if ((best - entry) * pull.conjugate()).real > _LEAST_GAIN * modulus * size else entry
