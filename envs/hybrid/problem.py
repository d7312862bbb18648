"""The observation and the action where the agent chooses F as well as B."""

import functools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...mimo.beams import whitener
from ...mimo.hardware import Connection, Hardware
from ...mimo.link import Link
from ...mimo.precoder import baseband_precoder, user_rates
from ..config import Config
from ..one_cell import matrix
from ..one_cell.problem import DB_PER_UNIT, LEVEL_LIMIT, LOWEST, MEMORY_LIMITS, write_memory
from ..problem import BaseProblem, checked_rows


@dataclass(frozen=True)
class HybridProblem(BaseProblem):
    """K users, M antennas and N RF chains, with the hardware between them.

    **Observation.** A row for each user: its SNR in dB/50; with a horizon above 1, its average rate so far and the
    share of the episode left; then the unit direction of its channel at the antennas, as (real, imaginary) pairs.

    **Action.** The phases of F in turns, from 0 to 1: all of F row by row, or with subarrays one for each antenna.
    Then p̂ and β̂ for the effective channel of those beams, or with `baseband="matrix"` the entries of B.
    """

    described = 'rf="free"'
    guided = False
    advice = "Here the agent chooses the beams, unless you give an RF stage such as rf:altmin"

    shape: tuple[int, int]
    """Of the array: horizontal, vertical."""
    phase_bits: int | None
    connection: Connection
    baseband: Literal["shares", "matrix"]

    @classmethod
    def of(cls, task: str, config: Config) -> "HybridProblem":
        """The problem of choosing beams under these options."""
        return cls(
            task=task,
            users=config.users,
            chains=config.rf_chains,
            alpha=config.alpha,
            correlation=config.correlation,
            horizon=config.horizon,
            shape=config.antennas,
            phase_bits=config.phase_bits,
            connection=config.connection,
            baseband=config.baseband,
        )

    @property
    def antennas(self) -> int:
        """M."""
        return math.prod(self.shape)

    @functools.cached_property
    def hardware(self) -> Hardware:
        """Turns phases into F, and any matrix into the nearest F that can be made."""
        return Hardware(self.shape, self.chains, self.phase_bits, self.connection)

    @property
    def _features(self) -> int:
        return 3 if self.horizon > 1 else 1

    @property
    def width(self) -> int:
        """Numbers in each user's row."""
        return self._features + 2 * self.antennas

    @property
    def action_size(self) -> int:
        return self.hardware.shifters + 2 * self.users * (self.chains if self.baseband == "matrix" else 1)

    def observation_space(self) -> spaces.Box:
        high = np.ones((self.users, self.width), np.float32)
        high[:, 0] = LEVEL_LIMIT
        low = -high
        if self.horizon > 1:
            low[:, 1:3], high[:, 1:3] = 0, MEMORY_LIMITS
        return spaces.Box(low.ravel(), high.ravel())

    def action_space(self) -> spaces.Box:
        low = np.zeros(self.action_size, np.float32)
        low[self.hardware.shifters :] = -1 if self.baseband == "matrix" else 0
        return spaces.Box(low, np.ones_like(low))

    def encode(self, channel: ComplexArray, total_rates: FloatArray | float, slot: int) -> Float32Array:
        """The flat observations of (B, K, M) channels, before slot number `slot`."""
        snr = np.maximum(np.vecdot(channel, channel).real, LOWEST)[..., None]
        rows = np.empty((*channel.shape[:2], self.width), np.float32)
        rows[..., :1] = np.minimum(np.log10(snr) * (10 / DB_PER_UNIT), LEVEL_LIMIT)
        rows[..., self._features :] = channel.view(np.float64) / np.sqrt(snr)
        if self.horizon > 1:
            write_memory(rows[..., 1:], total_rates, slot, self.horizon)
        return rows.reshape(len(rows), -1)

    def rows(self, observation: ArrayLike) -> Float32Array:
        """(B, K, width) from one observation or a batch of them, checked."""
        return checked_rows(observation, self.users, self.width)

    def signature(self, rows: Float32Array) -> FloatArray:
        return 4 * self.snr_db(rows)

    def snr_db(self, rows: Float32Array) -> FloatArray:
        """(B, K): each user's SNR if it had all the power."""
        return rows[..., 0].astype(np.float64) * DB_PER_UNIT

    def channel(self, rows: Float32Array) -> ComplexArray:
        """The (B, K, M) channel, scaled by √P/σ."""
        parts = rows[..., self._features :].astype(np.float64, order="C")
        parts *= 10 ** (self.snr_db(rows)[..., None] / 20)
        return parts.view(np.complex128)

    def memory_columns(self, rows: Float32Array) -> Float32Array:
        """(B, K, 2), or (B, K, 0) in episodes of one slot."""
        return rows[..., 1 : self._features]

    def link(self, rows: Float32Array) -> "HybridLink":
        """The observed channels, whose `rates(actions)` takes (B, S) actions to (B, S, K) rates."""
        return HybridLink(self, self.channel(rows))

    def action(self, beams: ComplexArray, baseband: ComplexArray) -> FloatArray:
        """The action of `baseband="matrix"` for (..., M, N) beams of unit columns, and a (..., N, K) precoder."""
        turns = self.hardware.phases(beams) / math.tau % 1
        return np.concatenate([turns, matrix.to_action(baseband)], axis=-1)

    def split(self, actions: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """The beams F that the hardware makes of actions, and the rest of those actions."""
        hardware = self.hardware
        turns = actions[..., : hardware.shifters]
        if not np.isfinite(turns).all():
            raise ValueError("the phases in the action have infinite entries")
        return hardware.beams(hardware.rounded(math.tau * turns)), actions[..., hardware.shifters :]


class HybridLink:
    """B channels at the antennas, (B, K, M), scaled by √P/σ."""

    def __init__(self, problem: HybridProblem, channel: ComplexArray) -> None:
        self.channel = channel
        self._problem = problem

    def precoder(self, actions: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """F and B of (B, size) actions, with ‖FB‖ = 1."""
        beams, rest = self._problem.split(actions)
        if self._problem.baseband == "matrix":
            baseband = matrix.from_action(rest, self._problem.users)
            return beams, baseband * matrix.power_scale(beams @ baseband)
        whitening = whitener(beams)
        return beams, whitening @ baseband_precoder(self.channel @ beams @ whitening, rest)

    def rates(self, actions: FloatArray) -> FloatArray:
        """(B, S, K) rates in bps/Hz of (B, S, size) actions."""
        problem = self._problem
        beams, rest = problem.split(actions)
        if problem.baseband == "matrix":
            sent = beams @ matrix.from_action(rest, problem.users)
            return user_rates(self.channel[:, None], sent * matrix.power_scale(sent))
        effective = self.channel[:, None] @ beams
        if problem.connection == "full":  # The beams of subarrays are orthonormal as they are.
            effective = effective @ whitener(beams)
        link = Link(effective.reshape(-1, *effective.shape[2:]))
        return link.rates(rest.reshape(-1, 1, rest.shape[-1])).reshape(*actions.shape[:2], -1)
