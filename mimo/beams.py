"""Ways to choose the RF beamformer F. A channel row is hᵀ, so the effective channel is H·F."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from ..common.dtypes import ComplexArray, FloatArray, IntArray
from .array import Shape, grid, line_response, phase_response, steering_vectors
from .channel import GroupedChannel
from .kernels.beams import selected_cells as selected_cells

_LONGEST_PRODUCT = 64
"""Along an axis with more antennas, an FFT is quicker than a matrix product."""


def _support(model: GroupedChannel, shape: Shape) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Gauss-Legendre nodes (G, n) and weights (n,) for means over the groups' angular supports."""
    nodes, weights = np.polynomial.legendre.leggauss(min(max(24, *shape), 64))
    x, y = model.cosines(np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes)))
    return x, y, np.outer(weights, weights).ravel() / 4


def _towards_grid(values: ComplexArray, axis: int) -> ComplexArray:
    """Σ_m values_m·exp(jπmλ) for each grid direction λ, along one axis, by an FFT."""
    values = np.moveaxis(values, axis, -1)
    size = values.shape[-1]
    sums = np.fft.ifft(values * line_response(size, grid(size)[0]).conj(), norm="forward")
    return np.moveaxis(sums, -1, axis)


def angular_cells(model: GroupedChannel, shape: Shape, per_group: int) -> IntArray:
    """Each group's grid cells of highest mean gain over its support, group by group.

    The groups choose in turn, so no beam serves two of them and FᴴF = I.
    """
    x, y, weights = _support(model, shape)
    scores = np.empty((model.groups, math.prod(shape)))
    for group in range(model.groups):
        along_x = np.abs(_towards_grid(line_response(shape[0], x[group]), -1)) ** 2
        along_y = np.abs(_towards_grid(line_response(shape[1], y[group]), -1)) ** 2
        scores[group] = ((along_x.T * weights) @ along_y).ravel()
    scores = np.round(scores / scores.max(), 10)  # Ties break by index, not by a machine's rounding.
    cells = np.empty((model.groups, per_group), np.int64)
    for turn in range(per_group):
        for group in range(model.groups):
            cells[group, turn] = scores[group].argmax()
            scores[:, cells[group, turn]] = -1
    return np.sort(cells).ravel()


@functools.cache
def _grid_matrix(antennas: int) -> ComplexArray:
    return line_response(antennas, grid(antennas)).conj().T / math.sqrt(antennas)


def beamspace(channel: ComplexArray, shape: Shape) -> ComplexArray:
    """H·F for all M grid beams, (..., M). The beams are orthonormal, so no energy is lost."""
    if max(shape) > _LONGEST_PRODUCT:
        planes = _towards_grid(_towards_grid(channel.reshape(-1, *shape), 1), 2) / math.sqrt(math.prod(shape))
    else:
        planes = (channel.reshape(-1, shape[1]) @ _grid_matrix(shape[1])).reshape(-1, *shape)
        planes = _grid_matrix(shape[0]).T @ planes
    return planes.reshape(channel.shape)


def _unit_rows(channel: ComplexArray) -> ComplexArray:
    """(n, M): each user at unit norm. Gains differ by 70 dB, so a few close users would otherwise choose alone."""
    rows = channel.reshape(-1, channel.shape[-1])
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    result: ComplexArray = rows / np.where(norms > 0, norms, 1.0)
    return result


def strongest_cells(batches: Iterable[ComplexArray], shape: Shape, chains: int) -> IntArray:
    """The grid cells that carry the largest mean share of a user's energy, for (..., M) channels."""
    energy = np.zeros(math.prod(shape))
    for batch in batches:
        energy += (np.abs(beamspace(_unit_rows(batch), shape)) ** 2).sum(0)
    relative = np.round(energy / max(energy.max(), 1e-300), 10)
    return np.sort(np.argsort(-relative, kind="stable")[:chains])


def eigen_beams(batches: Iterable[ComplexArray], antennas: int, chains: int) -> ComplexArray:
    """(M, N): the top eigenvectors of the sample covariance of (..., M) channels, each user at unit norm."""
    return _top_eigenvectors(map(_unit_rows, batches), antennas, chains)


def _top_eigenvectors(batches: Iterable[ComplexArray], antennas: int, chains: int) -> ComplexArray:
    """Of Σ h* hᵀ over (n, M) rows."""
    from scipy.linalg import eigh

    covariance = np.zeros((antennas, antennas), np.complex128)
    for rows in batches:
        covariance += rows.conj().T @ rows
    vectors: ComplexArray = eigh(covariance, subset_by_index=(antennas - chains, antennas - 1))[1][:, ::-1]
    # An eigenvector's phase is arbitrary. Fixing it keeps observations the same at any scale.
    vectors *= np.exp(-1j * np.angle(vectors[0]))
    return np.ascontiguousarray(vectors)


def group_eigen_beams(model: GroupedChannel, shape: Shape, per_group: int) -> ComplexArray:
    """EBF-HP, (M, N): the top eigenvectors of each group's covariance over its angular support."""
    x, y, weights = _support(model, shape)
    roots = (phase_response(shape, x[g], y[g]) * np.sqrt(weights)[:, None] for g in range(model.groups))
    return np.hstack([_top_eigenvectors([root], math.prod(shape), per_group) for root in roots])


def matched_beams(channel: ComplexArray, shape: Shape) -> ComplexArray:
    """NOAS-HP, (B, M, K): for each user of (B, K, M) channels, the off-grid steering vector of most gain.

    A scan at a quarter of the grid's spacing finds the peak, and two finer scans around it follow.
    """
    planes = channel.reshape(-1, *shape)
    rows = np.arange(len(planes))
    x, y = np.zeros(len(planes)), np.zeros(len(planes))
    scans = [[grid(4 * size) for size in shape]]
    scans += [[np.linspace(-width, width, 9) / size for size in shape] for width in (0.5, 0.125)]
    for step_x, step_y in scans:
        for part in np.array_split(rows, -(-planes.size // 2**14)):
            centred = planes[part] * phase_response(shape, x[part], y[part]).conj().reshape(-1, *shape)
            gain = line_response(shape[0], step_x).conj() @ centred @ line_response(shape[1], step_y).conj().T
            best = np.abs(gain).reshape(len(part), len(step_x) * len(step_y)).argmax(1)
            x[part] += step_x[best // len(step_y)]
            y[part] += step_y[best % len(step_y)]
    return steering_vectors(shape, x.reshape(channel.shape[:2]), y.reshape(channel.shape[:2]))


def whitener(beams: ComplexArray) -> ComplexArray:
    """(FᴴF)^−½, (..., N, N). F times it has orthonormal columns, or zeros where beams coincide."""
    values, vectors = np.linalg.eigh(beams.conj().mT @ beams)
    scale = np.where(values > 1e-8, 1 / np.sqrt(np.maximum(values, 1e-8)), 0.0)
    result: ComplexArray = (vectors * scale[..., None, :]) @ vectors.conj().mT
    return result
