"""The baseband precoder and its rates, on NumPy arrays or on torch tensors with gradients. The kernels' twin.

Channels here are effective channels HF scaled by √P/σ, so the noise and the total power are both 1.
"""

import math
from typing import Any

from ..common.errors import InputError
from .backend import NUMPY, Array, constant, flat_at_zero, in_double, namespace

_BITS_PER_NAT = 1 / math.log(2)


def shares(weights: Array) -> Array:
    """(..., K) non-negative weights scaled to sum to 1. All zero means equal shares."""
    xp = namespace(weights)
    total = xp.sum(weights, axis=-1, keepdims=True)
    if xp is not NUMPY or not total.all():  # Looking at a tensor's values would stall its device.
        weights = weights + (total == 0)
        total = xp.sum(weights, axis=-1, keepdims=True)
    result: Array = weights / total
    return result


def clipped(action: Array) -> Array:
    """An action within [0, 1]. As for a ReLU, an entry of zero has a gradient of zero."""
    return flat_at_zero(lambda each: each.clip(0.0, 1.0), action)


def split_action(action: Array) -> tuple[Array, Array]:
    """The shares p/P and β/P, each (..., K), of a (..., 2K) action [p̂, β̂], clipped to [0, 1]."""
    action = clipped(action)
    users = action.shape[-1] // 2
    return shares(action[..., :users]), shares(action[..., users:])


def directions(channel: Array, beta: Array, served: int | None = None) -> Array:
    """Proposition 1: the unit columns of (I + Σ_u β_u h_u* h_uᵀ)⁻¹ Hᴴ, (..., N, K), for H of (..., K, N).

    A user with an all-zero channel gets a zero column. With `served`, only the first so many users get a column.
    """
    (channel, beta), as_given = in_double(channel, beta)
    # Forming the sum would square the condition number. The lower block of Q in [√β·H; I] = QR is R⁻¹,
    # and R⁻¹R⁻ᴴ is the inverse.
    xp = namespace(channel)
    basis, reduced = _in_basis(xp, channel.conj().mT)
    size = basis.shape[-1]
    weighted: Array = flat_at_zero(xp.sqrt, beta)[..., None] * reduced.conj().mT
    identity = xp.eye(size, dtype=weighted.dtype, device=weighted.device)
    stacked = xp.concat([weighted, xp.broadcast_to(identity, (*weighted.shape[:-2], size, size))], axis=-2)
    factor = xp.linalg.qr(stacked).Q[..., -size:, :]
    columns = basis @ (factor @ (factor.conj().mT @ reduced[..., :served]))
    norms = xp.linalg.vector_norm(columns, axis=-2, keepdims=True)
    return as_given(columns / xp.where(norms > 0, norms, 1.0))


def _in_basis(xp: Any, columns: Any) -> tuple[Any, Any]:
    """An orthonormal basis of the span of the users' channels, and their coordinates in it.

    Only that span matters, and at a high SNR rounding errors outside it would outweigh the directions.
    """
    if not getattr(columns, "requires_grad", False):
        basis, reduced = xp.linalg.qr(columns)
        return basis, reduced
    # QR has no gradient if a user is blocked or two are parallel. So the basis is held still, and is completed to
    # let the channels move out of their span. The second term is zero, and carries the gradient.
    basis, reduced = xp.linalg.qr(constant(columns), mode="complete")
    return basis, reduced + basis.conj().mT @ (columns - constant(columns))


def with_powers(columns: Array, power: Array) -> Array:
    """The precoder that sends (..., K) powers along (..., N, K) unit columns."""
    result: Array = columns * flat_at_zero(namespace(power).sqrt, power)[..., None, :]
    return result


def baseband_precoder(channel: Array, action: Array) -> Array:
    """B/√P, (..., N, K), for a (..., K, N) channel scaled by √P/σ, and a (..., 2K) action [p̂, β̂].

    It takes NumPy arrays or torch tensors. An entry of the action that is zero or less has a gradient of zero.
    """
    (channel, action), as_given = in_double(channel, action)
    if channel.ndim < 2 or action.shape[-1:] != (2 * channel.shape[-2],) or not can_batch(channel, action, 1):
        raise shape_error("(..., K, N)", channel, "an action of shape (..., 2K)", action)
    power, beta = split_action(action)
    return as_given(with_powers(directions(channel, beta), power))


