"""Several cells that disturb each other: Proposition 1 over all users, and the rates.

There are C cells of K users, and J = C·K users in all. A cell's channel, (J, N), is scaled by √P/σ and has the
cell's own users first. Its action is K powers p̂, then J weights β̂ in the same order. The precoder and the rates take
NumPy arrays or torch tensors, and `cell_gains` and `CellsLink` are the ways into their kernel.
"""

import numpy as np

from ..common.dtypes import ComplexArray, FloatArray, IntArray
from . import precoder
from .backend import Array, at_least, in_double, namespace
from .kernels import cells as cells_kernel
from .link import checked_batch

_KERNEL_SNR = 1e9
"""The kernel forms the sum in Proposition 1. Above this total SNR, the 1 beside it keeps too few digits."""


def local_order(cells: int, users: int) -> IntArray:
    """(C, J): the user in each of a cell's rows. Its own come first, and the others keep their order."""
    own = np.arange(cells * users) // users == np.arange(cells)[:, None]
    return np.argsort(~own, kind="stable")


def split_cell_action(action: Array, users: int) -> tuple[Array, Array]:
    """p/P, (..., K), and β, (..., J), of a cell's (..., K + J) action. Powers may sum to less than 1."""
    action = precoder.clipped(action)
    power = action[..., :users]
    total = namespace(power).sum(power, axis=-1, keepdims=True)
    return power / at_least(total, 1), action[..., users:]


def cell_precoder(channel: Array, action: Array) -> Array:
    """B/√P, (..., N, K), for a cell's (..., J, N) channel and (..., K + J) action."""
    (channel, action), as_given = in_double(channel, action)
    users = action.shape[-1] - channel.shape[-2] if channel.ndim > 1 and action.ndim else 0
    if users < 1 or users > channel.shape[-2] or not precoder.can_batch(channel, action, 1):
        raise precoder.shape_error("(..., J, N)", channel, "an action of shape (..., K + J)", action)
    power, beta = split_cell_action(action, users)
    return as_given(precoder.with_powers(precoder.directions(channel, beta, users), power))


def received_powers(channel: Array, precoders: Array) -> Array:
    """(..., J, J): what each user receives of each stream, for (..., C, J, N) channels and (..., C, N, K) precoders."""
    cells, everyone = channel.shape[-3:-1]
    received = precoder.received_powers(channel, precoders)
    rows = np.argsort(local_order(cells, everyone // cells))
    by_user = received[..., np.arange(cells)[:, None], rows, :].swapaxes(-3, -2)
    return by_user.reshape(*by_user.shape[:-2], everyone)


def cell_rates(channel: Array, precoders: Array) -> Array:
    """The (..., J) rates in bps/Hz, cell by cell, of any (..., C, N, K) precoders on (..., C, J, N) channels."""
    (channel, precoders), as_given = in_double(channel, precoders)
    cells, chains, users = precoders.shape[-3:] if precoders.ndim > 2 else (-1, -1, -1)
    if channel.shape[-3:] != (cells, cells * users, chains) or not precoder.can_batch(channel, precoders, 2):
        raise precoder.shape_error(
            "(..., C, C·K, N)", channel, "precoders of shape (..., C, N, K)", precoders
        )
    return as_given(precoder.rate(precoder.downlink_sinr(received_powers(channel, precoders))))


def cell_gains(channel: ComplexArray, beta: FloatArray, users: int) -> FloatArray:
    """(B, S, J, K): what each user receives of unit power on each of a cell's directions.

    The channels of B single cells are (B, J, N), and `beta` is (B, S, J).
    """
    if beta.ndim != 3 or beta.shape[::2] != channel.shape[:2] or users > beta.shape[2]:
        raise ValueError(f"expected shape ({len(channel)}, S, {channel.shape[1]}), got {beta.shape}")
    gains = cells_kernel.gains(within_span(channel), np.ascontiguousarray(beta, np.float64), users)
    for b in np.flatnonzero(_too_strong(channel)):
        gains[b] = precoder.received_powers(channel[b], precoder.directions(channel[b], beta[b], users))
    return gains


class CellsLink:
    """B systems of cells, from their (B, C, J, N) effective channels."""

    def __init__(self, channel: ComplexArray) -> None:
        self.channel = channel
        self.cells = channel.shape[1]
        self.users = channel.shape[2] // self.cells
        self.order = local_order(self.cells, self.users)
        self._narrow = within_span(channel)
        self._imprecise = np.flatnonzero(_too_strong(channel).any(1))

    @property
    def snr(self) -> FloatArray:
        """(B, J): each user's SNR if it had all of its cell's power."""
        own = self.channel[:, :, : self.users]
        result: FloatArray = np.vecdot(own, own).real.reshape(len(own), -1)
        return result

    def rates(self, actions: FloatArray) -> FloatArray:
        """(B, S, J) rates in bps/Hz, cell by cell, of (B, S, C·(K + J)) actions."""
        count, cells, everyone = self.channel.shape[:3]
        width = cells * (self.users + everyone)
        actions = checked_batch(count, actions, width)
        rates = cells_kernel.rates(self._narrow, self.order, actions)
        for b in self._imprecise:
            by_cell = actions[b].reshape(-1, cells, width // cells)
            rates[b] = cell_rates(self.channel[b], cell_precoder(self.channel[b], by_cell))
        return rates


def within_span(channel: ComplexArray) -> ComplexArray:
    """The channel within the span of its rows, if that has fewer dimensions than the chains."""
    if channel.shape[-1] > channel.shape[-2]:
        channel = np.asarray(np.linalg.qr(channel.mT, mode="r")).mT
    return np.ascontiguousarray(channel, np.complex128)


def _too_strong(channel: ComplexArray) -> IntArray:
    result: IntArray = np.vecdot(channel, channel).real.sum(-1) > _KERNEL_SNR
    return result
