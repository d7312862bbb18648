"""Phasors, and the response of paths to grid beams, compiled. The latter is `phase_response` times `grid_beams`."""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from ...common.elementary import cos_sin_pi

_BLOCK = 96
_ON_BEAM = 1e-10
"""Where |1 − w|² is less, the path lies on the beam and the closed form of its series nears 0/0."""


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
def grid_responses(
    size_x: int, size_y: int, x: FloatArray, y: FloatArray, turns: ComplexArray, rows: int, pairs: IntArray
) -> ComplexArray:
    """(paths, beams) for paths with direction cosines x and y.

    `turns` has exp(jπλ) of `rows` grid directions along x, then of those along y. A beam is a pair of indices into it.
    """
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


@compiled
def phasors(turns: FloatArray) -> ComplexArray:
    """exp(2πj·turns), for a flat array."""
    result = np.empty(len(turns), np.complex128)
    parts = result.view(np.float64)
    for n in range(len(turns)):
        parts[2 * n], parts[2 * n + 1] = cos_sin_pi(2 * turns[n])
    return result
