"""How a cell's weights β should move, at given prices.

With its power at its best, user k's direction v_k is worth e_k·log(|h_kᵀv_k|²/(μ + Σ_{j≠k} π_j|h_jᵀv_k|²)) to
the system. Raising β_i moves v_k by −A⁻¹h_i*·h_iᵀv_k, where A = I + Σ_j β_j h_j* h_jᵀ.
"""

import numpy as np

from ....common.dtypes import ComplexArray, FloatArray

_TINY = 1e-150
_ROUNDING = 1e-14
"""Of A's trace. Added to its diagonal, it keeps A invertible at any SNR."""


def weight_step(
    channel: ComplexArray, beta: FloatArray, elasticity: FloatArray, price: FloatArray, mu: FloatArray
) -> FloatArray:
    """(..., J): a Gauss-Newton step in each log β, as if the others stood still.

    `channel` is (..., J, N), the elasticities e are (..., K), the prices π are (..., J) and μ is (...).
    """
    everyone, chains = channel.shape[-2:]
    users = elasticity.shape[-1]
    own = np.eye(everyone, users)
    adjoint = channel.conj().mT
    mu = mu[..., None, None]
    matrix = (adjoint * beta[..., None, :]) @ channel
    matrix += np.eye(chains) * (1 + _ROUNDING * np.einsum("...ii", matrix).real)[..., None, None]
    columns = np.linalg.inv(matrix) @ adjoint
    norms = np.vecdot(columns.mT, columns.mT).real[..., None, :]
    directions = columns[..., :users] / np.sqrt(norms[..., :users] + _TINY)
    received = channel @ directions
    gains = np.abs(received) ** 2
    leaked = gains * (1 - own)
    power = elasticity[..., None, :] / (mu + price[..., None, :] @ leaked)
    pull = own * elasticity[..., None, :] / (gains + _TINY) - (1 - own) * price[..., None] * power
    ascent = adjoint @ (pull * received) - mu * power * directions
    slope = -np.vecdot(columns.conj().mT @ ascent, received).real
    priced = (adjoint * price[..., None, :]) @ channel
    bending = (mu * norms)[..., 0, :] + np.vecdot(columns.mT, (priced @ columns).mT).real
    result: FloatArray = slope / np.maximum(beta * bending * (leaked * power).sum(-1), _TINY)
    return result
