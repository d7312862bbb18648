"""The uniform rectangular array at half-wavelength spacing. Antenna (m_x, m_y) has index m_x·M_y + m_y."""

import math

import numpy as np

from ..common.dtypes import ComplexArray, FloatArray, IntArray
from .backend import in_double, namespace
from .kernels.array import grid_responses

Shape = tuple[int, int]


def line_response(antennas: int, cosine: FloatArray) -> ComplexArray:
    """exp(−jπmγ) along one axis of the array, (..., antennas)."""
    xp = namespace(cosine)
    result: ComplexArray = xp.exp(-1j * np.pi * cosine[..., None] * xp.arange(antennas, device=cosine.device))
    return result


def phase_response(shape: Shape, x: FloatArray, y: FloatArray) -> ComplexArray:
    """The phase response φ(γ_x, γ_y), (..., M)."""
    (x, y), as_given = in_double(x, y)
    product = line_response(shape[0], x)[..., :, None] * line_response(shape[1], y)[..., None, :]
    return as_given(product.reshape(*product.shape[:-2], math.prod(shape)))


def steering_vectors(shape: Shape, x: FloatArray, y: FloatArray) -> ComplexArray:
    """Unit steering vectors φ*/√M as columns, (..., M, N), towards (..., N) directions."""
    return phase_response(shape, x, y).conj().mT / math.sqrt(math.prod(shape))


def grid(antennas: int) -> FloatArray:
    """The quantised directions λ_m = −1 + (2m − 1)/M, whose beams are orthogonal."""
    return (2 * np.arange(antennas) + 1.0) / antennas - 1


def grid_beams(shape: Shape, cells: IntArray) -> ComplexArray:
    """The (..., M, N) beams of (..., N) grid cells, numbered like the antennas."""
    return steering_vectors(shape, grid(shape[0])[cells // shape[1]], grid(shape[1])[cells % shape[1]])


class GridResponse:
    """φᵀF for grid beams F, as products of two one-dimensional sums. It never forms φ."""

    def __init__(self, shape: Shape, cells: IntArray) -> None:
        rows, row_of = np.unique(cells // shape[1], return_inverse=True)
        columns, column_of = np.unique(cells % shape[1], return_inverse=True)
        self._shape, self._rows = shape, len(rows)
        self._turns = np.exp(1j * np.pi * np.concatenate([grid(shape[0])[rows], grid(shape[1])[columns]]))
        self._pairs = np.stack([row_of, len(rows) + column_of], axis=1)

    def __call__(self, x: FloatArray, y: FloatArray) -> ComplexArray:
        """(..., N) responses of the paths with these direction cosines."""
        flat = grid_responses(*self._shape, x.ravel(), y.ravel(), self._turns, self._rows, self._pairs)
        return flat.reshape(*x.shape, len(self._pairs))
