"""Rates of actions on a batch of channels: the one way into the kernel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.dtypes import ComplexArray, FloatArray
from . import precoder
from .kernels import crowd, one_cell, products, stale


def _plain(values: NDArray[Any], dtype: type) -> NDArray[Any]:
    """C-ordered and writable, as any other kind of array would have the kernel compiled again."""
    result: NDArray[Any] = np.ascontiguousarray(values, dtype)
    return result if result.flags.writeable else result.copy()


def _flat(channel: ComplexArray) -> FloatArray:
    """(B, K, N) channels as (B, K·2N) real numbers."""
    count, users, chains = channel.shape
    return channel.reshape(count, users * chains).view(np.float64)


def checked_batch(count: int, values: FloatArray, width: int) -> FloatArray:
    """The values as a kernel takes them, (count, S, width). Compiled code does not check its indices."""
    values = _plain(values, np.float64)
    if values.ndim != 3 or values.shape[::2] != (count, width):
        raise ValueError(f"expected shape ({count}, S, {width}), got {values.shape}")
    return values


def is_crowded(users: int, chains: int) -> bool:
    """Whether the N×N form is the quicker one, as measured on 2 to 32 chains."""
    return users > 2 * chains + 4


class Link:
    """B effective channels of shape (K, N), scaled by √P/σ.

    The kernel works on the K×K matrix HHᴴ or, for a crowd of users, on an N×N one. Either loses digits when
    users are nearly parallel at a high SNR. It flags those candidates, and they are computed again from H itself.
    """

    def __init__(self, channel: ComplexArray) -> None:
        self.channel: ComplexArray = _plain(channel, np.complex128)
        self.crowded = is_crowded(*self.channel.shape[-2:])
        self._gram: ComplexArray | None = None

    @property
    def gram(self) -> ComplexArray:
        """(B, K, K): HHᴴ, formed on first use."""
        if self._gram is None:
            small = max(self.channel.shape[1:]) <= products.LARGEST
            self._gram = products.gram(self.channel) if small else self.channel @ self.channel.conj().mT
        return self._gram

    @property
    def snr(self) -> FloatArray:
        """(B, K): each user's SNR if it had all the power."""
        if self.crowded:
            parts = self.channel.view(np.float64)
            result: FloatArray = np.vecdot(parts, parts)
            return result
        return self.gram.diagonal(0, 1, 2).real.copy()

    def rates(self, actions: FloatArray) -> FloatArray:
        """(B, S, K) rates in bps/Hz of (B, S, 2K) actions."""
        actions = checked_batch(len(self.channel), actions, 2 * self.channel.shape[1])
        if self.crowded:
            by_user, imprecise = crowd.rates(self.channel, actions)
        else:
            by_user, imprecise = one_cell.rates(self.gram, actions)
        if len(imprecise):
            rows, columns = np.divmod(imprecise, actions.shape[1])
            exact = precoder.baseband_precoder(self.channel[rows], actions[rows, columns])
            by_user[:, imprecise] = precoder.user_rates(self.channel[rows], exact).T
        return by_user.T.reshape(len(actions), actions.shape[1], len(by_user))

    def gains(self, beta: FloatArray) -> FloatArray:
        """(B, S, K, K) for (B, S, K) shares β: what user k receives of unit power on direction u."""
        users, chains = self.channel.shape[1:]
        beta = checked_batch(len(self.channel), beta, users)
        if self.crowded:
            parts, imprecise = crowd.directions(self.channel, beta)
            directions = parts.view(np.complex128).reshape(*beta.shape, chains)
            squares = (self.channel[:, None] @ directions.mT).view(np.float64)
            squares *= squares
            gains: FloatArray = squares[..., ::2] + squares[..., 1::2]
        else:
            gains, imprecise = one_cell.gains(self.gram, beta)
            gains = gains.reshape(*beta.shape, users)
        if len(imprecise):
            rows, columns = np.divmod(imprecise, beta.shape[1])
            exact = precoder.directions(self.channel[rows], precoder.shares(beta[rows, columns]))
            gains[rows, columns] = precoder.received_powers(self.channel[rows], exact)
        return gains

    def even_sinrs(self) -> FloatArray:
        """(2, B, K): the uplink and the downlink SINRs when all users have the same p and β."""
        if self.crowded:
            return self._even_sinrs_of_gains()
        sinrs, imprecise = one_cell.even_sinrs(self.gram)
        if len(imprecise):
            sinrs[:, imprecise] = Link(self.channel[imprecise])._even_sinrs_of_gains()
        return sinrs

    def stale_rates(self, actions: FloatArray, true_channel: ComplexArray) -> FloatArray:
        """(B, K) rates of (B, 2K) actions when the precoder is built on this link and sent on another."""
        actions = checked_batch(len(self.channel), actions[:, None], 2 * self.channel.shape[1])
        true = _plain(true_channel, np.complex128)
        if true.shape != self.channel.shape:
            raise ValueError(f"expected a true channel of shape {self.channel.shape}, got {true.shape}")
        if self.crowded:
            power, beta = precoder.split_action(actions[:, 0])
            parts, imprecise = crowd.directions(self.channel, _plain(beta[:, None], np.float64))
            rates = precoder.user_rates(true, precoder.with_powers(parts.view(np.complex128).mT, power))
        else:
            by_user, imprecise = stale.rates(self.gram, _flat(self.channel), _flat(true), actions)
            rates = np.ascontiguousarray(by_user.T)
        if len(imprecise):
            exact = precoder.baseband_precoder(self.channel[imprecise], actions[imprecise, 0])
            rates[imprecise] = precoder.user_rates(true[imprecise], exact)
        return rates

    def _even_sinrs_of_gains(self) -> FloatArray:
        count, users = self.channel.shape[:2]
        gains, own = self.gains(np.ones((count, 1, users)))[:, 0], np.arange(users)
        signal = gains[:, own, own]
        gains[:, own, own] = 0
        result: FloatArray = signal / (users + np.stack([gains.sum(1), gains.sum(2)]))
        return result
