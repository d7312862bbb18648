"""The transmitters' half of WMMSE in several cells, each with a multiplier for its own power limit."""

import numpy as np

from ....common.dtypes import ComplexArray, FloatArray
from ....mimo.cells import CellsLink

_TINY = 1e-100
_LEAST_MULTIPLIER = 1e-13
"""Of the largest eigenvalue, below which the others are rounding errors."""
_NEWTON_STEPS = 30


def best_precoders(link: CellsLink, weight: FloatArray, price: FloatArray) -> tuple[ComplexArray, FloatArray]:
    """The (B, C, N, K) precoders of least weighted error, and the (B, C, K + J) actions nearest to them.

    For each user, `weight` is its weight over its MSE, and `price` is that times |u|² of its receiver. Cell c sends
    user k the vector √(weight_k·price_k)·(μ_c·I + Σ_j price_j h_j* h_jᵀ)⁻¹ h_k*. That is the action with
    β = price/μ_c, unless this exceeds 1.
    """
    adjoint = link.channel.conj().mT
    prices = price[:, link.order]
    levels, basis = np.linalg.eigh((adjoint * prices[:, :, None]) @ link.channel)
    levels = np.maximum(levels, 0)
    amplitude = np.sqrt(weight * price).reshape(-1, link.cells, 1, link.users)
    targets = basis.conj().mT @ adjoint[..., : link.users] * amplitude
    mu = _multipliers(levels, np.vecdot(targets, targets).real)
    precoder = basis @ (targets / (levels + mu)[..., None])
    power = np.vecdot(precoder.mT, precoder.mT).real
    beta = prices / np.maximum(mu, prices.max(-1, keepdims=True))
    return precoder, np.concatenate([power, beta], axis=-1)


def _multipliers(levels: FloatArray, energy: FloatArray) -> FloatArray:
    """(B, C, 1): the least μ ≥ 0 with Σ energy/(level + μ)² ≤ 1."""
    least = _LEAST_MULTIPLIER * levels[..., -1:] + _TINY
    mu: FloatArray = np.maximum((np.sqrt(energy) - levels).max(-1, keepdims=True), least)
    for _ in range(_NEWTON_STEPS):
        parts = energy / (levels + mu) ** 2
        total = parts.sum(-1, keepdims=True)
        over = total > 1 + 1e-9
        if not over.any():
            break
        # Newton's step on 1/√total never overshoots.
        slope = (parts / (levels + mu)).sum(-1, keepdims=True)
        mu += over * (np.sqrt(total) - 1) * total / (slope + _TINY)
    return mu
