"""The baseband precoder and its rates in plain NumPy: the kernel's twin.

Channels here are effective channels HF scaled by √P/σ, so the noise and the total power are both 1.
"""

import numpy as np

from ..common.dtypes import ComplexArray, FloatArray

_BITS_PER_NAT = 1 / np.log(2)


def shares(weights: FloatArray) -> FloatArray:
    """(..., K) non-negative weights scaled to sum to 1. All zero means equal shares."""
    total = weights.sum(-1, keepdims=True)
    result: FloatArray = weights / total if total.all() else shares(weights + (total == 0))
    return result


def split_action(action: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The shares p/P and β/P, each (..., K), of a (..., 2K) action [p̂, β̂], clipped to [0, 1]."""
    power, beta = np.split(np.clip(action, 0.0, 1.0), 2, axis=-1)
    return shares(power), shares(beta)


def directions(channel: ComplexArray, beta: FloatArray) -> ComplexArray:
    """Proposition 1: the unit columns of (I + Σ_u β_u h_u* h_uᵀ)⁻¹ Hᴴ, (..., N, K), for H of (..., K, N).

    A user with an all-zero channel gets a zero column.
    """
    # Forming the sum would square the condition number. The lower block of Q in [√β·H; I] = QR is R⁻¹,
    # and R⁻¹R⁻ᴴ is the inverse. Only the span of the users' channels matters, so work inside it.
    span, reduced = np.linalg.qr(channel.conj().mT)
    size = span.shape[-1]
    weighted = np.sqrt(beta)[..., None] * reduced.conj().mT
    identity = np.broadcast_to(np.eye(size), (*weighted.shape[:-2], size, size))
    factor = np.linalg.qr(np.concatenate([weighted, identity], axis=-2)).Q[..., -size:, :]
    columns = span @ (factor @ (factor.conj().mT @ reduced))
    norms = np.linalg.norm(columns, axis=-2, keepdims=True)
    result: ComplexArray = columns / np.where(norms > 0, norms, 1.0)
    return result


def baseband_precoder(channel: ComplexArray, action: FloatArray) -> ComplexArray:
    """B/√P, (..., N, K), for a (..., 2K) action."""
    power, beta = split_action(action)
    result: ComplexArray = directions(channel, beta) * np.sqrt(power)[..., None, :]
    return result


def downlink_sinr(received: FloatArray) -> FloatArray:
    """SINR (..., K) where user k receives the power received[..., k, u] of stream u."""
    interference = (received * (1 - np.eye(received.shape[-1]))).sum(-1)
    result: FloatArray = received.diagonal(0, -2, -1) / (1 + interference)
    return result


def precoded_sinr(channel: ComplexArray, precoder: ComplexArray) -> FloatArray:
    """SINR (..., K) of any (..., N, K) precoder on a (..., K, N) channel."""
    return downlink_sinr(np.abs(channel @ precoder) ** 2)


def rate(sinr: FloatArray) -> FloatArray:
    """log₂(1 + SINR) in bps/Hz."""
    result = np.log1p(sinr)
    result *= _BITS_PER_NAT
    return result


def user_rates(channel: ComplexArray, precoder: ComplexArray) -> FloatArray:
    """The (..., K) rates in bps/Hz of any (..., N, K) precoder on a (..., K, N) channel, at unit noise."""
    return rate(precoded_sinr(channel, precoder))


def transfer_block(precoder: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Factors B = T·D that need only K RF chains.

    Each entry of T, (..., N, K), is the sum of two phase shifters. D, (..., K, K), is diagonal.
    """
    peak = np.abs(precoder).max(-2, keepdims=True)
    offset = np.arccos(np.abs(precoder) / np.where(peak > 0, peak, 1.0))
    phase = np.angle(precoder)
    shifters = np.exp(1j * (phase + offset)) + np.exp(1j * (phase - offset))
    return shifters, peak / 2 * np.eye(precoder.shape[-1], dtype=complex)