def received_powers(channel: Array, precoder: Array) -> Array:
    """(..., J, K): what each user of a (..., J, N) channel receives of each stream of a (..., N, K) precoder."""
    result: Array = abs(namespace(channel).matmul(channel, precoder)) ** 2
    return result


def interference(received: Array) -> Array:
    """(..., J): all that user j receives of the streams other than the j-th, from (..., J, K) powers."""
    xp = namespace(received)
    own = xp.eye(*received.shape[-2:], dtype=received.dtype, device=received.device)
    result: Array = xp.sum(received * (1 - own), axis=-1)
    return result


def downlink_sinr(received: Array) -> Array:
    """SINR (..., K) where user k receives the power received[..., k, u] of stream u."""
    result: Array = received.diagonal(0, -2, -1) / (1 + interference(received))
    return result


def precoded_sinr(channel: Array, precoder: Array) -> Array:
    """SINR (..., K) of any (..., N, K) precoder on a (..., K, N) channel."""
    return downlink_sinr(received_powers(channel, precoder))


def rate_nats(sinr: Array) -> Array:
    """ln(1 + SINR)."""
    result: Array = namespace(sinr).log1p(sinr)
    return result


def rate(sinr: Array) -> Array:
    """log₂(1 + SINR) in bps/Hz."""
    result: Array = rate_nats(sinr) * _BITS_PER_NAT
    return result


def user_rates(channel: Array, precoder: Array) -> Array:
    """The (..., K) rates in bps/Hz of any precoder, at unit noise.

    It takes NumPy arrays or torch tensors, and gives a tensor with gradients if either is one.

    Args:
        channel: (..., K, N), scaled by √P/σ. User k receives `channel[k] @ precoder`.
        precoder: (..., N, K), used as it is. The whole transmit power is a Frobenius norm of 1.

    Raises:
        InputError: If the shapes don't fit together.
    """
    (channel, precoder), as_given = in_double(channel, precoder)
    if (
        channel.ndim < 2
        or precoder.shape[-2:] != channel.mT.shape[-2:]
        or not can_batch(channel, precoder, 2)
    ):
        raise shape_error("(..., K, N)", channel, "a precoder of shape (..., N, K)", precoder)
    return as_given(rate(precoded_sinr(channel, precoder)))


def can_batch(channel: Array, other: Array, axes: int) -> bool:
    """Whether the leading axes of a channel broadcast with those before the last `axes` of another array."""
    pairs = zip(reversed(channel.shape[:-2]), reversed(other.shape[:-axes]), strict=False)
    return all(first == second or 1 in (first, second) for first, second in pairs)


def shape_error(shape: str, channel: Array, wanted: str, other: Array) -> InputError:
    """For a channel and another array that don't fit together."""
    return InputError(
        f"expected a channel of shape {shape} and {wanted}, got {tuple(channel.shape)} and {tuple(other.shape)}"
    )


def transfer_block(precoder: Array) -> tuple[Array, Array]:
    """Factors B = T·D that need only K RF chains.

    Each entry of T, (..., N, K), is the sum of two phase shifters. D, (..., K, K), is diagonal.
    """
    (precoder,), as_given = in_double(precoder)
    xp = namespace(precoder)
    peak = xp.max(abs(precoder), axis=-2, keepdims=True)
    size = abs(precoder) / xp.where(peak > 0, peak, 1.0)
    offset = xp.acos(size * (size < 1)) * (size < 1)  # At a peak it is zero, and its slope would be infinite.
    phase = xp.angle(precoder)
    shifters = xp.exp(1j * (phase + offset)) + xp.exp(1j * (phase - offset))
    identity = xp.eye(precoder.shape[-1], dtype=xp.complex128, device=precoder.device)
    return as_given(shifters), as_given(peak / 2 * identity)
