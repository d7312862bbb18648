"""The baseband precoder B as an action: `baseband="matrix"`."""

import numpy as np
from numpy.typing import NDArray

from ..common.dtypes import ComplexArray, FloatArray
from ..mimo.precoder import user_rates


def to_action(baseband: ComplexArray) -> FloatArray:
    """(..., 2NK) from (..., N, K): the entries row by row, as (real, imaginary) pairs, scaled into [−1, 1]."""
    parts = np.ascontiguousarray(baseband, np.complex128).view(np.float64).reshape(*baseband.shape[:-2], -1)
    peak = np.abs(parts).max(-1, keepdims=True)
    result: FloatArray = parts / np.where(peak > 0, peak, 1)
    return result


def from_action(action: FloatArray, users: int) -> ComplexArray:
    """(..., N, K) from (..., 2NK), at any scale."""
    if not np.isfinite(action).all():
        raise ValueError("the precoder in the action has infinite entries")
    baseband = (
        np.ascontiguousarray(action, np.float64).view(np.complex128).reshape(*action.shape[:-1], -1, users)
    )
    return (
        to_action(baseband).view(np.complex128).reshape(baseband.shape)
    )  # Huge entries would overflow a norm.


def power_scale(sent: ComplexArray) -> FloatArray:
    """(..., 1, 1): the factor that gives a precoder the whole transmit power. A silent one stays silent."""
    norms = np.linalg.norm(sent, axis=(-2, -1), keepdims=True)
    result: FloatArray = 1 / np.where(norms > 0, norms, np.inf)
    return result


def precoder(action: FloatArray, users: int, served: NDArray[np.bool_] | None = None) -> ComplexArray:
    """The (..., N, K) precoder that is sent, at unit power. With (..., K) flags, only those users' columns are."""
    baseband = from_action(action, users)
    if served is not None:
        baseband = baseband * served[..., None, :]
    return baseband * power_scale(baseband)


class MatrixLink:
    """B effective channels, (B, K, N), scaled by √P/σ. With (B, K) flags, only those users are sent anything."""

    def __init__(self, channel: ComplexArray, served: NDArray[np.bool_] | None = None) -> None:
        self.channel = channel
        self._served = None if served is None else served[:, None]

    def rates(self, actions: FloatArray) -> FloatArray:
        """(B, S, K) rates in bps/Hz of (B, S, 2NK) actions."""
        return user_rates(self.channel[:, None], precoder(actions, self.channel.shape[1], self._served))
