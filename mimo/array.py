"""The uniform rectangular array at half-wavelength spacing. Antenna (m_x, m_y) has index m_x·M_y + m_y."""

import math

import numpy as np

from ..common.compiler import compiled, inner
from ..common.dtypes import ComplexArray, FloatArray, IntArray
from ..common.elementary import cos_sin_pi

Shape = tuple[int, int]

_BLOCK = 96
_ON_BEAM = 1e-10
"""Where |1 − w|² is less, the path lies on the beam and the closed form of its series nears 0/0."""


def line_response(antennas: int, cosine: FloatArray) -> ComplexArray:
    """exp(−jπmγ) along one axis of the array, (..., antennas)."""
    result: ComplexArray = np.exp(-1j * np.pi * cosine[..., None] * np.arange(antennas))
    return result


def phase_response(shape: Shape, x: FloatArray, y: FloatArray) -> ComplexArray:
    """The phase response φ(γ_x, γ_y), (..., M)."""
    product = line_response(shape[0], x)[..., :, None] * line_response(shape[1], y)[..., None, :]
    return product.reshape(*product.shape[:-2], math.prod(shape))


def steering_vectors(shape: Shape, x: FloatArray, y: FloatArray) -> ComplexArray:
    """Unit steering vectors φ*/√M as columns, (..., M, N), towards (..., N) directions."""
    return phase_response(shape, x, y).conj().mT / math.sqrt(math.prod(shape))


def grid(antennas: int) -> FloatArray:
    """The quantised directions λ_m = −1 + (2m − 1)/M, whose beams are orthogonal."""
    return (2 * np.arange(antennas) + 1.0) / antennas - 1


def grid_beams(shape: Shape, cells: IntArray) -> ComplexArray:
    """The (..., M, N) beams of (..., N) grid cells, numbered like the antennas."""
    return steering_vectors(shape, grid(shape[0])[cells // shape[1]], grid(shape[1])[cells % shape[1]])


@inner
def _write_steps(cosines: FloatArray, antennas: int, steps: FloatArray) -> None:
    """Fill four rows with the parts of exp(−jπγ), and of 1 − (exp(−jπγ)·turn)^M, which is the same for all turns."""
    sign = 1.0 if antennas % 2 == 0 else -1.0  # On the grid, turn^M = (−1)^(M+1).
    for i in range(len(cosines)):
        steps[0, i], steps[1, i] = cos_sin_pi(-cosines[i])
    for i in range(len(cosines)):
        real, imaginary = cos_sin_pi(-cosines[i] * antennas)
        steps[2, i], steps[3, i] = 1 + sign * real, sign * imaginary


@inner
def _line_sums(
    cosines: FloatArray, antennas: int, turns: ComplexArray, steps: FloatArray, sums: FloatArray
) -> None:
    """Fill (turns, 2, paths) with the parts of Σ_m w^m, for w = exp(−jπγ)·turn, as a geometric series.

    The loops over paths are innermost, so that they vectorise.
    """
    _write_steps(cosines, antennas, steps)
    for t in range(len(turns)):
        turn, nearest = turns[t], 0
        for i in range(len(cosines)):
            gap = 1 - complex(steps[0, i], steps[1, i]) * turn
            square = gap.real * gap.real + gap.imag * gap.imag
            total = complex(steps[2, i], steps[3, i]) * gap.conjugate()
            sums[t, 0, i], sums[t, 1, i] = total.real * (1 / square), total.imag * (1 / square)
            nearest += square < _ON_BEAM
        for i in range(len(cosines) if nearest else 0):
            step, total = complex(steps[0, i], steps[1, i]) * turn, 0j
            if (1 - step.real) * (1 - step.real) + step.imag * step.imag < 2 * _ON_BEAM:
                for _ in range(antennas):
                    total = total * step + 1
                sums[t, 0, i], sums[t, 1, i] = total.real, total.imag


@compiled
def _grid_responses(
    size_x: int, size_y: int, x: FloatArray, y: FloatArray, turns: ComplexArray, rows: int, pairs: IntArray
) -> ComplexArray:
    result = np.empty((len(x), len(pairs)), np.complex128)
    steps, sums = np.empty((4, _BLOCK)), np.empty((len(turns), 2, _BLOCK))
    scale = 1 / math.sqrt(size_x * size_y)
    for start in range(0, len(x), _BLOCK):
        _line_sums(x[start : start + _BLOCK], size_x, turns[:rows], steps, sums[:rows])
        _line_sums(y[start : start + _BLOCK], size_y, turns[rows:], steps, sums[rows:])
        block = result[start : start + _BLOCK]
        for beam in range(len(pairs)):
            m, n = np.uint64(pairs[beam, 0]), np.uint64(pairs[beam, 1])
            for i in range(len(block)):
                along_x = complex(scale * sums[m, 0, i], scale * sums[m, 1, i])
                block[i, beam] = along_x * complex(sums[n, 0, i], sums[n, 1, i])
    return result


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
        flat = _grid_responses(*self._shape, x.ravel(), y.ravel(), self._turns, self._rows, self._pairs)
        return flat.reshape(*x.shape, len(self._pairs))
