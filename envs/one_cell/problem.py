"""The observation: how it is made from the effective channel, and read back.

A row for each user: three levels, two memory columns if the episode has several steps, then the real and
imaginary parts of the unit direction of its effective channel, interleaved.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ...common.compiler import compiled, inner
from ...common.dtypes import Float32Array, FloatArray
from ...mimo.link import Link
from .. import matrix
from ..forms import MATRIX, SHARES, Form
from ..rows import DB_PER_UNIT, LEVEL_LIMIT, LOWEST, MEMORY_LIMITS, RATE_UNIT, ChannelProblem, write_memory

LEVELS = 3


@inner
def _level(ratio: float) -> float:
    return min(math.log(max(ratio, LOWEST)) * (10 / DB_PER_UNIT / math.log(10)), LEVEL_LIMIT)


@compiled
def _write_rows(parts: FloatArray, snrs: FloatArray, sinrs: FloatArray, rows: Float32Array) -> None:
    """`parts` is the channel as real numbers, (B, K, 2N), and `sinrs` is from `Link.even_sinrs`."""
    users, width = parts.shape[1:]
    first = np.uint64(rows.shape[2] - width)
    for b in range(len(parts)):
        for k in range(users):
            rows[b, k, 0] = _level(snrs[b, k])
            rows[b, k, 1] = _level(sinrs[0, b, k])
            rows[b, k, 2] = _level(sinrs[1, b, k])
            scale = 1 / math.sqrt(snrs[b, k]) if snrs[b, k] > LOWEST else 0.0
            for n in range(width):
                rows[b, k, first + np.uint64(n)] = parts[b, k, n] * scale


@dataclass(frozen=True)
class Problem(ChannelProblem):
    """The constants of the paper's system, and its observation. They are all that an agent may know."""

    described = "the paper's system"
    baseband: ClassVar[str] = "shares"

    @property
    def forms(self) -> tuple[Form, ...]:
        return (SHARES,)

    @property
    def correlation_when_sent(self) -> float:
        """Of the observed channel with the one that the slot is sent over."""
        return self.correlation

    @property
    def _features(self) -> int:
        return LEVELS + (2 if self.horizon > 1 else 0)

    @property
    def width(self) -> int:
        """Numbers in each user's row."""
        return self._features + 2 * self.chains

    @property
    def action_size(self) -> int:
        """Numbers in an action."""
        return 2 * self.users

    def observation_space(self) -> spaces.Box:
        """Bounds of the flat observation."""
        low, high = np.full((2, self.users, self.width), [[[-1]], [[1]]], np.float32)
        low[:, :LEVELS] = -LEVEL_LIMIT
        high[:, : self._features] = LEVEL_LIMIT
        if self.horizon > 1:
            low[:, LEVELS : LEVELS + 2] = 0
            high[:, LEVELS : LEVELS + 2] = MEMORY_LIMITS
        return spaces.Box(low.ravel(), high.ravel())

    def action_space(self) -> spaces.Box:
        """p̂, then β̂."""
        return spaces.Box(0, 1, (self.action_size,))

    def encode(self, link: Link, total_rates: FloatArray | float, slot: int) -> Float32Array:
        """(B, K·width) observations before slot number `slot`, counted from 0."""
        count = len(link.channel)
        rows = np.empty((count, self.users, self.width), np.float32)
        _write_rows(link.channel.view(np.float64), link.snr, link.even_sinrs(), rows)
        if self.horizon > 1:
            write_memory(rows[..., LEVELS:], total_rates, slot, self.horizon)
        return rows.reshape(count, -1)

    def action_shape(self, rows: Float32Array) -> tuple[int, ...]:
        return *rows.shape[:-2], self.users + self.receivers

    def link(self, rows: Float32Array) -> Any:
        """The observed channels, whose `rates(actions)` takes (B, S) actions to (B, S, receivers) rates."""
        return Link(self.channel(rows))

    def waiting(self, rows: Float32Array) -> NDArray[np.bool_]:
        """(B, K): the users that there is something to send to. Unless the task has traffic, that is all of them."""
        return np.ones(rows.shape[:-1], bool)

    def memory(self, rows: Float32Array) -> tuple[FloatArray, FloatArray]:
        """Each user's average rate so far, (B, K), and the number of slots already served, (B, 1)."""
        if self.horizon == 1:
            return np.zeros(rows.shape[:2]), np.zeros((len(rows), 1))
        left = rows[:, :1, LEVELS + 1].astype(np.float64)
        return rows[..., LEVELS].astype(np.float64) * RATE_UNIT, np.rint((1 - left) * self.horizon)


@dataclass(frozen=True)
class MatrixProblem(Problem):
    """The same observation, where the action is the (N, K) precoder B, row by row as (real, imaginary) pairs."""

    described = 'baseband="matrix"'
    baseband = "matrix"
    guided = False

    @property
    def forms(self) -> tuple[Form, ...]:
        return (MATRIX,)

    @property
    def action_size(self) -> int:
        return 2 * self.chains * self.users

    def action_space(self) -> spaces.Box:
        """Only the ratios count, as B is scaled to the transmit power."""
        return spaces.Box(-1, 1, (self.action_size,))

    def action_shape(self, rows: Float32Array) -> tuple[int, ...]:
        return len(rows), self.action_size

    def link(self, rows: Float32Array) -> matrix.MatrixLink:
        return matrix.MatrixLink(self.channel(rows))
