"""Rates of actions on a batch of channels: the one way into the kernel."""

import numpy as np

from ..common.dtypes import ComplexArray, FloatArray
from . import kernel, precoder


class Link:
    """B effective channels of shape (K, N), scaled by √P/σ.

    The kernel works on G = HHᴴ, which loses digits when users are nearly parallel at a high SNR. It
    flags those candidates, and they are computed again from H itself.
    """

    def __init__(self, channel: ComplexArray) -> None:
        self.channel = channel
        self.gram: ComplexArray = channel @ channel.conj().mT

    @property
    def snr(self) -> FloatArray:
        """(B, K): each user's SNR if it had all the power."""
        return self.gram.diagonal(0, 1, 2).real

    def rates(self, actions: FloatArray) -> FloatArray:
        """(B, S, K) rates in bps/Hz of (B, S, 2K) actions."""
        actions = self._checked(actions, 2 * self.gram.shape[1])
        by_user, doubt = kernel.rates(self.gram, actions)
        if len(doubt):
            rows, columns = np.divmod(doubt, actions.shape[1])
            exact = precoder.baseband_precoder(self.channel[rows], actions[rows, columns])
            by_user[:, doubt] = precoder.rate(precoder.precoded_sinr(self.channel[rows], exact)).T
        return by_user.T.reshape(*actions.shape[:2], len(by_user))

    def gains(self, beta: FloatArray) -> FloatArray:
        """(B, S, K, K) for (B, S, K) shares β: what user k receives of unit power on direction u."""
        beta = self._checked(beta, self.gram.shape[1])
        gains, doubt = kernel.gains(self.gram, beta)
        gains = gains.reshape(*beta.shape, beta.shape[-1])
        if len(doubt):
            rows, columns = np.divmod(doubt, beta.shape[1])
            exact = precoder.directions(self.channel[rows], precoder.shares(beta[rows, columns]))
            gains[rows, columns] = np.abs(self.channel[rows] @ exact) ** 2
        return gains

    def stale_rates(self, actions: FloatArray, true_channel: ComplexArray) -> FloatArray:
        """(B, K) rates of (B, 2K) actions when the precoder is built on this link and sent on another."""
        actions = self._checked(actions[:, None], 2 * self.gram.shape[1])[:, 0]
        sent = precoder.baseband_precoder(self.channel, actions)
        return precoder.rate(precoder.precoded_sinr(true_channel, sent))

    def _checked(self, values: FloatArray, width: int) -> FloatArray:
        # Compiled code does not check its indices.
        values = np.ascontiguousarray(values, dtype=np.float64)
        if values.ndim != 3 or values.shape[::2] != (len(self.gram), width):
            raise ValueError(f"expected shape ({len(self.gram)}, S, {width}), got {values.shape}")
        return values
