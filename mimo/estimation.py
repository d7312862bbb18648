"""Precoding for a channel that is known only through noisy measurements, on NumPy arrays or torch tensors.

Channels are rows h, scaled by √P/σ, and a covariance is E[hᴴh]. Leading axes are a batch.
"""

import numpy as np

from ..common.dtypes import ComplexArray
from .array import Shape, phase_response
from .backend import Array, namespace
from .beams import whitener


def turned(channels: ComplexArray, shape: Shape, spread: float, rng: np.random.Generator) -> ComplexArray:
    """More users like these (..., M) ones, to fit or train on: each is turned a little, at random.

    `spread` is that of the horizontal direction cosine. The vertical one has a tenth of it.
    """
    across, up = (rng.normal(0, each, channels.shape[:-1]) for each in (spread, 0.1 * spread))
    result: ComplexArray = channels * phase_response(shape, across, up)
    return result


def whitened_history(
    beams: ComplexArray, measured: ComplexArray, chains: int
) -> tuple[ComplexArray, ComplexArray]:
    """(..., M, T) beams and their (..., K, T) measurements, in an orthonormal basis of each slot's beams.

    The noise enters before the beams, so in that basis it is white.
    """
    slots = beams.shape[-1] // chains
    beams_of_slots = np.split(beams, slots, -1)
    bases = [whitener(each) for each in beams_of_slots]
    return (
        np.concatenate(list(map(np.matmul, beams_of_slots, bases)), -1),
        np.concatenate(list(map(np.matmul, np.split(measured, slots, -1), bases)), -1),
    )


def kronecker(horizontal: Array, vertical: Array) -> Array:
    """Σ_j horizontal_j ⊗ vertical_j, (..., H·V, H·V), of (..., J, H, H) and (..., J, V, V) matrices."""
    *leading, terms, across, _ = horizontal.shape
    up = vertical.shape[-1]
    products = horizontal.reshape(*leading, terms, -1).mT @ vertical.reshape(*leading, terms, -1)
    blocks = products.reshape(*leading, across, across, up, up).swapaxes(-2, -3)
    result: Array = blocks.reshape(*leading, across * up, across * up)
    return result


def robust_directions(estimate: Array, error: Array, beta: Array) -> Array:
    """Proposition 1 with the error counted as noise: the unit columns of (I + error + Σ β_k ĥ_kᴴĥ_k)⁻¹ Ĥᴴ.

    Args:
        estimate: (..., K, N).
        error: (..., N, N): the users' error covariances, added up with the weights β.
        beta: (..., K) shares.
    """
    xp = namespace(estimate)
    columns = estimate.conj().mT
    total = error + (columns * beta[..., None, :]) @ estimate
    # Rounding leaves an error in the sum that is proportional to its size, and the noise must outweigh that.
    size = xp.sum(xp.real(total.diagonal(0, -2, -1)), axis=-1)[..., None, None]
    identity = xp.eye(total.shape[-1], dtype=size.dtype, device=size.device)
    columns = xp.linalg.solve(total + (1 + 10 * xp.finfo(size.dtype).eps * size) * identity, columns)
    norms = xp.linalg.vector_norm(columns, axis=-2, keepdims=True)
    result: Array = columns / xp.where(norms > 0, norms, 1.0)
    return result


def expected_gains(estimate: Array, errors: Array, directions: Array) -> tuple[Array, Array]:
    """What each user gets of its own direction, (..., K), and the mean disturbance of user k by stream j, (..., K, K).

    `errors` is (..., K, N, N). What the error adds to a user's own stream counts as a disturbance too.
    """
    xp = namespace(estimate)
    known = abs(estimate @ directions) ** 2
    columns = directions[..., None, :, :]
    unknown = xp.real(xp.sum(columns.conj() * (errors @ columns), axis=-2)).clip(0)
    others = 1 - xp.eye(known.shape[-1], dtype=known.dtype, device=known.device)
    return known.diagonal(0, -2, -1), known * others + unknown
