"""Orthogonal matching pursuit of the digital precoder, over steering vectors.

It is Algorithm 1 of El Ayach, Rajagopal, Abu-Surra, Pi and Heath, "Spatially Sparse Precoding in Millimeter Wave MIMO
Systems". The paper picks among the channel's own paths, and fits its singular vectors. A design here knows no paths, so
it picks from an oversampled grid, and it fits the multiuser `digital_target`. The paper's shifters are ideal and fully
connected. With phase bits, a beam is rounded before the residual is updated. With subarrays, each chain picks the beam
that best fits its own antennas' rows of the target.
"""

from typing import Annotated

import numpy as np

from ...common.dtypes import ComplexArray, FloatArray
from ...common.options import Between
from ..array import Shape, phase_response
from ..hardware import Hardware
from .target import digital_target

_LEAST_NEW = 1e-3
"""Of a beam's norm. One with less than this outside the span of those before it is passed over."""


def omp(
    channel: ComplexArray, hardware: Hardware, *, oversampling: Annotated[int, Between(1, 16)] = 2
) -> ComplexArray:
    """Orthogonal matching pursuit: the grid beams that best fit the digital precoder."""
    rows, columns = (oversampling * side if side > 1 else 1 for side in hardware.shape)
    pursue = _subarrays if hardware.connection == "subarrays" else _full
    return np.stack([pursue(target, hardware, (rows, columns)) for target in digital_target(channel)])


def _full(target: ComplexArray, hardware: Hardware, grid: Shape) -> ComplexArray:
    """The residual is the target outside the beams' span, so each new beam changes Ψ by a matrix of rank one."""
    beams = np.zeros((hardware.chains, hardware.antennas), complex)
    basis = np.zeros_like(beams)
    correlations = _correlations(target.T, hardware.shape, grid)
    for chain in range(hardware.chains):
        energies = _energies(correlations)
        for _ in range(len(energies)):
            cell = int(energies.argmax())
            energies[cell] = -1
            beams[chain] = _beam(cell, hardware, grid) * hardware.moduli[:, chain]
            new = beams[chain] - (basis[:chain] @ beams[chain].conj()).conj() @ basis[:chain]
            if (norm := np.linalg.norm(new)) > _LEAST_NEW:
                basis[chain] = new / norm
                shares = basis[chain].conj() @ target
                correlations -= shares[:, None] * _correlations(basis[chain], hardware.shape, grid)
                break
    return beams.T


def _subarrays(target: ComplexArray, hardware: Hardware, grid: Shape) -> ComplexArray:
    """Beams on different subarrays are orthogonal, so no choice changes another's residual."""
    cells = [
        int(_energies(_correlations(target.T * moduli, hardware.shape, grid)).argmax())
        for moduli in hardware.moduli.T
    ]
    return np.stack([_beam(cell, hardware, grid) for cell in cells], axis=1) * hardware.moduli


def _correlations(vectors: ComplexArray, shape: Shape, grid: Shape) -> ComplexArray:
    """Ψ: the inner products of (..., M) vectors with every beam of the grid, as (rows, cells)."""
    return np.fft.fft2(vectors.reshape(-1, *shape), grid).reshape(-1, grid[0] * grid[1])


def _energies(correlations: ComplexArray) -> FloatArray:
    """The diagonal of ΨΨᴴ."""
    result: FloatArray = (correlations.real**2 + correlations.imag**2).sum(0)
    return result


def _beam(cell: int, hardware: Hardware, grid: Shape) -> ComplexArray:
    """(M,) entries of modulus 1: the steering vector of a cell of the grid, on the phases that exist."""
    x, y = 2 * np.array(divmod(cell, grid[1])) / grid
    beam = phase_response(hardware.shape, x, y).conj()
    return beam if hardware.phase_bits is None else np.exp(1j * hardware.rounded(np.angle(beam)))
