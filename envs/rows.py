"""Observations with a row for each user, which holds a vector as its level and its unit direction."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..common.compiler import compiled
from ..common.dtypes import ComplexArray, Float32Array, FloatArray
from .problem import BaseProblem, checked_rows

DB_PER_UNIT = 50.0
LEVEL_LIMIT = 6.0
RATE_UNIT = 10.0
"""The average rate is given in tens of bps/Hz."""
MEMORY_LIMITS = (100 / RATE_UNIT, 1)

LOWEST = 10 ** (-LEVEL_LIMIT * DB_PER_UNIT / 10)


def write_memory(columns: Float32Array, total_rates: FloatArray | float, slot: int, horizon: int) -> None:
    """Fill the first two columns: each user's average rate so far, and the share of the episode that is left."""
    columns[..., 0] = np.minimum(total_rates / max(slot, 1) / RATE_UNIT, MEMORY_LIMITS[0])
    columns[..., 1] = 1 - slot / horizon


def write_vectors(rows: Float32Array, vectors: ComplexArray) -> None:
    """Fill each row's first column with a vector's level in dB/50, and its last columns with the unit direction."""
    power = np.maximum(np.vecdot(vectors, vectors).real, LOWEST)[..., None]
    rows[..., :1] = np.minimum(np.log10(power) * (10 / DB_PER_UNIT), LEVEL_LIMIT)
    rows[..., -2 * vectors.shape[-1] :] = vectors.view(np.float64) / np.sqrt(power)


@compiled
def _scaled_tails(table: Float32Array, first: int, scales: FloatArray) -> FloatArray:
    """`table[:, first:] * scales[:, None]`, which NumPy is slow at for such short rows."""
    result = np.empty((len(table), table.shape[1] - first))
    for i in range(len(table)):
        for n in range(result.shape[1]):
            result[i, n] = table[i, np.uint64(first + n)] * scales[i]
    return result


def read_vectors(rows: Float32Array, first: int) -> ComplexArray:
    """The vectors of such rows, whose directions start at the column `first`."""
    table = np.require(rows, np.result_type(rows, np.float32), ("C", "W")).reshape(-1, rows.shape[-1])
    lengths = 10 ** (table[:, 0].astype(np.float64) * DB_PER_UNIT / 20)
    parts = _scaled_tails(table, first, lengths)
    return parts.reshape(*rows.shape[:-1], parts.shape[1]).view(np.complex128)


@dataclass(frozen=True)
class ChannelProblem(BaseProblem):
    """The observation has a row for each user, which starts with its SNR and ends in its channel's direction."""

    @property
    @abstractmethod
    def _features(self) -> int:
        """Numbers before the direction."""

    @property
    @abstractmethod
    def width(self) -> int:
        """Numbers in each user's row."""

    def rows(self, observation: ArrayLike) -> Float32Array:
        """(B, K, width) from one observation or a batch of them, checked."""
        return checked_rows(observation, self.users, self.width)

    def signature(self, rows: Float32Array) -> FloatArray:
        """The SNRs in quarters of a decibel, so that last digits don't matter."""
        return 4 * self.snr_db(rows)

    def snr_db(self, rows: Float32Array) -> FloatArray:
        """(B, K): each user's SNR if it had all the power."""
        return rows[..., 0].astype(np.float64) * DB_PER_UNIT

    def channel(self, rows: Float32Array) -> ComplexArray:
        """The channel, scaled by √P/σ: (B, K, N) behind an RF stage, and (B, K, M) without one."""
        return read_vectors(rows, self._features)
