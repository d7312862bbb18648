"""The greedy selection of grid beams for each channel, compiled."""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from .lanes import LANES, get, lane_matrix, put, spread

_SELECTION_SNR = 100.0


@inner
def _write_unit_rows(
    channel: ComplexArray, real: FloatArray, imaginary: FloatArray, score: FloatArray
) -> None:
    """Scale each user to the SNR of the selection, and add each beam's energy to `score`."""
    for k in range(len(channel)):
        energy = 0.0
        for m in range(len(score)):
            energy += channel[k, m].real * channel[k, m].real + channel[k, m].imag * channel[k, m].imag
        scale = math.sqrt(_SELECTION_SNR / max(energy, 1e-300))
        for m in range(len(score)):
            real[k, m], imaginary[k, m] = channel[k, m].real * scale, channel[k, m].imag * scale
            score[m] += real[k, m] * real[k, m] + imaginary[k, m] * imaginary[k, m]


@inner
def _discount(real: FloatArray, imaginary: FloatArray, step: ComplexArray, score: FloatArray) -> None:
    """score_m −= |stepᴴ·h_m|², for lane matrices with a beam in each lane."""
    for block in range(score.shape[1]):
        a = b = c = d = spread(0.0)  # Four sums, so that none waits for another.
        for k in range(len(step)):
            a += step[k].real * get(real, k, block)
            b += step[k].imag * get(imaginary, k, block)
            c += step[k].real * get(imaginary, k, block)
            d += step[k].imag * get(real, k, block)
        along, across = a + b, c - d
        put(score, 0, block, get(score, 0, block) - (along * along + across * across))


@compiled
def selected_cells(beamspace: ComplexArray, chains: int) -> IntArray:
    """(B, N) grid cells for (B, K, M) channels in beamspace, chosen one at a time.

    Each adds most to log det(I + 100·HHᴴ) on the chosen beams, where every user's channel has unit norm. So weak
    users count as much as strong ones, and a beam counts for more if it tells users apart.
    """
    count, users, beams = beamspace.shape
    cells = np.empty((count, chains), np.int64)
    blocks = -(-beams // LANES)
    real_lanes, imaginary_lanes = lane_matrix(users, blocks), lane_matrix(users, blocks)
    score_lanes = lane_matrix(1, blocks)
    real, imaginary = real_lanes.reshape(users, -1), imaginary_lanes.reshape(users, -1)
    score = score_lanes.reshape(-1)[:beams]  # h_mᴴ·inverse·h_m of each beam's column
    step = np.empty(users, np.complex128)
    for b in range(count):
        score[:] = 0.0
        _write_unit_rows(beamspace[b], real, imaginary, score)
        inverse = np.zeros((users, users), np.complex128)
        for k in range(users):
            inverse[k, k] = 1
        for turn in range(chains):
            cells[b, turn] = best = score.argmax()
            for k in range(users):
                total = 0j
                for u in range(users):
                    total += inverse[k, u] * complex(real[u, best], imaginary[u, best])
                step[k] = total * (1 / math.sqrt(1 + max(score[best], 0.0)))
            for k in range(users):
                for u in range(users):
                    inverse[k, u] -= step[k] * step[u].conjugate()
            _discount(real_lanes, imaginary_lanes, step, score_lanes)
            score[best] = -math.inf
    return cells
